"""All SQL: reading the source, the stored format, and the views that users query."""
