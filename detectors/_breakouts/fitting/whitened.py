"""What a segment costs in AR(1) noise: generalised least squares, by Prais and Winsten's device.

A line in (t, y) is also a line in (t - ρ·t before, y - ρ·y before), where the errors are the
independent innovations. A segment's first sample has no predecessor. It enters as the point
(1 - ρ)·(t, y), weighted by its stationary variance, so that as ρ nears 1 it is free: a jump is
then an outlier among the innovations.
"""

from typing import NamedTuple

import numpy as np

from detectors._breakouts.lines import COUNT, LEVEL, LOSS, SLOPE, SPREAD, TIME, Fit, joined
from detectors._compile import kernel, summing_kernel
from detectors._inputs import Floats, Integers


class Series(NamedTuple):
    """Columns as the search takes them."""

    t: Floats
    y: Floats
    """Shape ``(d, n)``."""
    weights: Floats
    """Shape ``(d, n)``: inverse variances, up to each column's ``Noise.variance``."""
    unseen: Floats
    """Per column, the mean weighted variance that rounding hides from the residuals."""


class Noise(NamedTuple):
    """Per column: the correlation from sample to sample, and the innovations' variance."""

    rho: Floats
    variance: Floats


@kernel
def merged(left: Fit, right: Fit) -> Fit:
    """``joined`` for weighted fits, which may be empty or have all their points at one time."""
    if right[COUNT] == 0.0:
        return left
    if left[SPREAD] + right[SPREAD] > 0.0 or left[TIME] != right[TIME]:
        return joined(left, right)
    count, rise = left[COUNT] + right[COUNT], right[LEVEL] - left[LEVEL]
    share = right[COUNT] / count
    loss = left[LOSS] + right[LOSS] + left[COUNT] * share * rise * rise
    return count, left[TIME], left[LEVEL] + share * rise, 0.0, 0.0, loss


@kernel
def opening(t: Floats, y: Floats, w: Floats, c: int, rho: float, i: int) -> Fit:
    """Sample ``i`` of column ``c`` as the first of a segment."""
    rest = 1.0 - rho
    return w[c, i] * (1.0 + rho) / rest, rest * t[i], rest * y[c, i], 0.0, 0.0, 0.0


@kernel
def following(t: Floats, y: Floats, w: Floats, c: int, rho: float, i: int) -> Fit:
    """Sample ``i`` of column ``c`` inside a segment."""
    rest = 1.0 - rho
    time = rest * t[i] + rho * (t[i] - t[i - 1])
    return w[c, i], time, rest * y[c, i] + rho * (y[c, i] - y[c, i - 1]), 0.0, 0.0, 0.0


@summing_kernel
def inner(t: Floats, y: Floats, w: Floats, c: int, rho: float, start: int, stop: int) -> Fit:
    """The fit of the samples after ``start`` and before ``stop``, from their chord."""
    if stop - start < 2:
        return 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
    time, value = t[start], y[c, start]
    chord = (y[c, stop - 1] - value) / (t[stop - 1] - time)
    move = t[start + 1] - time
    total = su = suu = sr = sur = srr = 0.0
    for i in range(np.uint64(start + 1), np.uint64(stop)):  # Unsigned: no wrap-around.
        before = i - np.uint64(1)
        u = (t[i] - time) - rho * (t[before] - time)
        r = (y[c, i] - value) - rho * (y[c, before] - value) - chord * u
        u -= move
        weight = w[c, i]
        total += weight
        su += weight * u
        suu += weight * u * u
        sr += weight * r
        sur += weight * u * r
        srr += weight * r * r
    mean_u, mean_r = su / total, sr / total
    spread, cross = max(suu - su * mean_u, 0.0), sur - su * mean_r
    tilt = cross / spread if spread > 0.0 else 0.0
    loss = max(srr - sr * mean_r - tilt * cross, 0.0)
    mean_u += move
    level = (1.0 - rho) * value + (chord * mean_u + mean_r)
    return total, (1.0 - rho) * time + mean_u, level, spread, chord + tilt, loss


@kernel
def segment(series: Series, c: int, rho: float, start: int, stop: int) -> Fit:
    """The fit of ``[start, stop)`` as a whole segment."""
    t, y, w = series.t, series.y, series.weights
    return merged(opening(t, y, w, c, rho, start), inner(t, y, w, c, rho, start, stop))


@kernel
def slope_gain(fit: Fit) -> float:
    """How much less the line loses than a flat one."""
    return fit[SPREAD] * fit[SLOPE] * fit[SLOPE]


@kernel
def cost(fit: Fit, precision: float, slope_charge: float) -> float:
    """The deviance of the flat line, or of the sloped one with its charge if that is less."""
    return fit[LOSS] * precision + min(slope_gain(fit) * precision, slope_charge)


@summing_kernel
def _lagged(
    series: Series, c: int, start: int, stop: int, line: Fit, slope: float
) -> tuple[float, float]:
    """Weighted sums of a residual times the one before it, and of their mean square."""
    t, y, w = series.t, series.y, series.weights
    products = squares = 0.0
    for i in range(np.uint64(start + 1), np.uint64(stop)):
        before = i - np.uint64(1)
        now = (y[c, i] - line[LEVEL]) - slope * (t[i] - line[TIME])
        then = (y[c, before] - line[LEVEL]) - slope * (t[before] - line[TIME])
        weight = min(w[c, i], w[c, before])
        products += weight * now * then
        squares += weight * (now * now + then * then)
    return products, squares / 2


@kernel
def fit_noise(
    series: Series, c: int, noise: Noise, bounds: Integers, slope_charge: float
) -> tuple[float, float, int]:
    """For column ``c``: ρ, the innovations' summed squares, and the number of sloped segments.

    The present ``noise`` decides which segments slope.
    """
    n, rho, precision = series.t.size, noise.rho[c], 1.0 / noise.variance[c]
    products = squares = 0.0
    estimated = False
    while True:
        loss, slopes = series.unseen[c] * n, 0
        for k in range(bounds.size - 1):
            start, stop = bounds[k], bounds[k + 1]
            fit = segment(series, c, rho, start, stop)
            sloped = slope_gain(fit) * precision > slope_charge
            loss += fit[LOSS] + (0.0 if sloped else slope_gain(fit))
            slopes += sloped
            if not estimated:
                line = segment(series, c, 0.0, start, stop) if rho else fit
                sums = _lagged(series, c, start, stop, line, line[SLOPE] if sloped else 0.0)
                products, squares = products + sums[0], squares + sums[1]
        if not estimated:
            rho = products / (squares + series.unseen[c] * n / 100) if squares else 0.0
            # Each fitted level and slope takes some of the correlation with it.
            rho += (1.0 + rho) * (bounds.size - 1 + slopes) / n
            rho = min(rho, 1.0 - 1.0 / n) if rho > 0.0 and n * rho * rho > 2.0 else 0.0
        if estimated or rho == noise.rho[c]:
            return rho, loss, slopes
        estimated = True
