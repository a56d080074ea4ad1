"""The work of a run: source → clean gap-free pieces → detectors → rows → one transaction."""
