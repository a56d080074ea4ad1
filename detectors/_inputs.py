"""Checking and converting what callers pass, so that each kernel has one signature."""

import math
from datetime import timedelta
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._times import as_instants, microseconds

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Extent = int | float | timedelta | np.timedelta64


class Length(NamedTuple):
    """A length as kernels take it. A part that is zero does not count.

    As a minimum, a window must hold ``samples`` samples and last ``duration``.
    As a maximum span, a pair may be ``samples`` steps apart or ``duration`` apart.
    """

    samples: int = 0
    duration: float = 0.0


def frozen(array: NDArray[Any]) -> Floats:
    """A read-only contiguous float64 view. Numba compiles again for a writable array."""
    view = np.ascontiguousarray(array, dtype=np.float64).view()
    view.flags.writeable = False
    return view


def as_array(x: ArrayLike, name: str) -> NDArray[Any]:
    """``numpy.asarray``, but for refusing masked entries, whose fill values it would lay bare."""
    array = np.asarray(x)
    if array.ndim > 1 and isinstance(x, list | tuple) and any(map(np.ma.isMaskedArray, x)):
        x = np.ma.array(x)
    if isinstance(x, np.ma.MaskedArray) and np.ma.is_masked(x):
        first = int(np.argwhere(np.atleast_1d(x.mask))[0, 0])
        raise ValueError(f"{name} is masked: index {first} has no value. Drop or fill such entries")
    return array


def as_numbers(x: ArrayLike, name: str = "x", columns: bool = False) -> Floats:
    """``x`` as frozen floats of shape (n,), or also (n, d), not yet checked to be finite."""
    array = as_array(x, name)
    if array.dtype.kind == "O":
        try:
            array = array.astype(np.float64)
        except (TypeError, ValueError) as error:
            raise ValueError(f"{name} must hold real numbers: {error}") from None
    if array.dtype.kind not in "biuf":
        raise ValueError(f"{name} must hold real numbers, not {array.dtype}")
    if array.ndim not in ((1, 2) if columns else (1,)):
        shapes = "(n,) or (n, d)" if columns else "(n,)"
        raise ValueError(f"{name} must have shape {shapes}, not {array.shape}")
    return frozen(array)


def require_finite(array: Floats, name: str = "x") -> None:
    """Raise ``ValueError`` naming the first NaN or infinity."""
    finite = np.isfinite(array)
    if not finite.all():
        first = np.unravel_index(int(finite.argmin()), array.shape)
        index = ", ".join(str(axis) for axis in first)
        raise ValueError(f"{name}[{index}] is {array[first]}: index {first[0]} is not finite")


def as_series(x: ArrayLike, name: str = "x", columns: bool = False) -> Floats:
    """``x`` as frozen finite floats."""
    array = as_numbers(x, name, columns)
    require_finite(array, name)
    return array


def as_amount(value: Any, name: str, positive: bool = False) -> float:
    """A finite number that is at least 0, or above 0 if ``positive``."""
    if isinstance(value, bool | np.timedelta64) or not isinstance(value, Real):
        raise ValueError(f"{name} must be a number, not {value!r}")
    number = float(value)
    if not math.isfinite(number) or number < 0 or (positive and number == 0):
        bound = "above 0" if positive else "at least 0"
        raise ValueError(f"{name} must be finite and {bound}, not {value!r}")
    return number


def as_count(value: Any, name: str, least: int = 1) -> int:
    """A whole number that is at least ``least``."""
    number = as_amount(value, name)
    if number != int(number) or number < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value!r}")
    return min(int(number), 2**62)


def _is_dated(time: Any) -> bool:
    return isinstance(time, timedelta) or hasattr(time, "toordinal")


class Clock:
    """The ``times=`` argument, and the lengths that are measured against it.

    ``ticks`` is empty without times. Numbers keep their unit. Datetimes become ticks
    since the first sample; their lengths are timedeltas or seconds, their slopes per second.
    """

    def __init__(self, times: ArrayLike | None, size: int) -> None:
        self.given = times is not None
        self.dated = False
        self.ticks_per_unit = 1.0
        self.ticks = frozen(np.empty(0))
        if times is None:
            return
        array = as_array(times, "times")
        if array.shape != (size,):
            raise ValueError(f"times must have shape ({size},) like x, not {array.shape}")
        array = as_instants(array)
        if array.dtype.kind == "O" and size and _is_dated(array[0]):
            array = (array - array[:1]).astype("timedelta64[us]")
        if array.dtype.kind in "mM":
            self.dated, self.ticks_per_unit = True, 1e6
            array = microseconds(array - array[:1], "times")
        elif array.dtype.kind in "iu":
            # Epoch nanoseconds do not fit a float; their differences do.
            array = array.astype(np.int64) - array[:1].astype(np.int64)
        self.ticks = as_series(array, "times")
        rising = self.ticks[1:] > self.ticks[:-1]
        if not rising.all():
            index = int(rising.argmin()) + 1
            raise ValueError(f"times must increase, but index {index} is not after {index - 1}")

    def length(self, value: Extent, name: str, least: int = 1) -> Length:
        """``value`` as a duration if there are times, else as at least ``least`` samples."""
        if isinstance(value, timedelta | np.timedelta64):
            if not self.dated and (self.ticks.size or not self.given):
                raise ValueError(f"{name} is a timedelta, which needs times= of datetimes")
            return Length(0, as_amount(float(microseconds(value, name)), name))
        if self.given:
            ticks = as_amount(value, name) * self.ticks_per_unit
            return Length(0, round(ticks, 3) if self.dated else ticks)
        return Length(as_count(value, name, least), 0.0)
