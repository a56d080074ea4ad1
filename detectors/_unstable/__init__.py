"""Unstable segments: where a series moves from one plateau to the next."""

from detectors._unstable.main_line import fit_main
from detectors._unstable.series import UnstableScores, unstable_scores, unstable_segments
from detectors._unstable.series import estimate_stable_rate as estimate_stable_rate
from detectors._unstable.thresholds import Thresholds, threshold
from detectors._unstable.tracker import UnstableTracker as UnstableTracker

__all__ = [
    "Thresholds",
    "UnstableScores",
    "fit_main",
    "threshold",
    "unstable_scores",
    "unstable_segments",
]
