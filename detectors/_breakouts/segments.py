"""The fitted segments between breaks: which breaks are worth reporting, and their figures."""

import math

import numpy as np

from detectors._breakouts.lines import COUNT, FIELDS, LOSS, SLOPE, joined, load, store, value_at
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

FIGURES = ("slope", "start_value", "end_value", "rmse", "slope_before", "level_shift")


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
