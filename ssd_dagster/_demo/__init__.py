"""A generated plant with known answers."""
