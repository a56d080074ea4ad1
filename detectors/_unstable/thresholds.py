"""The three ways to learn a lower and an upper threshold from a set of values."""

import math
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats, as_amount, as_series

Method = Literal["distance", "box", "sigma"]
DISTANCE, BOX, SIGMA = range(3)
_METHODS = {"distance": (DISTANCE, 5.0), "box": (BOX, 1.5), "sigma": (SIGMA, 3.0)}


class Thresholds(NamedTuple):
    """The bounds of what is usual."""

    down: float
    up: float


def threshold(
    x: ArrayLike, method: Method = "distance", multiplier: float | None = None
) -> Thresholds:
    """The lower and upper threshold of the values ``x``, in O(n log n). Both are NaN for none.

    With n the ``multiplier``:

    - ``"distance"`` (n = 5): the extremes of the values whose summed distance to all
      the others is at most n times the smallest such sum.
    - ``"box"`` (n = 1.5): n interquartile ranges beyond the interpolated quartiles.
    - ``"sigma"`` (n = 3): n population standard deviations around the mean.

    >>> threshold([1, 2, 3, 4, 100], multiplier=2)
    Thresholds(down=1.0, up=4.0)
    """
    code, multiplier = checked_method(method, multiplier)
    ordered = np.sort(as_series(x))
    if not ordered.size:
        return Thresholds(math.nan, math.nan)
    return Thresholds(*bounds(ordered, code, multiplier))


def checked_method(method: str, multiplier: float | None) -> tuple[int, float]:
    """The method's code for kernels, and its multiplier."""
    if not isinstance(method, str) or method not in _METHODS:
        raise ValueError(f"method must be 'distance', 'box' or 'sigma', not {method!r}")
    code, usual = _METHODS[method]
    multiplier = usual if multiplier is None else as_amount(multiplier, "multiplier")
    if code == DISTANCE and multiplier < 1:
        raise ValueError(f"multiplier must be at least 1 for 'distance', not {multiplier!r}")
    return code, multiplier


@inline_kernel
def _quantile(ordered: Floats, share: float) -> float:
    place = share * (ordered.size - 1)
    below = int(place)
    above = min(below + 1, ordered.size - 1)
    return ordered[below] + (place - below) * (ordered[above] - ordered[below])


@kernel
def bounds(ordered: Floats, method: int, multiplier: float) -> tuple[float, float]:
    """``(down, up)`` of sorted values, in O(n)."""
    size = ordered.size
    if method == BOX:
        low, high = _quantile(ordered, 0.25), _quantile(ordered, 0.75)
        return low - multiplier * (high - low), high + multiplier * (high - low)
    middle = size // 2
    median = ordered[middle]
    if method == SIGMA:
        total = squares = 0.0
        for value in ordered:
            total += value - median
            squares += (value - median) ** 2
        shift = total / size
        radius = multiplier * math.sqrt(max(squares / size - shift * shift, 0.0))
        return median + shift - radius, median + shift + radius
    # The summed distance is least at the median. A step outwards adds its width once
    # for each value left behind, less once for each value ahead.
    least = 0.0
    for value in ordered:
        least += abs(value - median)
    spare = (multiplier - 1.0) * least
    top, added = middle, 0.0
    while top + 1 < size:
        added += (ordered[top + 1] - ordered[top]) * (2 * (top + 1) - size)
        if added > spare:
            break
        top += 1
    bottom, added = middle, 0.0
    while bottom > 0:
        added += (ordered[bottom] - ordered[bottom - 1]) * (size - 2 * bottom)
        if added > spare:
            break
        bottom -= 1
    return ordered[bottom], ordered[top]
