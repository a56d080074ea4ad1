"""Breakouts: the places where a series leaves one straight line for another.

Each part imports only parts that are listed below it.

- ``api`` has the functions for a whole series, and ``tracking`` the tracker for one that arrives
  in pieces.
- ``cycles`` finds breaks against a daily or weekly pattern, and ``penalised`` finds them for a
  penalty that the user gives.
- ``model`` is the default search, which needs no penalty. Begin reading there.
- ``preparing`` cleans and weighs the samples for that model.
- ``fitting`` chooses lines and noise for samples that are clean.
- ``lines`` has the least-squares lines that all of these work with.
"""

from detectors._breakouts.api import (
    Breakouts,
    TrendSegments,
    breakout_penalty,
    breakouts,
    describe_breakouts,
    trend_segments,
)
from detectors._breakouts.tracking.tracker import BreakoutTracker as BreakoutTracker

__all__ = [
    "Breakouts",
    "TrendSegments",
    "breakout_penalty",
    "breakouts",
    "describe_breakouts",
    "trend_segments",
]
