"""Breakouts: the places where a series leaves one straight line for another."""

from detectors._breakouts.api import TrendSegments, breakout_penalty, breakouts, trend_segments
from detectors._breakouts.tracker import BreakoutTracker as BreakoutTracker

__all__ = ["TrendSegments", "breakout_penalty", "breakouts", "trend_segments"]
