"""Rare variations: rises and falls of at least a given size within a given span."""

from detectors._events.episodes import merge_episodes as merge_episodes
from detectors._events.episodes import scan_episodes as scan_episodes
from detectors._events.tracker import IndexTracker as IndexTracker
