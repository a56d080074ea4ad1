"""Making columns ready for the search.

``prepare`` rescales one column, sets its spikes aside and gives each sample a weight. ``separate``
takes out the noise that several columns share, or one chance event would count once for each.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.fitting.criterion import Criterion
from detectors._breakouts.preparing.readings import flickers, precision
from detectors._breakouts.preparing.spikes import SPIKE_SIGMAS, WIDEST, bend, jitter, remove_spikes
from detectors._breakouts.preparing.variance import (
    BLOCK,
    STEADIEST,
    despike,
    is_uneven,
    log_sizes,
    stretches,
)
from detectors._compile import kernel, summing_kernel
from detectors._inputs import Floats, Integers

LOCAL = 32
"""Over how many samples a drift is taken to be constant."""

LARGEST = 1e40
"""No value counts as more than this many times the smaller ones."""


Grain = tuple[float, float, float]
"""The relative error of any value, and the typical size and the mean samples of flickers."""

CORRELATION_PROBES = 4096
"""About how many second differences give the correlations."""

COPY = 1e-9
"""A column that differs from a mix of others by less than this share of its size is a copy."""


class Column(NamedTuple):
    """What ``prepare`` learnt about a column."""

    unit: float
    """What the values were divided by."""
    unseen: float
    rho: float
    variance: float
    """With ``rho``, the least that the noise can be."""
    typical: float
    """The geometric mean of the variances that the weights invert."""
    sizes: Floats
    """For each block, ln of its mean bend, without spikes."""
    changes: int
    """How often the noise changes its size."""


@summing_kernel
def _moments(t: Floats, y: Floats, limit: float) -> tuple[float, float, float, float]:
    """Mean squares of bends, and of moves over one and two samples; the share of moves of 0.

    Moves count from the local drift, and not at all beside a bend beyond ``limit``.
    """
    bends = ones = twos = resting = 0.0
    for first in range(0, y.size - 2, LOCAL):
        times, values = t[first : first + LOCAL + 2], y[first : first + LOCAL + 2]
        chord = (values[values.size - 1] - values[0]) / (times[times.size - 1] - times[0])
        calm = total = singles = doubles = 0.0
        for i in range(values.size - 2):
            size = bend(
                times[i], times[i + 1], times[i + 2], values[i], values[i + 1], values[i + 2]
            )
            one = (values[i + 1] - values[i]) - chord * (times[i + 1] - times[i])
            two = (values[i + 2] - values[i + 1]) - chord * (times[i + 2] - times[i + 1])
            bends += min(size, limit) ** 2
            resting += values[i + 1] == values[i]
            if size <= limit:
                calm += 1.0
                total += one + two
                singles += (one * one + two * two) / 2
                doubles += (one + two) ** 2
        drift = total * total / max(calm, 1.0)
        # One steep ramp has no bends, and must not speak for the whole series.
        share = min(LOCAL * limit * limit / 2 / max(singles - drift / 4, singles * 1e-9), 1.0)
        ones, twos = ones + share * (singles - drift / 4), twos + share * (doubles - drift)
    count = max(y.size - 2, 1)
    return bends / count, ones / count, twos / count, resting / count


@kernel
def _flicker_variance(flicker: float, samples: float, resting: float) -> float:
    """The variance of normal noise whose sums have tails as long as those of the flickers.

    For a variable of two values that is at most a quarter of their squared distance. For rare
    events it is less, though far more than their variance, unless each lasts several ``samples``.
    """
    if resting < 1 / 8:
        return 0.0
    rate = min(max((1 - resting) / 2, 1e-6), 0.49)
    return flicker**2 * min(samples**2 * (1 - 2 * rate) / (2 * math.log(1 / rate - 1)), 1 / 4)


@kernel
def _spike_variance(y: Floats, heights: Floats, sigma: float, resting: float) -> float:
    """What the spikes that were taken from ``y`` still count for as noise.

    Bursts are all the noise that a resting series has, and some will last: they count in full,
    up to the range of what lasts. Any other spike counts as the least that makes it one.
    """
    count, least = 0, SPIKE_SIGMAS * sigma
    for i in range(y.size):
        count += heights[i] > 0.0
    if count <= WIDEST or resting <= 1 / 2:
        return count / y.size * least * least
    low, high, total = y[0], y[0], 0.0
    for i in range(y.size):
        low, high = min(low, y[i]), max(high, y[i])
    for i in range(y.size):
        total += min(heights[i], max(high - low, least)) ** 2
    return total / y.size


@kernel
def _spread(bounds: Integers, levels: Floats, out: Floats) -> None:
    """Fill each stretch with its level, and the samples whose side is in doubt with the larger."""
    for k in range(levels.size):
        start, level = bounds[k], levels[k]
        for i in range(np.uint64(start), np.uint64(bounds[k + 1])):
            out[i] = level
        if k:
            for i in range(start - BLOCK // 2, min(start + BLOCK // 2, out.size)):
                out[i] = max(levels[k - 1], level)


@kernel
def _gauge(t: Floats, y: Floats, places: float) -> tuple[float, Grain, Floats, float]:
    """Rescale ``y``. Returns the unit, the grain, the ln sizes, and their σ if they are uneven."""
    small, error = precision(y)
    unit = math.ldexp(1.0, min(max(math.frexp(small)[1], -1000), 1000))
    inverse = 1.0 / unit
    for i in range(y.size):
        y[i] = min(max(y[i] * inverse, -LARGEST), LARGEST)
    flicker, samples = flickers(y)
    sizes = log_sizes(t, y, max(flicker / 4, 4 * error))
    sigma = despike(sizes) if is_uneven(sizes, STEADIEST, places) else 0.0
    uneven = sigma > 0.0 and is_uneven(sizes, STEADIEST, places)
    return unit, (error, flicker, samples), sizes, sigma if uneven else 0.0


@kernel
def _weigh(
    t: Floats, y: Floats, size: int, grain: Grain, bounds: Integers, weights: Floats
) -> tuple[float, float, float, float]:
    """Set spikes aside and fill in ``weights``, for noise of one size between two ``bounds``.

    Returns the numbers of a ``Column`` that follow its unit.
    """
    n, (error, flicker, samples) = y.size, grain
    sigmas, variances, heights = np.empty(bounds.size - 1), np.empty(bounds.size - 1), np.empty(n)
    for k in range(sigmas.size):
        own = slice(bounds[k], bounds[k + 1])
        sigmas[k] = max(jitter(t[own], y[own]), max(flicker / 2, 4 * error))
    _spread(bounds, sigmas, weights)
    remove_spikes(t, y, size, weights, heights)
    unseen = ones = twos = logs = 0.0
    for k in range(sigmas.size):
        own, count = slice(bounds[k], bounds[k + 1]), bounds[k + 1] - bounds[k]
        bends, one, two, resting = _moments(t[own], y[own], SPIKE_SIGMAS * sigmas[k])
        seen = bends / 1.5
        variance = max(seen, max(_flicker_variance(flicker, samples, resting), 16 * error * error))
        variance += _spike_variance(y[own], heights[own], sigmas[k], resting)
        variances[k] = variance
        unseen += count * max(1 - seen / variance, 1e-6)
        ones, twos = ones + count * one / variance, twos + count * two / variance
        logs += count * math.log(variance)
    _spread(bounds, variances, weights)
    for i in range(n):  # Each value's rounding adds to its variance.
        weights[i] = 1.0 / (weights[i] + (error * y[i]) ** 2)
    # In AR(1) noise, moves over two samples have 1 + ρ times the variance of moves over one.
    rho = (twos - ones) / (ones + 2 * unseen) - 3 / math.sqrt(n)
    rho = min(max(rho, 0.0), 1 - 1 / n)
    # The innovations' variance, over that of white noise with such bends.
    return unseen / n, rho, 3 * (1 + rho) / (3 - rho), math.exp(logs / n)


def prepare(t: Floats, y: Floats, criterion: Criterion, weights: Floats) -> Column:
    """Rescale ``y`` and set its spikes aside, in place, and fill in ``weights``. O(n)."""
    unit, grain, sizes, sigma = _gauge(t, y, criterion.places)
    bounds = stretches(t, y, sizes, sigma, criterion.places) if sigma else [0, y.size]
    numbers = _weigh(t, y, criterion.typical, grain, np.array(bounds), weights)
    return Column(unit, *numbers, sizes, len(bounds) - 2)


def separate(y: Floats, weights: Floats) -> Floats | None:
    """Take from each row of ``y``, in place, the noise that it shares with the rows before it.

    Returns the matrix that turns the new rows into the old ones, or None if nothing is shared.
    """
    d, n = y.shape
    at = np.arange(1, n - 1, n // CORRELATION_PROBES + 1)
    bends = y[:, at - 1] - 2 * y[:, at] + y[:, at + 1]
    usual = (np.abs(bends) < 4 * np.sqrt(6 / weights[:, at])).all(axis=0)  # Not at a step.
    bends = bends[:, usual]
    mixing, count = np.eye(d), bends.shape[1]
    for c in range(1, d):
        size = np.abs(y[c]).mean()
        for earlier in range(c):
            own, other = bends[c] @ bends[c], bends[earlier] @ bends[earlier]
            shared = bends[c] @ bends[earlier]
            # Second differences overlap, which doubles the variance of their correlation.
            if count > 2 * d and count * shared**2 > 2 * math.log(count) * own * other:
                mixing[c, earlier] = share = shared / other
                bends[c] -= share * bends[earlier]
                y[c] -= share * y[earlier]
        if mixing[c, :c].any() and np.ptp(y[c]) < COPY * size:
            y[c] = bends[c] = 0.0
    return mixing if np.count_nonzero(mixing) > d else None
