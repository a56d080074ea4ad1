"""A worker's part: from a shard's readings and incoming states to its rows and outgoing states."""
