"""First settings from the data: a bounded sample, its scales, and the commented ``ssd.yaml``."""
