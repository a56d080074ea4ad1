"""Stretches of constant slope: those that a least-squares line fits closely."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
from detectors._inputs import Clock, Extent, Floats, Integers, Length, as_amount, as_series
from detectors._steady.lengths import most_segments, reach, widest
from detectors._steady.lines import FIT, Fit, grown, no_window, slide, slope_of, time_at
from detectors._steady.tails import after_tail, head_of, sealed, with_tail

# A ramp as an array: its fit, measured from its first sample, and then its ends. Zeros: no ramp.
_SAMPLES, _MEAN_TIME, _MEAN_VALUE, _SPREAD, _PRODUCT, _LOSS = range(FIT)
_FIRST_TIME, _FIRST_VALUE, _LAST_TIME = range(FIT, FIT + 3)
_RAMP = FIT + 3
_COLUMNS = ("start_time", "end_time", "samples", "slope", "start_value", "end_value", "rmse")
_WIDTH = len(_COLUMNS)


class Ramps(NamedTuple):
    """Segments and their lines: ``intercept + slope * (time - the segment's first time)``."""

    segments: Integers
    """Shape (k, 2): ``[start, stop)``."""
    slope: Floats
    """Per sample, per unit of numeric times, or per second of datetimes."""
    intercept: Floats
    """The line's value at the segment's first sample."""
    rmse: Floats
    """The root of the mean squared residual."""


def ramp_segments(
    x: ArrayLike, min_length: Extent, max_residual: float, *, times: ArrayLike | None = None
) -> Ramps:
    """Disjoint stretches of at least ``min_length`` that a line fits within an RMS residual.

    Takes the first window of ``min_length`` that fits, extends it until one more sample would put
    the residual above ``max_residual``, and goes on after it. A plateau has slope 0. O(n).

    >>> from detectors import ramp_segments
    >>> ramps = ramp_segments([0, 2, 4, 6, 20, 19, 18], min_length=3, max_residual=0.1)
    >>> ramps.segments.tolist(), ramps.slope.tolist(), ramps.intercept.tolist()
    ([[0, 4], [4, 7]], [2.0, -1.0], [0.0, 20.0])
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    samples, duration = clock.length(min_length, "min_length", least=2)
    limit = as_amount(max_residual, "max_residual")
    stops, rows, _ = _ramps(np.zeros(_RAMP), values, clock.ticks, samples, duration, limit)
    _, _, counts, slope, intercept, _, rmse = rows.T.copy()
    segments = np.column_stack([stops - counts.astype(np.int64), stops])
    return Ramps(segments, slope * clock.ticks_per_unit, intercept, rmse)


@dataclass(frozen=True)
class RampTracker:
    """``ramp_segments`` in pieces, fitted against time also if the length counts samples.

    The state is the unfinished ramp, or else the samples that may yet begin one.
    """

    min_length: Length
    max_residual: float
    columns = _COLUMNS

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        samples, duration = self.min_length
        limit = float(self.max_residual)
        return sealed(*_advance(state, times, values, samples, float(duration), limit))


@kernel
def _fits(fit: Fit, max_residual: float) -> bool:
    """The slack keeps rounding from deciding a tie, or from bending an exactly straight line."""
    allowed = fit.samples * max_residual * max_residual * (1 + 1e-9)
    return fit.loss <= allowed + 1e-24 * fit.product * slope_of(fit) and math.isfinite(fit.loss)


@kernel
def _fit_of(ramp: Floats) -> Fit:
    samples, time, value = ramp[_SAMPLES], ramp[_MEAN_TIME], ramp[_MEAN_VALUE]
    return Fit(samples, time, value, ramp[_SPREAD], ramp[_PRODUCT], ramp[_LOSS])


@kernel
def _extend(
    ramp: Floats, x: Floats, times: Floats, start: int, sure: int, max_residual: float
) -> int:
    """Add the samples ``[start, sure)``, then as many as fit. Returns the first left out."""
    fit = _fit_of(ramp)
    first_time, first_value, stop = ramp[_FIRST_TIME], ramp[_FIRST_VALUE], start
    while stop < x.size:
        longer = grown(fit, time_at(times, stop) - first_time, x[stop] - first_value)
        if stop >= sure and not _fits(longer, max_residual):
            break
        fit, stop = longer, stop + 1
    for part in range(FIT):
        ramp[part] = fit[part]
    if stop > start:
        ramp[_LAST_TIME] = time_at(times, stop - 1)
    return stop


@kernel
def _describe(ramp: Floats, row: Floats) -> None:
    count, mean_time, mean_value, spread, product, loss = _fit_of(ramp)
    slope, lasted = product / spread, ramp[_LAST_TIME] - ramp[_FIRST_TIME]
    row[0], row[1], row[2], row[3] = ramp[_FIRST_TIME], ramp[_LAST_TIME], count, slope
    row[4] = ramp[_FIRST_VALUE] + (mean_value - slope * mean_time)
    row[5] = ramp[_FIRST_VALUE] + (mean_value + slope * (lasted - mean_time))
    row[6] = math.sqrt(loss / count)


@kernel
def _ramps(
    ramp: Floats, x: Floats, times: Floats, samples: int, duration: float, max_residual: float
) -> tuple[Integers, Floats, int]:
    """The ramps' stops and rows, and the first start that is neither taken nor ruled out.

    ``ramp`` is the unfinished one, before and after.
    """
    samples = max(samples, 2)
    most = most_segments(x.size, samples, duration) + 1
    stops, rows = np.empty(most, np.int64), np.empty((most, _WIDTH))
    behind = np.empty((widest(times, x.size, samples, duration), FIT))
    window, found, start, last = no_window(), 0, 0, -1
    while start < x.size:
        if ramp[_SAMPLES] == 0:
            last = reach(times, start, last, samples, duration)
            if last >= x.size:
                break
            window, fit = slide(window, behind, times, x, start, last)
            if not _fits(fit, max_residual):
                start += 1
                continue
            ramp[_FIRST_TIME], ramp[_FIRST_VALUE] = time_at(times, start), x[start]
        stops[found] = start = _extend(ramp, x, times, start, last + 1, max_residual)
        _describe(ramp, rows[found])
        found += 1
        if start < x.size:
            for part in range(_RAMP):
                ramp[part] = 0.0
    return stops[:found], rows[:found].copy(), start


@kernel
def _advance(
    state: Floats, times: Floats, values: Floats, samples: int, duration: float, max_residual: float
) -> tuple[Floats, Floats, int]:
    ramp = head_of(state, _RAMP)
    times, values = after_tail(state, ramp, times, values)
    _, rows, tail = _ramps(ramp, values, times, samples, duration, max_residual)
    return with_tail(ramp, times, values, tail), rows, len(rows) - int(ramp[_SAMPLES] > 0)
