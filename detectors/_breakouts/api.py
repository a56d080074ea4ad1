"""The breakout functions that users call."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._breakouts.lines import LARGEST, fit_lines
from detectors._breakouts.penalty import calibrate
from detectors._breakouts.search import Search
from detectors._breakouts.segments import describe, drop_minor
from detectors._compile import kernel
from detectors._inputs import (
    Clock,
    Extent,
    Floats,
    Integers,
    Length,
    as_amount,
    as_array,
    as_series,
)


class _Samples(int):
    """A length that counts samples even with ``times=``, where no duration would suit all."""


MIN_SIZE = _Samples(5)


class TrendSegments(NamedTuple):
    """Least-squares lines, one entry per segment.

    Slopes are per sample, per unit of ``times``, or per second for datetimes.
    """

    segments: Integers
    """Shape ``(k, 2)``: half-open ``[start, stop)``, which tile the series."""
    slope: Floats
    start_value: Floats
    """The line at the segment's first sample."""
    end_value: Floats
    """The line at the segment's last sample."""
    rmse: Floats
    level_shift: Floats
    """This line minus the previous one, at this segment's first sample. NaN for the first."""


@kernel
def _count_up(t: Floats) -> None:
    for i in range(t.size):
        t[i] = i


def _series(x: ArrayLike, times: ArrayLike | None) -> tuple[Floats, Floats, Clock]:
    """Copies of the times and the values, and the clock."""
    given = as_series(x)
    clock = Clock(times, given.size)
    t, values = np.empty((2, given.size))  # One block takes fewer page faults than two.
    np.clip(given, -LARGEST, LARGEST, out=values)
    if clock.ticks.size:
        # Floats within a factor of 2 subtract exactly, so this changes no duration.
        first, last = clock.ticks[0], clock.ticks[-1]
        np.subtract(clock.ticks, first if last <= 2 * first or 2 * last <= first else 0.0, out=t)
    else:
        _count_up(t)
    return t, values, clock


def _length(min_size: Extent, clock: Clock) -> Length:
    if isinstance(min_size, _Samples):
        return Length(int(min_size))
    return clock.length(min_size, "min_size", least=2)


def breakouts(
    x: ArrayLike,
    min_size: Extent = MIN_SIZE,
    penalty: float | None = None,
    method: Literal["fast", "exact", "published"] = "fast",
    *,
    times: ArrayLike | None = None,
    min_shift: float = 0.0,
    min_slope_change: float = 0.0,
) -> Integers:
    """The sorted indices at which ``x`` leaves one straight line for another.

    The breaks minimise the lines' summed squared residuals plus ``penalty`` per break.

    Args:
        x: The values.
        min_size: The shortest segment, at least 2 samples. With ``times``, a value that you
            pass is a duration, while the default stays 5 samples.
        penalty: In squared units of ``x``. ``None`` sets spikes aside, and takes
            ``breakout_penalty``.
        method: "fast" comes close to the minimum in O(n). "exact" reaches it, in time that
            is quadratic in the longest segment. "published" is the source article's
            recurrence, with ``penalty`` as its beta, in O(n²); it reports a break even in
            pure noise. Ctrl-C stops the quadratic methods.
        times: Increasing numbers or datetimes to fit the lines against.
        min_shift: Keep only breaks where the lines are at least this far apart.
        min_slope_change: Keep only breaks where the slope changes by at least this much.
            With both minimums, a break has to reach one of them.

    >>> from detectors import breakouts
    >>> breakouts([0] * 20 + [9] * 20 + list(range(5, 25)))
    array([20, 40])
    """
    t, values, clock = _series(x, times)
    search = Search.checked(_length(min_size, clock), penalty, method)
    shift = as_amount(min_shift, "min_shift")
    bend = as_amount(min_slope_change, "min_slope_change") / clock.ticks_per_unit
    bounds = search.bounds(t, values.copy() if shift or bend else values)
    if (shift or bend) and bounds.size > 2:
        bounds, _ = drop_minor(t, bounds, fit_lines(t, values, bounds), shift, bend)
    return bounds[1:-1].copy()


def breakout_penalty(
    x: ArrayLike, min_size: Extent = MIN_SIZE, *, times: ArrayLike | None = None
) -> float:
    """The penalty that ``breakouts`` chooses, in squared units of ``x``. O(n).

    It is 3·ln n times the long-run variance of the noise about the fitted lines, and 0 for a
    series that is straight or too short to hold a break.

    >>> import numpy as np
    >>> from detectors import breakout_penalty
    >>> noise = np.random.default_rng(0).normal(size=100_000)
    >>> round(breakout_penalty(noise) / float(np.log(noise.size)))
    3
    """
    t, values, clock = _series(x, times)
    search = Search.checked(_length(min_size, clock), None, "fast")
    if not search.has_room(t):
        return 0.0
    return calibrate(t, values, search.size, search.duration)


def trend_segments(
    x: ArrayLike, breaks: ArrayLike | None = None, *, times: ArrayLike | None = None
) -> TrendSegments:
    """The lines between ``breaks``, which are by default ``breakouts(x, times=times)``. O(n).

    >>> from detectors import trend_segments
    >>> lines = trend_segments([1, 1, 1, 5, 7, 9], [3])
    >>> lines.segments.tolist(), lines.slope.tolist(), lines.level_shift.tolist()
    ([[0, 3], [3, 6]], [0.0, 2.0], [nan, 4.0])
    """
    t, values, clock = _series(x, times)
    cuts = as_array(breakouts(x, times=times) if breaks is None else breaks, "breaks")
    if cuts.ndim != 1 or (cuts.size and cuts.dtype.kind not in "iu"):
        raise ValueError(f"breaks must be a list of indices, not {cuts.dtype} of {cuts.shape}")
    stop = [values.size] if values.size or cuts.size else []
    bounds = np.array([0, *cuts.tolist(), *stop], dtype=np.int64)
    if (np.diff(bounds) <= 0).any():
        raise ValueError(f"breaks must increase, and lie between 1 and {values.size - 1}")
    start = t[0] if t.size else 0.0
    rows = describe(t, bounds, fit_lines(t, values, bounds), start, np.nan, np.nan)
    slope, start_value, end_value, rmse, _, level_shift = rows[:, 3:].T.copy()
    segments = np.column_stack([bounds[:-1], bounds[1:]])
    slope *= clock.ticks_per_unit
    return TrendSegments(segments, slope, start_value, end_value, rmse, level_shift)
