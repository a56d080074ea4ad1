"""All that ``ssd_dagster`` takes from this package beyond its public names.

The two are released together, so these names may change; no other private module is imported.
"""

from detectors._breakouts import BreakoutTracker
from detectors._compile import kernel
from detectors._compile.folders import has_kernels, writable_folder
from detectors._compile.parallel import Job, Work, expect, finish, start_helpers
from detectors._compile.processors import portable_environment
from detectors._compile.rehearsal import (
    LIBRARY_JOBS,
    rehearse,
    rehearse_events,
    rehearse_joint,
    rehearse_points,
)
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
    "LIBRARY_JOBS",
    "START",
    "BreakoutTracker",
    "Floats",
    "IndexTracker",
    "Integers",
    "Job",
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
    "Work",
    "expect",
    "finish",
    "frozen",
    "has_kernels",
    "kernel",
    "merge_episodes",
    "portable_environment",
    "rehearse",
    "rehearse_events",
    "rehearse_joint",
    "rehearse_points",
    "scan_episodes",
    "start_helpers",
    "writable_folder",
]
