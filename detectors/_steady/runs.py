"""From a verdict on each sample to segments: the runs of steady samples that are long enough."""

import math

import numpy as np
from numpy.typing import NDArray

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats, Integers
from detectors._steady.lengths import long_enough, most_segments
from detectors._steady.summary import COUNT, FIRST_TIME, LAST_TIME, WIDTH, absorb, describe, forget

Flags = NDArray[np.bool_]


@inline_kernel
def _run_stop(steady: Flags, start: int) -> int:
    while start < steady.size and steady[start]:
        start += 1
    return start


@kernel
def runs(steady: Flags, times: Floats, samples: int, duration: float) -> Integers:
    """The bounds of the runs that meet the length."""
    bounds = np.empty((most_segments(steady.size, samples, duration), 2), np.int64)
    found = start = 0
    while start < steady.size:
        stop = _run_stop(steady, start)
        if stop > start and long_enough(times, start, stop - 1, samples, duration):
            bounds[found, 0], bounds[found, 1] = start, stop
            found += 1
        start = stop + 1
    return bounds[:found].copy()


@kernel
def follow_runs(
    summary: Floats, steady: Flags, times: Floats, values: Floats, samples: int, duration: float
) -> tuple[Floats, int]:
    """A tracker's ``(rows, settled)``. ``summary`` is the unfinished run, before and after."""
    rows = np.empty((most_segments(steady.size, samples, duration) + 2, WIDTH))
    found = settled = 0
    start = 0
    while start <= steady.size:
        stop = _run_stop(steady, start)
        if stop > start or summary[COUNT]:
            absorb(summary, times, values, start, stop)
            lasted = summary[LAST_TIME] - summary[FIRST_TIME]
            if summary[COUNT] >= samples and lasted >= duration:
                describe(summary, rows[found])
                found += 1
            if stop < steady.size:
                forget(summary)
                settled = found
        start = stop + 1
    return rows[:found].copy(), settled


def run_start(state: Floats) -> float:
    """When the unfinished run began; infinity if there is none."""
    return float(state[FIRST_TIME]) if state[COUNT] else math.inf
