"""Steady by range: long enough, and ``max - min <= max_range`` (Keino, 2025)."""

import math
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import inline_kernel, kernel
from detectors._inputs import (
    Clock,
    Extent,
    Floats,
    Integers,
    Length,
    as_amount,
    as_numbers,
    as_series,
    require_finite,
)
from detectors._steady.lengths import long_enough, most_segments, reach
from detectors._steady.summary import (
    COLUMNS,
    COUNT,
    FIRST_TIME,
    HIGH,
    LOW,
    SUMMARY,
    WIDTH,
    absorb,
    describe,
    forget,
)
from detectors._steady.tails import after_tail, head_of, sealed, with_tail

_BLOCK = 64


def steady_windows(
    x: ArrayLike, min_length: Extent, max_range: float, *, times: ArrayLike | None = None
) -> Integers:
    """For each end that has one, the longest acceptable window ``[start, stop)``.

    A window is acceptable when it is at least ``min_length`` long and its maximum less its
    minimum is at most ``max_range``. The windows overlap. O(n).

    >>> from detectors import steady_windows
    >>> steady_windows([0, 1, 1, 2, 9], min_length=2, max_range=1).tolist()
    [[0, 2], [0, 3], [1, 4]]
    """
    values = as_series(x)
    return _windows(values, *_settings(values.size, min_length, max_range, times))


def steady_segments(
    x: ArrayLike, min_length: Extent, max_range: float, *, times: ArrayLike | None = None
) -> Integers:
    """Disjoint stretches ``[start, stop)`` of at least ``min_length`` within ``max_range``.

    Takes the acceptable window that starts first, extends it as far as it stays acceptable,
    and goes on after it. O(n), whatever the length.

    >>> from detectors import steady_segments
    >>> steady_segments([0, 1, 1, 2, 9, 5, 5, 5], min_length=3, max_range=1).tolist()
    [[0, 3], [5, 8]]
    """
    values = as_numbers(x)
    bounds, _, finite = _segments(values, *_settings(values.size, min_length, max_range, times))
    if not finite:
        require_finite(values)
    return bounds


@dataclass(frozen=True)
class RangeTracker:
    """``steady_segments`` in pieces.

    The state is the unfinished segment's summary, or else the samples that may yet begin one.
    """

    min_length: Length
    max_range: float
    columns = COLUMNS

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        samples, duration = self.min_length
        return sealed(
            *_advance(state, times, values, samples, float(duration), float(self.max_range))
        )

    def earliest_start(self, state: Floats) -> float:
        """No segment that is still to be settled starts before this time."""
        return float(state[FIRST_TIME if state[COUNT] else SUMMARY])


def _settings(
    size: int, min_length: Extent, max_range: float, times: ArrayLike | None
) -> tuple[Floats, int, float, float]:
    clock = Clock(times, size)
    samples, duration = clock.length(min_length, "min_length")
    return clock.ticks, samples, duration, as_amount(max_range, "max_range")


@kernel
def _within(x: Floats, start: int, stop: int, low: float, high: float) -> bool:
    """Whether all of ``[start, stop)`` is in bounds. It has no early exit, so it is vectorised."""
    inside = True
    for index in range(np.uint64(start), np.uint64(stop)):
        inside &= (low <= x[index]) & (x[index] <= high)
    return inside


@kernel
def _look_back(x: Floats, start: int, last: int, max_range: float) -> tuple[int, float, float]:
    """The earliest index from ``start`` on that is within range up to ``last``; min and max."""
    low = high = x[last]
    for index in range(last - 1, start - 1, -1):
        value = x[np.uint64(index)]
        if max(high, value) - min(low, value) > max_range:
            return index + 1, low, high
        low, high = min(low, value), max(high, value)
    return start, low, high


@kernel
def _extend(x: Floats, stop: int, low: float, high: float, max_range: float) -> int:
    """The first index from ``stop`` on that does not fit with ``low`` and ``high``."""
    for block in range(stop, x.size, _BLOCK):
        end = min(block + _BLOCK, x.size)
        if _within(x, block, end, low, high):
            continue
        for index in range(block, end):
            value = x[np.uint64(index)]
            if not low <= value <= high:
                low, high = min(low, value), max(high, value)
                if high - low > max_range or math.isnan(value):
                    return index
    return x.size


@inline_kernel
def _note_extremes(x: Floats, start: int, pivot: int, behind: Floats) -> None:
    """Set ``behind[k]`` to the minimum and maximum from ``pivot - k`` to ``pivot``."""
    low = high = x[pivot]
    for back in range(pivot - start + 1):
        low, high = min(low, x[pivot - back]), max(high, x[pivot - back])
        behind[back, 0], behind[back, 1] = low, high


@inline_kernel
def _trim(behind: Floats, start: int, pivot: int, low: float, high: float, max_range: float) -> int:
    """The first start that fits with the extremes after the pivot; ``pivot + 1`` if none."""
    while start <= pivot:
        back = np.uint64(pivot - start)
        if max(high, behind[back, 1]) - min(low, behind[back, 0]) <= max_range:
            break
        start += 1
    return start


@kernel
def _windows(x: Floats, times: Floats, samples: int, duration: float, max_range: float) -> Integers:
    bounds = np.empty((x.size, 2), np.int64)
    behind = np.empty((x.size, 2))
    found, start, pivot = 0, 0, -1
    low, high = np.inf, -np.inf
    for last in range(x.size):
        low, high = min(low, x[last]), max(high, x[last])
        start = _trim(behind, start, pivot, low, high, max_range)
        if start > pivot:
            # Only samples after the old pivot are read, so each is read here once.
            start, pivot = _look_back(x, start, last, max_range)[0], last
            _note_extremes(x, start, pivot, behind)
            low = high = x[last]
        if long_enough(times, start, last, samples, duration):
            bounds[found, 0], bounds[found, 1] = start, last + 1
            found += 1
    return bounds[:found].copy()


@kernel
def _segments(
    x: Floats, times: Floats, samples: int, duration: float, max_range: float
) -> tuple[Integers, int, bool]:
    """The segments, the first start that is neither taken nor ruled out, and whether x is finite.

    A pass of its own for the last would read all of x from memory twice.
    """
    bounds = np.empty((most_segments(x.size, samples, duration), 2), np.int64)
    behind, largest = np.empty((0, 2)), np.finfo(np.float64).max
    found, start, pivot, checked = 0, 0, 0, 0
    # No acceptable window starts between the last segment and `start`.
    while True:
        pivot = reach(times, start, pivot, samples, duration)
        if pivot >= checked:
            ahead = min(pivot + _BLOCK, x.size)
            finite = _within(x, checked, ahead, -largest, largest)
            if pivot >= x.size or not finite:
                return bounds[:found].copy(), start, finite
            checked = ahead
        # Read from its end, a window usually fails soon, and all starts before the culprit too.
        first, low, high = _look_back(x, start, pivot, max_range)
        skipped, start = first - start, first
        if skipped == 0:
            bounds[found, 0] = start
            bounds[found, 1] = start = _extend(x, pivot + 1, low, high, max_range)
            found, checked = found + 1, max(checked, start)
        elif pivot - start > 4 * skipped:
            # Much read for little gain, which repeated would be quadratic. So slide the start
            # past the pivot, or to an acceptable window, without reading these samples again.
            if behind.shape[0] <= pivot - start:
                behind = np.empty((2 * (pivot - start), 2))
            _note_extremes(x, start, pivot, behind)
            low = high = x[pivot]
            for last in range(pivot, x.size):
                low, high = min(low, x[last]), max(high, x[last])
                start = _trim(behind, start, pivot, low, high, max_range)
                if start > pivot or long_enough(times, start, last, samples, duration):
                    break


@kernel
def _advance(
    state: Floats, times: Floats, values: Floats, samples: int, duration: float, max_range: float
) -> tuple[Floats, Floats, int]:
    summary = head_of(state, SUMMARY)
    times, values = after_tail(state, summary, times, values)
    carried, taken = int(summary[COUNT] > 0), 0
    if carried:
        taken = _extend(values, taken, summary[LOW], summary[HIGH], max_range)
    bounds, tail, _ = _segments(values[taken:], times[taken:], samples, duration, max_range)
    rows = np.empty((carried + len(bounds), WIDTH))
    for row in range(len(rows)):
        start, stop = 0, taken
        if row >= carried:
            start, stop = taken + bounds[row - carried, 0], taken + bounds[row - carried, 1]
        absorb(summary, times, values, start, stop)
        describe(summary, rows[row])
        if stop == values.size:
            return summary, rows, row
        forget(summary)
    # How far the search had jumped depends on the past; the longest tail within range does not.
    tail = _look_back(values, taken + tail, values.size - 1, max_range)[0]
    return with_tail(summary, times, values, tail), rows, len(rows)
