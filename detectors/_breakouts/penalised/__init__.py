"""Breaks that minimise the lines' squared residuals plus a fixed penalty for each break.

- ``exact``, ``fast`` and ``published`` are the three methods that a user can choose.
- ``search`` checks the settings, runs the chosen method, and estimates a penalty if none is given.
"""
