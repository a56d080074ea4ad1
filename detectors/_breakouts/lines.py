"""Least-squares lines that stay accurate at any offset, slope and length.

Sums of squares over a whole series cancel when the trend dwarfs the noise. A fit here keeps
its residual sum of squares as such, and every formula only adds to it.

``drop_minor`` and ``describe`` work on the fits of all of a series' segments. They decide which
breaks are large enough to report, and give the figures that users see.
"""

import math

import numpy as np

from detectors._compile import inline_kernel, kernel, summing_kernel
from detectors._inputs import Floats, Integers

Fit = tuple[float, float, float, float, float, float]
"""Samples, mean time, mean value, summed squares of centred time, slope, loss."""

COUNT, TIME, LEVEL, SPREAD, SLOPE, LOSS = range(6)
FIELDS = 6

LARGEST = 1e100
"""Values are clipped to this size, so that a historian's marker of 1e308 can be squared."""

FIGURES = ("slope", "start_value", "end_value", "rmse", "slope_before", "level_shift")


@kernel
def load(fits: Floats, row: int) -> Fit:
    """The fit in a row of a table."""
    return fits[row, 0], fits[row, 1], fits[row, 2], fits[row, 3], fits[row, 4], fits[row, 5]


@kernel
def store(fits: Floats, row: int, fit: Fit) -> None:
    """Put a fit in a row of a table."""
    fits[row, 0], fits[row, 1], fits[row, 2], fits[row, 3], fits[row, 4], fits[row, 5] = fit


@kernel
def value_at(fit: Fit, time: float) -> float:
    """The line's height at ``time``."""
    return fit[LEVEL] + fit[SLOPE] * (time - fit[TIME])


@kernel
def long_enough(t: Floats, start: int, stop: int, size: int, duration: float) -> bool:
    """Whether ``[start, stop)``, which is not empty, may be a segment."""
    return (stop - start >= size) & (t[stop - 1] - t[start] >= duration)


def typical_size(t: Floats, size: int, duration: float) -> int:
    """The samples in a shortest segment, at the mean sampling rate."""
    return max(size, int(duration / (t[-1] - t[0]) * (t.size - 1)) + 1) if duration else size


@inline_kernel
def _sums(
    t: Floats, y: Floats, start: int, stop: int, time: float, base: float, chord: float
) -> tuple[float, float, float, float, float]:
    """Sums of u, u², r, u·r and r², where u counts from ``time`` and r from a line."""
    su = suu = sr = sur = srr = 0.0
    for i in range(np.uint64(start), np.uint64(stop)):  # Unsigned indices need no wrap-around.
        u = t[i] - time
        r = y[i] - base - chord * u
        su += u
        suu += u * u
        sr += r
        sur += u * r
        srr += r * r
    return su, suu, sr, sur, srr


@summing_kernel
def vector_sums(
    t: Floats, y: Floats, start: int, stop: int, time: float, base: float, chord: float
) -> tuple[float, float, float, float, float]:
    """``_sums`` for long stretches."""
    return _sums(t, y, start, stop, time, base, chord)


@kernel
def fit_line(t: Floats, y: Floats, start: int, stop: int) -> Fit:
    """The line through ``[start, stop)``, in one pass over the distances from its chord."""
    count = float(stop - start)
    if stop - start == 1:
        return count, t[start], y[start], 0.0, 0.0, 0.0
    middle = t[(start + stop) // 2]
    chord = (y[stop - 1] - y[start]) / (t[stop - 1] - t[start])
    base = y[start] + chord * (middle - t[start])
    if stop - start < 32:  # Too few to repay the setting up of vector code.
        su, suu, sr, sur, srr = _sums(t, y, start, stop, middle, base, chord)
    else:
        su, suu, sr, sur, srr = vector_sums(t, y, start, stop, middle, base, chord)
    mean_u, mean_r = su / count, sr / count
    spread, cross = suu - su * mean_u, sur - su * mean_r
    tilt = cross / spread
    loss = max(srr - sr * mean_r - tilt * cross, 0.0)
    level = base + (chord * mean_u + mean_r)
    return count, middle + mean_u, level, spread, chord + tilt, loss


@kernel
def fit_lines(t: Floats, y: Floats, bounds: Integers) -> Floats:
    """A table of the fits between consecutive ``bounds``."""
    fits = np.empty((bounds.size - 1, FIELDS))
    for k in range(bounds.size - 1):
        store(fits, k, fit_line(t, y, bounds[k], bounds[k + 1]))
    return fits


@kernel
def centre(y: Floats) -> float:
    """Shift ``y`` in place until its range touches 0, and return a bound on its rounding error."""
    low = high = y[0]
    for i in range(y.size):
        low, high = min(low, y[i]), max(high, y[i])
    offset = min(max(low, 0.0), high)
    for i in range(y.size):
        y[i] -= offset
    return 2.0**-50 * max(high, -low)


def is_straight(t: Floats, y: Floats, rounding: float) -> bool:
    """Whether one line fits to within ``rounding``."""
    return fit_line(t, y, 0, y.size)[LOSS] <= y.size * rounding**2


@kernel
def joined(left: Fit, right: Fit) -> Fit:
    """The fit of two stretches together.

    Its slope is a weighted mean of three: theirs, and the one from centre to centre. The
    loss grows by the weighted variance of those three.
    """
    count = left[COUNT] + right[COUNT]
    share = right[COUNT] / count
    weight = left[COUNT] * share
    run, rise = right[TIME] - left[TIME], right[LEVEL] - left[LEVEL]
    spread = left[SPREAD] + right[SPREAD] + weight * run * run
    inverse = 1.0 / spread
    bend = right[SLOPE] - left[SLOPE]
    off_left, off_right = rise - left[SLOPE] * run, rise - right[SLOPE] * run
    growth = left[SPREAD] * (right[SPREAD] * bend * bend + weight * off_left * off_left)
    growth += right[SPREAD] * weight * off_right * off_right
    return (
        count,
        left[TIME] + share * run,
        left[LEVEL] + share * rise,
        spread,
        left[SLOPE] + (right[SPREAD] * bend + weight * run * off_left) * inverse,
        left[LOSS] + right[LOSS] + growth * inverse,
    )


@kernel
def extend_all(fits: Floats, live: int, time: float, value: float, rebate: float) -> None:
    """Add a sample to the first ``live`` columns of ``fits``, and take ``rebate`` off each loss.

    This is ``joined`` with one sample, laid out by field so that it compiles to vector code.
    """
    counts, times, levels = fits[COUNT], fits[TIME], fits[LEVEL]
    spreads, slopes, losses = fits[SPREAD], fits[SLOPE], fits[LOSS]
    for k in range(live):
        count = counts[k] + 1.0
        share = 1.0 / count
        run, rise = time - times[k], value - levels[k]
        miss = rise - slopes[k] * run
        spread = spreads[k] + (1.0 - share) * run * run
        pull = (1.0 - share) * miss / spread
        losses[k] = (losses[k] - rebate) + pull * miss * spreads[k]
        slopes[k] += pull * run
        counts[k], spreads[k] = count, spread
        times[k] += share * run
        levels[k] += share * rise


@inline_kernel
def begin(fits: Floats, column: int, time: float, value: float, loss: float) -> None:
    """Start a fit of one sample in a column of the table that ``extend_all`` works on."""
    fits[COUNT, column], fits[TIME, column], fits[LEVEL, column] = 1.0, time, value
    fits[SPREAD, column], fits[SLOPE, column], fits[LOSS, column] = 0.0, 0.0, loss


@kernel
def drop_minor(
    t: Floats, bounds: Integers, fits: Floats, min_shift: float, min_slope_change: float
) -> tuple[Integers, Floats]:
    """Merge segments, in place, until every break reaches one of the minimums that are not 0.

    Of neighbours that both fall short the weaker goes first, and the other is judged again.
    """
    count = fits.shape[0]
    strengths = np.empty(count + 1)
    while min_shift or min_slope_change:
        strengths[count] = np.inf
        for k in range(1, count):
            left, right, time = load(fits, k - 1), load(fits, k), t[bounds[k]]
            shifts = 0 < min_shift <= abs(value_at(right, time) - value_at(left, time))
            bends = 0 < min_slope_change <= abs(right[SLOPE] - left[SLOPE])
            gain = joined(left, right)[LOSS] - left[LOSS] - right[LOSS]
            strengths[k] = np.inf if shifts or bends else gain
        kept, merged = 1, False
        for k in range(1, count):
            merged = not merged and strengths[k] < np.inf and strengths[k] <= strengths[k + 1]
            if merged:
                store(fits, kept - 1, joined(load(fits, kept - 1), load(fits, k)))
            else:
                store(fits, kept, load(fits, k))
                bounds[kept] = bounds[k]
                kept += 1
        bounds[kept] = bounds[count]
        if kept == count:
            break
        count = kept
    return bounds[: count + 1], fits[:count]


@kernel
def describe(segments: Floats, slope: float, value: float, spare: int) -> Floats:
    """A row for each segment: its first and last time, its samples, ``FIGURES``, and ``spare``
    columns that are left unset.

    A segment comes as its fit, and then its first and last time. Where the first begins, the line
    before it had ``slope`` and ``value``.
    """
    rows = np.empty((segments.shape[0], 9 + spare))
    for k in range(segments.shape[0]):
        fit, start, end = load(segments, k), segments[k, FIELDS], segments[k, FIELDS + 1]
        if k:
            before = load(segments, k - 1)
            slope, value = before[SLOPE], value_at(before, start)
        level = value_at(fit, start)
        store(rows, k, (start, end, fit[COUNT], fit[SLOPE], level, value_at(fit, end)))
        rows[k, 6], rows[k, 7], rows[k, 8] = math.sqrt(fit[LOSS] / fit[COUNT]), slope, level - value
    return rows
