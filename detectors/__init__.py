"""Detectors for time series: arrays in, arrays out."""

from detectors._breakouts import TrendSegments, breakout_penalty, breakouts, trend_segments
from detectors._events import Episodes, EventIndex, all_pairs, beginnings
from detectors._steady import (
    JointSegments,
    OperatingPoints,
    Ramps,
    SteadyStream,
    joint_segments,
    operating_points,
    r_statistic,
    r_statistic_segments,
    ramp_segments,
    slope_test,
    slope_test_segments,
    steady_segments,
    steady_windows,
    variance_segments,
    weighted_variance,
)
from detectors._unstable import (
    Thresholds,
    UnstableScores,
    fit_main,
    threshold,
    unstable_scores,
    unstable_segments,
)
from detectors._unusual import Unusual, unusual

__all__ = [
    "Episodes",
    "EventIndex",
    "JointSegments",
    "OperatingPoints",
    "Ramps",
    "SteadyStream",
    "Thresholds",
    "TrendSegments",
    "UnstableScores",
    "Unusual",
    "all_pairs",
    "beginnings",
    "breakout_penalty",
    "breakouts",
    "fit_main",
    "joint_segments",
    "operating_points",
    "r_statistic",
    "r_statistic_segments",
    "ramp_segments",
    "slope_test",
    "slope_test_segments",
    "steady_segments",
    "steady_windows",
    "threshold",
    "trend_segments",
    "unstable_scores",
    "unstable_segments",
    "unusual",
    "variance_segments",
    "weighted_variance",
]
