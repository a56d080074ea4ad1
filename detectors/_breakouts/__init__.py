"""Breakouts: the places where a series leaves one straight line for another."""

from detectors._breakouts.tracker import BreakoutTracker as BreakoutTracker

__all__: list[str] = []
