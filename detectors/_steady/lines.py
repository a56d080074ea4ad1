"""Least-squares lines that grow, merge and slide without a subtraction that could cancel.

The squared residuals are a sum of squares of their own, not the difference of two large sums,
so a steep counter with little noise is fitted as well as a plateau.
"""

from typing import NamedTuple

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats


class Fit(NamedTuple):
    """A line through some samples. Times and values are measured from one of them."""

    samples: float
    mean_time: float
    mean_value: float
    spread: float
    """Σ(t - t̄)²."""
    product: float
    """Σ(t - t̄)(x - x̄)."""
    loss: float
    """The sum of squared residuals."""


FIT = len(Fit._fields)
NO_FIT = Fit(0.0, 0.0, 0.0, 0.0, 0.0, 0.0)

# The pivot, the last sample, and the fit of those after the pivot.
Window = tuple[int, int, Fit]


@kernel
def slope_of(fit: Fit) -> float:
    """The line's slope, or 0 for fewer than two samples."""
    return fit.product / fit.spread if fit.spread > 0 else 0.0


@kernel
def merged(one: Fit, other: Fit) -> Fit:
    """The fit of two sets of samples together."""
    count = one.samples + other.samples
    share = other.samples / count
    weight = one.samples * share
    run, rise = other.mean_time - one.mean_time, other.mean_value - one.mean_value
    spread = one.spread + other.spread + weight * run * run
    product = one.product + other.product + weight * run * rise
    slope = product / spread if spread > 0 else 0.0
    # The common slope misses each part's own slope, and the slope between their centres.
    tilt_one, tilt_other = slope_of(one) - slope, slope_of(other) - slope
    miss = rise - slope * run
    tilted = one.spread * tilt_one * tilt_one + other.spread * tilt_other * tilt_other
    added = tilted + weight * miss * miss
    time, value = one.mean_time + share * run, one.mean_value + share * rise
    return Fit(count, time, value, spread, product, one.loss + other.loss + added)


@kernel
def grown(fit: Fit, time: float, value: float) -> Fit:
    """The fit with one more sample."""
    return merged(fit, Fit(1.0, time, value, 0.0, 0.0, 0.0))


@kernel
def time_at(times: Floats, index: int) -> float:
    """A sample's time, which is its index in a series without times."""
    return times[index] if times.size else float(index)


@kernel
def no_window() -> Window:
    """What ``slide`` starts from."""
    return -1, -1, NO_FIT


@kernel
def _note_fits(behind: Floats, times: Floats, x: Floats, first: int, pivot: int) -> None:
    """Set ``behind[k]`` to the fit from ``pivot - k`` to ``pivot``."""
    fit = NO_FIT
    for back in range(pivot - first + 1):
        index = pivot - back
        fit = grown(fit, time_at(times, index) - time_at(times, pivot), x[index] - x[pivot])
        for part in range(FIT):
            behind[back, part] = fit[part]


@inline_kernel
def slide(
    window: Window, behind: Floats, times: Floats, x: Floats, first: int, last: int
) -> tuple[Window, Fit]:
    """Move the window forward to ``first..last``, both included, and fit it. Amortised O(1).

    The window is split at a pivot. ``behind`` has a row for each sample of the widest window,
    and holds the fit from every possible ``first`` to the pivot.
    """
    pivot, reached, ahead = window
    if first > pivot:
        pivot, reached, ahead = last, last, NO_FIT
        _note_fits(behind, times, x, first, pivot)
    for index in range(reached + 1, last + 1):
        ahead = grown(ahead, time_at(times, index) - time_at(times, pivot), x[index] - x[pivot])
    k = pivot - first
    fit = Fit(behind[k, 0], behind[k, 1], behind[k, 2], behind[k, 3], behind[k, 4], behind[k, 5])
    return (pivot, last, ahead), merged(fit, ahead)
