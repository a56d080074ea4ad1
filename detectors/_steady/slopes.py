"""Steady by the t-value of a sliding line's slope (after Dalheim and Steen, 2020)."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
from detectors._inputs import Clock, Extent, Floats, Integers, Length, as_series
from detectors._steady.filters import as_fraction
from detectors._steady.lengths import long_enough, reach, widest
from detectors._steady.lines import FIT, no_window, slide, slope_of
from detectors._steady.runs import Flags, follow_runs, run_start, runs
from detectors._steady.student import critical_t, critical_table
from detectors._steady.summary import COLUMNS, SUMMARY
from detectors._steady.tails import after_tail, head_of, sealed, with_tail

# A state after its summary: which sample of the tail is the next to be judged.
_NEXT = SUMMARY
_HEAD = SUMMARY + 1


def slope_test(
    x: ArrayLike, window: Extent, *, times: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """``(slope, t_value)`` of the least-squares line in a window centred on each sample.

    An even window has its extra sample before the centre. With ``times``, it reaches on each side
    to the nearest sample that is at least half of ``window`` away. Both results are NaN where the
    window does not fit in the series. A constant window has t = 0. O(n).

    >>> from detectors import slope_test
    >>> slope, t_value = slope_test([1, 1, 1, 2, 4], window=3)
    >>> slope.round(2).tolist(), t_value.round(2).tolist()
    ([nan, 0.0, 0.5, 1.5, nan], [nan, 0.0, 1.73, 5.2, nan])
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    halves = _halves(clock.length(window, "window", least=3))
    slopes, t_values, _, _, _ = _test(values, clock.ticks, 0, *halves)
    slopes *= clock.ticks_per_unit
    return slopes, t_values


def slope_test_segments(
    x: ArrayLike,
    min_length: Extent,
    window: Extent,
    significance: float = 0.001,
    *,
    times: ArrayLike | None = None,
) -> Integers:
    """Runs of at least ``min_length`` where the slope in ``slope_test`` is not significant.

    ``significance`` is the share of white noise that the two-sided test calls unsteady. Every
    sample is a test, so the customary 0.05 would cut a plateau about once a window. O(n).

    >>> from detectors import slope_test_segments
    >>> slope_test_segments([1] * 100 + [2] * 100, min_length=10, window=21).tolist()
    [[10, 93], [107, 190]]
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    length = clock.length(min_length, "min_length")
    halves = _halves(clock.length(window, "window", least=3))
    table = _table(significance)
    _, t_values, degrees, _, _ = _test(values, clock.ticks, 0, *halves)
    return runs(_judge(t_values, degrees, table), clock.ticks, *length)


@dataclass(frozen=True)
class SlopeTestTracker:
    """``slope_test_segments`` in pieces, fitted against time also if the window counts samples.

    A sample is judged half a window later, so an open row ends before the piece does.
    """

    min_length: Length
    window: Length
    significance: float = 0.001
    _halves: tuple[int, int, float] = field(init=False, repr=False)
    columns = COLUMNS

    def __post_init__(self) -> None:
        _table(self.significance)
        object.__setattr__(self, "_halves", _halves(self.window))

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        samples, duration = self.min_length
        settings = *self._halves, critical_table(self.significance)
        return sealed(*_advance(state, times, values, samples, float(duration), *settings))

    def earliest_start(self, state: Floats) -> float:
        """No segment that is still to be settled starts before this time."""
        return min(run_start(state), float(state[_HEAD + int(state[_NEXT])]))


def _table(significance: float) -> Floats:
    return critical_table(as_fraction(significance, "significance"))


def _halves(window: Length) -> tuple[int, int, float]:
    """The samples up to the centre and from it, the centre included, and each side's duration."""
    if window.samples < 3 and window.duration <= 0:
        raise ValueError("window must be at least 3 samples, or a duration above 0")
    samples = max(window.samples, 3)
    return samples // 2 + 1, (samples + 1) // 2, window.duration / 2


@kernel
def _test(
    x: Floats, times: Floats, begin: int, before: int, after: int, half: float
) -> tuple[Floats, Floats, Integers, int, int]:
    """Slope, t-value and degrees of freedom from ``begin`` on.

    Then the first sample whose window runs past the end, and where that window starts.
    """
    slopes, t_values = np.empty(x.size - begin), np.empty(x.size - begin)
    degrees = np.empty(x.size - begin, np.int64)
    for index in range(x.size - begin):
        slopes[index], t_values[index], degrees[index] = np.nan, np.nan, 0
    behind = np.empty((2 * widest(times, x.size, before, half), FIT))
    window, first, last = no_window(), 0, 0
    for centre in range(begin, x.size):
        while long_enough(times, first + 1, centre, before, half):
            first += 1
        last = reach(times, centre, last, after, half)
        if last >= x.size:
            return slopes, t_values, degrees, centre, first
        if long_enough(times, first, centre, before, half):
            window, fit = slide(window, behind, times, x, first, last)
            slope, index = slope_of(fit), centre - begin
            slopes[index], degrees[index] = slope, last - first - 1
            t_values[index] = (
                slope * math.sqrt(fit.spread * (fit.samples - 2) / fit.loss) if slope else 0.0
            )
            if not math.isfinite(fit.loss):
                t_values[index] = np.nan
    return slopes, t_values, degrees, x.size, first


@kernel
def _judge(t_values: Floats, degrees: Integers, table: Floats) -> Flags:
    steady = np.empty(t_values.size, np.bool_)
    for index in range(t_values.size):
        free = degrees[index]
        steady[index] = free > 0 and abs(t_values[index]) <= critical_t(table, free)
    return steady


@kernel
def _advance(
    state: Floats,
    times: Floats,
    values: Floats,
    samples: int,
    duration: float,
    before: int,
    after: int,
    half: float,
    table: Floats,
) -> tuple[Floats, Floats, int]:
    head = head_of(state, _HEAD)
    times, values = after_tail(state, head, times, values)
    begin = int(head[_NEXT])
    _, t_values, degrees, stop, tail = _test(values, times, begin, before, after, half)
    steady = _judge(t_values[: stop - begin], degrees, table)
    rows, settled = follow_runs(head, steady, times[begin:], values[begin:], samples, duration)
    head[_NEXT] = stop - tail
    return with_tail(head, times, values, tail), rows, settled
