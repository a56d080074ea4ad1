"""Times in a form that subtracts and compares by the time that passed."""

from datetime import UTC, date, datetime, timedelta
from typing import Any

import numpy as np
from numpy.typing import NDArray

_MICROSECOND = np.timedelta64(1, "us")
_UNEVEN = ("M", "Y")


def kind_of(time: Any) -> str:
    """Two times can be subtracted only if they are of one kind."""
    if isinstance(time, datetime):
        return "datetime" if time.utcoffset() is None else "datetime with a zone"
    kinds = (date, timedelta, np.datetime64, np.timedelta64, str, type(None))
    return next((kind.__name__ for kind in kinds if isinstance(time, kind)), "number")


def as_instant(time: Any) -> Any:
    """A datetime with a zone in UTC, and NumPy's months and years as their first days.

    Python subtracts and compares two datetimes of one zone by the clock on the wall.
    """
    if isinstance(time, datetime):
        return time if time.utcoffset() is None else time.astimezone(UTC)
    dtype = getattr(time, "dtype", None)
    if dtype is not None and dtype.kind == "M" and np.datetime_data(dtype)[0] in _UNEVEN:
        return time.astype("datetime64[D]")
    return time


def as_instants(times: NDArray[Any]) -> NDArray[Any]:
    """``as_instant`` of each of ``times``, which must be of one kind."""
    if times.dtype.kind != "O" or not times.size:
        return as_instant(times)
    kind = kind_of(times[0])
    for index, time in enumerate(times):
        if time is None or time != time:
            raise ValueError(f"times[{index}] is {time}: index {index} is not finite")
        if kind_of(time) != kind:
            raise mixed_times(times[0], time, index)
    return np.array([as_instant(time) for time in times])


def mixed_times(first: Any, time: Any, index: int) -> ValueError:
    return ValueError(
        f"times must be of one kind, but index 0 has {first!r} and index {index} has {time!r}"
    )


def microseconds(elapsed: Any, name: str) -> Any:
    """A timedelta, or an array of them, as floats."""
    elapsed = np.timedelta64(elapsed) if isinstance(elapsed, timedelta) else elapsed
    if np.datetime_data(elapsed.dtype)[0] in _UNEVEN:
        raise ValueError(f"{name} counts months or years, which differ in length: give days")
    return elapsed / _MICROSECOND


def moved_by(time: Any, elapsed: timedelta) -> Any:
    """``time + elapsed``, also if its zone changes its clocks in between."""
    moved = as_instant(time) + elapsed
    return moved if getattr(moved, "tzinfo", None) is None else moved.astimezone(time.tzinfo)
