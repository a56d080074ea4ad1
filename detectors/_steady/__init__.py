"""Steady states, ramps and operating points."""

from detectors._steady.joint import JointSegments, joint_segments
from detectors._steady.joint import JointTracker as JointTracker
from detectors._steady.points import OperatingPoints, operating_points
from detectors._steady.ramps import Ramps, ramp_segments
from detectors._steady.ramps import RampTracker as RampTracker
from detectors._steady.ranges import RangeTracker as RangeTracker
from detectors._steady.ranges import steady_segments, steady_windows
from detectors._steady.ratio import RStatisticTracker as RStatisticTracker
from detectors._steady.ratio import r_statistic, r_statistic_segments
from detectors._steady.slopes import SlopeTestTracker as SlopeTestTracker
from detectors._steady.slopes import slope_test, slope_test_segments
from detectors._steady.stream import SteadyStream
from detectors._steady.variance import VarianceTracker as VarianceTracker
from detectors._steady.variance import variance_segments, weighted_variance

__all__ = [
    "JointSegments",
    "OperatingPoints",
    "Ramps",
    "SteadyStream",
    "joint_segments",
    "operating_points",
    "r_statistic",
    "r_statistic_segments",
    "ramp_segments",
    "slope_test",
    "slope_test_segments",
    "steady_segments",
    "steady_windows",
    "variance_segments",
    "weighted_variance",
]
