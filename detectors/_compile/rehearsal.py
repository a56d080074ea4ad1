"""Jobs that call kernels as real data would, in order to have them compiled."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np

import detectors
from detectors._compile.parallel import Job
from detectors._events import IndexTracker, merge_episodes, scan_episodes
from detectors._inputs import Floats, Length, frozen
from detectors._steady.summary import SUMMARY, WIDTH, absorb, describe
from detectors._tracking import START, Tracker

_STEP = 120e6
_DAY = 720
"""In samples."""
_DAYS = 24


def _series() -> Iterator[tuple[Floats, Floats]]:
    """Times and values with a bit of everything that a detector has a kernel for."""
    random, place = np.random.default_rng(0), np.arange(_DAYS * _DAY)
    day = place / _DAY
    values = 2 * np.sin(2 * np.pi * day) * (day > 6) + np.maximum(day - 15, 0)
    values += 20 * (day // 1.7 % 2) * (day < 6) + 30 * (day > 19.3) + 50 * (place % 1999 == 500)
    values += random.normal(size=place.size) * np.where(day // 2.3 == 5, 1.0, 0.1)
    times, present = 1.7e15 + place * _STEP, (day < 3.2) | (day > 3.4)
    yield times[present], values[present]
    few = place[: 4 * _DAY]
    yield times[few], values[few].round()  # A coarse sensor.
    yield times[few], np.interp(few, few[::9], values[few][::9])  # A historian's interpolation.


def rehearse(tracker: Tracker | IndexTracker) -> None:
    for times, values in _series():
        state = START
        for first, stop in pairwise([0, *range(_DAY // 2, times.size, _DAY), times.size]):
            piece = frozen(times[first:stop]), frozen(values[first:stop])
            state = frozen(tracker.advance(state, *piece)[0])


def rehearse_joint() -> None:
    """What a joint rule needs besides its members' trackers."""
    summary = np.zeros(SUMMARY)
    absorb(summary, frozen(np.zeros(1)), frozen(np.zeros(1)), 0, 1)
    describe(summary, np.empty(WIDTH))


def rehearse_events() -> None:
    span = Length(30, 0.0)
    tracker = IndexTracker(span, 1.0, 1)
    rehearse(tracker)
    _, _, witnesses, _ = tracker.advance(START, *map(frozen, next(_series())))
    merge_episodes([0], [0], [1], [1])
    scan_episodes(witnesses, span, 1.0, "rise")


def rehearse_points() -> None:
    detectors.operating_points([1.0, 2.0], resolution=0.1)


def _sample() -> Floats:
    return next(_series())[1][: 8 * _DAY]


def _steady_functions() -> None:
    x = _sample()
    detectors.steady_windows(x, 10, 1.0)
    detectors.steady_segments(x, 10, 1.0)
    detectors.weighted_variance(x, 0.1)
    detectors.variance_segments(x, 10, 1.0, 0.1)
    detectors.r_statistic(x)
    detectors.r_statistic_segments(x, 10)
    detectors.slope_test(x, 10)
    detectors.slope_test_segments(x, 10, 10)
    detectors.ramp_segments(x, 10, 1.0)


def _event_functions() -> None:
    x = _sample()
    for index in (detectors.EventIndex(x, "rise", 30, 1.0), detectors.EventIndex(x, max_pairs=0)):
        index.all_pairs(10, 5.0, "sp")
        index.all_pairs(10, 5.0, "rmq")
        index.beginnings(10, 5.0, "sp")
        index.beginnings(10, 5.0, "hybrid")
        index.episodes(10, 5.0)
        index.rare_change(10, 3)
        index.count(_DAY, 1.0)


def _other_functions() -> None:
    x = _sample()
    detectors.threshold(x)
    detectors.fit_main(x)
    detectors.unstable_scores(x)
    detectors.unstable_segments(x)
    detectors.unusual(x, day=_DAY)
    detectors.breakout_penalty(x)
    detectors.trend_segments(x)
    detectors.describe_breakouts(x, noise=True, min_shift=0.1)
    detectors.describe_breakouts(x, penalty=50.0)
    detectors.describe_breakouts(x[:_DAY], method="exact")
    detectors.describe_breakouts(x[:_DAY], penalty=50.0, method="published")


LIBRARY_JOBS: tuple[Job, ...] = (_steady_functions, _event_functions, _other_functions)
"""For the public functions, some of which have kernels that no tracker calls."""
