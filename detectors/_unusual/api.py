"""The unusual in a whole series."""

from datetime import tzinfo
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._inputs import Clock, Extent, Floats, Integers, as_amount, as_series, frozen
from detectors._times import as_instant
from detectors._tracking import START
from detectors._unusual.episodes import COLUMNS
from detectors._unusual.measures import DAY, NAMES, STUCK
from detectors._unusual.tracker import LEAST_SCORE, USUAL_MEMORY, UnusualTracker

DAY_SAMPLES = 288
"""How many sampling intervals stand for a day, where the times do not say."""


class Unusual(NamedTuple):
    """One entry for each episode, in order. Durations are in samples, or in the unit of
    ``times``, which for datetimes is seconds."""

    segments: Integers
    """``[start, stop)``, of shape (k, 2). A silence has the one sample that ended it."""
    known: Integers
    """The sample at which the fields below, all but ``peak_score``, were decided."""
    what: NDArray[np.str_]
    size: Floats
    """The new record: in the unit of ``x``, or a duration for "stuck" and "silent"."""
    record: Floats
    """The record that it beat."""
    span: Floats
    """Over how long it was measured: 0 for one sample, and NaN for "stuck" and "silent"."""
    memory: Floats
    """How long the past was that it beat."""
    score: Floats
    """From 0 to 100. From 50 it is worth telling someone."""
    peak_score: Floats
    """The highest score of the whole episode."""


def unusual(
    x: ArrayLike,
    memory: Extent | None = None,
    *,
    times: ArrayLike | None = None,
    min_score: float = LEAST_SCORE,
    day: Extent | None = None,
    timezone: str | tzinfo | None = None,
) -> Unusual:
    """Where ``x`` does what it has not done within ``memory``, in O(n) and without looking ahead.

    ``memory`` is 49 days unless given. ``day`` is the length of the series' cycle, which also
    scales every span. It is 24 hours for datetimes, which are read as UTC and whose days follow
    the clock of ``timezone``; for other series it is 288 sampling intervals.

    >>> x = np.random.default_rng(0).normal(size=3000)
    >>> x[2000] = -12
    >>> found = unusual(x, min_score=50)
    >>> found.known.tolist(), found.what.tolist(), found.size.tolist()
    ([2000], ['low'], [-12.0])
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    ticks = clock.ticks if clock.given else np.arange(float(values.size))
    # The tracker's microseconds in one tick.
    scale = DAY / (_usual_day(clock) if day is None else _ticks(clock, day, "day"))
    kept = USUAL_MEMORY if memory is None else scale * _ticks(clock, memory, "memory")
    if not 0 < as_amount(min_score, "min_score") <= 100:
        raise ValueError(f"min_score must be above 0 and at most 100, not {min_score!r}")
    origin = _origin(times)
    if timezone is not None and values.size and (origin is None or scale != 1):
        raise ValueError("timezone needs times= of datetimes, and a day of 24 hours")
    tracker = UnusualTracker(kept, min_score, _zone(timezone))

    rows, instants = np.empty((0, len(COLUMNS))), ticks
    if values.size:
        instants = frozen((ticks - ticks[0] + (origin or 0.0)) * scale)
        rows = tracker.advance(START, instants, values)[1]
    found = dict(zip(COLUMNS, rows[rows[:, 0] <= instants[-1:].sum()].T, strict=True))
    start, last, known = (
        np.searchsorted(instants, found[name]).astype(np.int64)
        for name in ("onset_time", "end_time", "known_time")
    )
    unit, codes = scale * clock.ticks_per_unit, found["code"].astype(int)
    waited = np.where(codes >= 2 * STUCK, unit, 1.0)
    return Unusual(
        np.column_stack([start, last + 1]),
        known,
        np.array(NAMES)[codes],
        found["size"] / waited,
        found["record"] / waited,
        np.where(codes >= 2 * STUCK, np.nan, found["span"] / unit),
        found["memory"] / unit,
        found["score"].copy(),
        found["peak_score"].copy(),
    )


def _ticks(clock: Clock, length: Extent, name: str) -> float:
    return as_amount(sum(clock.length(length, name)), name, positive=True)


def _usual_day(clock: Clock) -> float:
    """The first steps stand for all, so that no later sample changes a result."""
    if clock.dated:
        return DAY
    steps = np.diff(clock.ticks[:8])
    return DAY_SAMPLES * (float(np.median(steps)) if steps.size else 1.0)


def _origin(times: ArrayLike | None) -> float | None:
    """The first time in microseconds since 1970, if it is a date."""
    if times is None or not np.size(times):
        return None
    first: Any = as_instant(np.asarray(times)[0])
    if not isinstance(first, np.datetime64) and not hasattr(first, "toordinal"):
        return None
    if getattr(first, "tzinfo", None):
        first = first.replace(tzinfo=None)
    return float(np.datetime64(first, "us").astype(np.int64))


def _zone(timezone: str | tzinfo | None) -> tzinfo | None:
    if timezone is None or isinstance(timezone, tzinfo):
        return timezone
    try:
        return ZoneInfo(timezone)
    except (KeyError, ValueError, TypeError, OSError):
        raise ValueError(f"timezone must be a name like 'Europe/Oslo', not {timezone!r}") from None
