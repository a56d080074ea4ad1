"""Detectors for time series: arrays in, arrays out."""

from detectors._events import Episodes, EventIndex, all_pairs, beginnings

__all__ = [
    "Episodes",
    "EventIndex",
    "all_pairs",
    "beginnings",
]
