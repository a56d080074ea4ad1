"""Running batches: the part of a run that stays in its own process, and writes."""
