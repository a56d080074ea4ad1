"""The breakout functions that users call."""

from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._breakouts.cycles.against import find_against
from detectors._breakouts.cycles.periods import find_period
from detectors._breakouts.cycles.profiles import Cycle
from detectors._breakouts.fitting.changes import KINDS, NOISE, TREND
from detectors._breakouts.fitting.criterion import NO_BREAKS
from detectors._breakouts.lines import LARGEST, describe, drop_minor, fit_lines
from detectors._breakouts.model import Breaks, find_breaks
from detectors._breakouts.penalised.search import Search, calibrate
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


class Breakouts(NamedTuple):
    """What changed, one entry per break."""

    indices: Integers
    """The first sample after the break, as ``breakouts`` returns it."""
    change: NDArray[np.str_]
    """One of "level", "trend" and "noise". A step is "level", whatever else changes with it."""
    amount: Floats
    """For "level", the step in units of ``x``. For "trend", the change of slope, per sample, per
    unit of ``times``, or per second for datetimes. For "noise", its size after over its size
    before. Of shape ``(k, d)`` for several columns."""
    evidence: Floats
    """In standard errors: the root of the deviance that the break saves, given its neighbours
    and the noise. Breaks are reported from about 4, and are beyond doubt from about 10."""


@kernel
def _count_up(t: Floats) -> None:
    for i in range(t.size):
        t[i] = i


def _series(
    x: ArrayLike, times: ArrayLike | None, columns: bool = False
) -> tuple[Floats, Floats, Clock]:
    """Copies of the times and the values, and the clock."""
    given = as_series(x, columns=columns)
    if given.shape[1:] == (0,):
        raise ValueError(f"x must have at least one column, not shape {given.shape}")
    clock = Clock(times, len(given))
    t, values = np.empty(len(given)), np.clip(given, -LARGEST, LARGEST)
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


def _major(t: Floats, values: Floats, bounds: Integers, shift: float, bend: float) -> Integers:
    """The bounds at which some column's lines reach one of the minimums that are not 0."""
    if not (shift or bend) or bounds.size == 2:
        return bounds
    columns = np.ascontiguousarray(values.reshape(t.size, -1).T)
    kept = [drop_minor(t, bounds.copy(), fit_lines(t, y, bounds), shift, bend)[0] for y in columns]
    return np.unique(np.concatenate(kept))


def _period(cycle: Extent | str | None, t: Floats, values: Floats, clock: Clock) -> float:
    """In the unit of ``t``; 0 for none. Of several columns, the first that has a cycle decides."""
    if cycle is None:
        return 0.0
    if not isinstance(cycle, str):
        if not clock.given:
            period = as_amount(cycle, "cycle")
        else:
            period = clock.length(cycle, "cycle").duration
        if period <= 0 or (t.size > 1 and period < 2 * np.diff(t).min()):
            raise ValueError(f"cycle must span at least two samples, not {cycle!r}")
        return period
    if cycle != "auto":
        raise ValueError(f'cycle must be a period or "auto", not {cycle!r}')
    columns = values.T if values.ndim > 1 else [values]
    return next(filter(None, (find_period(t, column) for column in columns)), 0.0)


def _find(
    x: ArrayLike,
    min_size: Extent,
    penalty: float | None,
    method: str,
    times: ArrayLike | None,
    min_shift: float,
    min_slope_change: float,
    noise: bool,
    cycle: Extent | str | None,
    described: bool,
) -> Breakouts:
    """The breaks. Only their indices are sure to be filled in, unless ``described``."""
    t, values, clock = _series(x, times, columns=True)
    search = Search.checked(_length(min_size, clock), penalty, method)
    shift = as_amount(min_shift, "min_shift")
    bend = as_amount(min_slope_change, "min_slope_change") / clock.ticks_per_unit
    if not isinstance(noise, bool | np.bool_):
        raise ValueError(f"noise must be True or False, not {noise!r}")
    automatic = search.is_automatic
    if not automatic and (noise or cycle is not None or values.size > t.size):
        what = "noise=True needs" if noise else "cycle needs" if cycle else "several columns need"
        raise ValueError(f'{what} the automatic model: penalty=None and method="fast"')
    period = _period(cycle, t, values, clock)
    found = Breaks.unbroken(values)
    if automatic and search.has_room(t):

        def find(y: Floats, known: Integers, lasting: float) -> Breaks:
            return find_breaks(
                t, y, search.size, max(search.duration, lasting), noise=bool(noise), known=known
            )

        if not period:
            found = find(values, NO_BREAKS, 0.0)
        elif (usual := Cycle.of(t, period)).is_known(t):
            found, values = find_against(usual, t, values, find, NO_BREAKS, period)
        noisy = found.kinds == NOISE
        lines = np.delete(found.bounds, noisy.nonzero()[0] + 1)
        if shift or bend:
            found = found.only(
                noisy | np.isin(found.bounds[1:-1], _major(t, values, lines, shift, bend))
            )
    elif not automatic:
        bounds = _major(t, values, search.bounds(t, values.flatten()), shift, bend)
        found = search.described(t, values, bounds) if described else found._replace(bounds=bounds)
    found.amounts[found.kinds == TREND] *= clock.ticks_per_unit
    change = np.array(KINDS)[found.kinds]
    return Breakouts(found.bounds[1:-1].copy(), change, found.amounts, found.evidence)


def breakouts(
    x: ArrayLike,
    min_size: Extent = MIN_SIZE,
    penalty: float | None = None,
    method: Literal["fast", "exact", "published"] = "fast",
    *,
    times: ArrayLike | None = None,
    min_shift: float = 0.0,
    min_slope_change: float = 0.0,
    noise: bool = False,
    cycle: Extent | Literal["auto"] | None = None,
) -> Integers:
    """The sorted indices at which ``x`` leaves one straight line for another.

    By default, an information criterion chooses among flat and sloped lines in noise that may be
    correlated, spiky and of varying size, in O(n). With a ``penalty``, the breaks minimise the
    lines' summed squared residuals plus that much per break.

    Args:
        x: The values, of shape (n,), or (n, d) for columns that break together.
        min_size: The shortest segment, at least 2 samples. With ``times``, a value that you
            pass is a duration, while the default stays 5 samples.
        penalty: In squared units of ``x``.
        method: How a penalty's objective is minimised. "fast" comes close in O(n). "exact"
            reaches the minimum, in time that is quadratic in the longest segment. "published"
            is the source article's recurrence, with ``penalty`` as its beta, in O(n²); it
            reports a break even in pure noise. Without a penalty, these two set spikes aside
            and take ``breakout_penalty``. Ctrl-C stops them.
        times: Increasing numbers or datetimes to fit the lines against.
        min_shift: Keep only breaks where the lines are at least this far apart.
        min_slope_change: Keep only breaks where the slope changes by at least this much.
            With both minimums, a break has to reach one of them, in some column.
        noise: Also report where only the noise changes its size, whatever the minimums.
        cycle: A period, in samples or with ``times`` as a duration, or "auto" to look for one.
            Breaks are then changes against the usual cycle, which takes three periods to learn.
            Like ``noise`` and several columns, it needs the default ``penalty`` and ``method``.

    >>> from detectors import breakouts
    >>> breakouts([0] * 20 + [9] * 20 + list(range(5, 25)))
    array([20, 40])
    """
    settings = min_size, penalty, method, times, min_shift, min_slope_change, noise, cycle
    return _find(x, *settings, described=False).indices


def describe_breakouts(
    x: ArrayLike,
    min_size: Extent = MIN_SIZE,
    penalty: float | None = None,
    method: Literal["fast", "exact", "published"] = "fast",
    *,
    times: ArrayLike | None = None,
    min_shift: float = 0.0,
    min_slope_change: float = 0.0,
    noise: bool = False,
    cycle: Extent | Literal["auto"] | None = None,
) -> Breakouts:
    """``breakouts`` with the same arguments, and for each what changed, by how much, how surely.

    >>> from detectors import describe_breakouts
    >>> found = describe_breakouts([0] * 20 + [9] * 20 + list(range(9, 49, 2)))
    >>> found.change.tolist(), found.amount.round(6).tolist()
    (['level', 'trend'], [9.0, 2.0])
    """
    settings = min_size, penalty, method, times, min_shift, min_slope_change, noise, cycle
    return _find(x, *settings, described=True)


def breakout_penalty(
    x: ArrayLike, min_size: Extent = MIN_SIZE, *, times: ArrayLike | None = None
) -> float:
    """A ``penalty`` that suits ``x``, in its squared units, to start from. O(n).

    It is 3·ln n times the long-run variance of the noise about the automatic model's segments,
    and 0 for a series that is straight or too short to hold a break.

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
    ends = t[bounds[:-1]], t[bounds[1:] - 1]
    rows = describe(np.column_stack([fit_lines(t, values, bounds), *ends]), np.nan, np.nan, 0)
    slope, start_value, end_value, rmse, _, level_shift = rows[:, 3:].T.copy()
    segments = np.column_stack([bounds[:-1], bounds[1:]])
    slope *= clock.ticks_per_unit
    return TrendSegments(segments, slope, start_value, end_value, rmse, level_shift)
