"""All that ``ssd_dagster`` takes from this package beyond its public names.

The two are released together, so these names may change; no other private module is imported.
"""

from detectors._breakouts import BreakoutTracker
from detectors._compile import kernel
from detectors._events import IndexTracker, merge_episodes, scan_episodes
from detectors._inputs import Floats, Integers, Length, frozen
from detectors._steady import (
    JointTracker,
    RampTracker,
    RangeTracker,
    RStatisticTracker,
    SlopeTestTracker,
    VarianceTracker,
)
from detectors._steady.joint import SteadyTracker
from detectors._tracking import START, Tracker
from detectors._unstable import UnstableTracker
from detectors._unusual import UnusualTracker

__all__ = [
    "START",
    "BreakoutTracker",
    "Floats",
    "IndexTracker",
    "Integers",
    "JointTracker",
    "Length",
    "RStatisticTracker",
    "RampTracker",
    "RangeTracker",
    "SlopeTestTracker",
    "SteadyTracker",
    "Tracker",
    "UnstableTracker",
    "UnusualTracker",
    "VarianceTracker",
    "frozen",
    "kernel",
    "merge_episodes",
    "scan_episodes",
]
