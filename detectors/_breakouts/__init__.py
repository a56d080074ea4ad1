"""Breakouts: the places where a series leaves one straight line for another."""

from detectors._breakouts.api import (
    Breakouts,
    TrendSegments,
    breakout_penalty,
    breakouts,
    describe_breakouts,
    trend_segments,
)
from detectors._breakouts.tracker import BreakoutTracker as BreakoutTracker

__all__ = [
    "Breakouts",
    "TrendSegments",
    "breakout_penalty",
    "breakouts",
    "describe_breakouts",
    "trend_segments",
]
