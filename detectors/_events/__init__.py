"""Rare variations: rises and falls of at least a given size within a given span."""

from detectors._events.episodes import merge_episodes as merge_episodes
from detectors._events.episodes import scan_episodes as scan_episodes
from detectors._events.index import Episodes, EventIndex
from detectors._events.scans import all_pairs, beginnings
from detectors._events.tracker import IndexTracker as IndexTracker

__all__ = ["Episodes", "EventIndex", "all_pairs", "beginnings"]
