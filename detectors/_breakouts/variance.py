"""How the noise's size varies along a series, and the weights that follow from it.

Sizes are taken from bends, the distances of samples from the line through their neighbours,
which trends and steps hardly affect. A change of noise is a step in their logarithm.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from detectors._breakouts.changes import measure
from detectors._breakouts.criterion import Criterion, settle
from detectors._breakouts.lines import typical_size
from detectors._breakouts.readings import flickers, precision
from detectors._breakouts.spikes import SPIKE_SIGMAS, WIDEST, bend, jitter, remove_spikes
from detectors._breakouts.wander import survivors
from detectors._breakouts.whitened import Noise, Series
from detectors._compile import kernel, summing_kernel
from detectors._inputs import Floats, Integers

BLOCK = 6
"""How many bends give one size."""

FEWEST = 5
"""The fewest blocks with a noise of their own."""

STEADIEST = 0.4
"""The standard deviation of a block's ln size in normal noise, which is as steady as any."""

PLAIN = 2.0
"""A clear change of noise by this factor is reported even if the noise's size wanders."""

LOCAL = 32
"""Over how many samples a drift is taken to be constant."""

LARGEST = 1e40
"""No value counts as more than this many times the smaller ones."""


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


@kernel
def log_sizes(t: Floats, y: Floats, least: float) -> Floats:
    """For each block, ln of its mean bend, and of ``least`` more."""
    sizes = np.empty((y.size - 2) // BLOCK)
    for k in range(sizes.size):
        total = 0.0
        for j in range(BLOCK):
            i = np.uint64(k * BLOCK + j)
            middle, last = i + np.uint64(1), i + np.uint64(2)
            total += bend(t[i], t[middle], t[last], y[i], y[middle], y[last])
        sizes[k] = math.log(total / BLOCK + least)
    return sizes


@kernel
def _sharpen(t: Floats, y: Floats, low: int, high: int, before: float, after: float) -> int:
    """The likeliest sample in ``[low, high]`` for the mean bend to change at."""
    best, gain, most = low, 0.0, 0.0
    for i in range(low, high):
        size = min(bend(t[i - 1], t[i], t[i + 1], y[i - 1], y[i], y[i + 1]), 4 * max(before, after))
        gain += size / after - size / before + math.log(after / before)
        if gain > most:
            best, most = i + 1, gain
    return best


def _as_series(sizes: Floats) -> tuple[Series, Noise]:
    """Rows of ln sizes as columns to search, and the least that their own noise can be."""
    d, count = sizes.shape
    series = Series(
        np.arange(float(count)), sizes, np.ones((d, count)), np.full(d, STEADIEST**2 / 8)
    )
    return series, Noise(np.zeros(d), np.full(d, STEADIEST**2))


def _place(t: Floats, y: Floats, sizes: Floats, edges: Integers, k: int) -> int:
    """The sample near block ``edges[k]`` at which the noise changes."""
    before, after = (math.exp(sizes[edges[j] : edges[j + 1]].mean()) for j in (k - 1, k))
    return _sharpen(t, y, (edges[k] - 2) * BLOCK + 1, (edges[k] + 2) * BLOCK + 1, before, after)


@kernel
def _unevenness(sizes: Floats) -> float:
    """The largest squared sum of deviations over its samples, among windows of all scales."""
    count = sizes.size
    sums = np.empty(count + 1)
    sums[0], most, width = 0.0, 0.0, FEWEST
    for k in range(count):
        sums[k + 1] = sums[k] + sizes[k]
    while width < count:
        expected, scale = sums[count] * width / count, count / (width * (count - width))
        for k in range(0, count - width + 1, width // 4):
            late = sums[count - k] - sums[count - k - width]
            deviation = max(abs(sums[k + width] - sums[k] - expected), abs(late - expected))
            most = max(most, deviation * deviation * scale)
        width += width // 2
    return most


def _stretches(t: Floats, y: Floats, sizes: Floats, places: float) -> list[int]:
    """0, the samples at which the noise changes its size, and n. Sets spikes of ``sizes`` aside."""
    count = sizes.size
    if count < 2 * FEWEST or _unevenness(sizes) < 2 * math.log(places) * STEADIEST**2:
        return [0, y.size]
    fixed = np.zeros(count + 1, dtype=np.bool_)
    fixed[0] = fixed[count] = True
    criterion = Criterion(FEWEST, 0.0, places, 1, fixed, 2)
    series, least = _as_series(sizes[None])
    sigma = max(jitter(series.t, sizes), STEADIEST)
    remove_spikes(series.t, sizes, FEWEST, np.full(count, sigma), np.empty(count))
    least.variance[0] = sigma**2
    edges = settle(series, criterion, least, False).bounds
    return [0, *(_place(t, y, sizes, edges, k) for k in range(1, edges.size - 1)), y.size]


def noise_changes(
    t: Floats, y: Floats, sizes: Floats, shown: Floats, lines: Criterion, bounds: Integers
) -> tuple[Integers, Floats, Floats]:
    """Where the noise changes, given the lines' ``bounds``; by what factors; and the evidence.

    ``sizes`` has a row for each of ``y``. The factors are those of the rows of ``shown``.
    """
    d, count = sizes.shape
    fixed = np.zeros(count + 1, dtype=np.bool_)
    fixed[np.minimum((bounds + BLOCK // 2) // BLOCK, count)] = fixed[count] = True
    size = max(FEWEST, math.ceil(typical_size(t, lines.size, lines.duration) / BLOCK))
    criterion = Criterion(size, 0.0, lines.places, d, fixed, int(fixed.sum()))
    series, least = _as_series(sizes)
    steps, terms = settle(series, criterion, least, False), criterion.terms(1, False)
    edges, ceilings = steps.bounds, np.full(steps.bounds.size, np.inf)
    if edges.size > criterion.given:
        shifts, _, gains, _ = measure(series, steps.noise, terms, edges)
        sure = fixed[edges]
        sure[1:-1] |= (np.abs(shifts).max(axis=1) > math.log(PLAIN)) & (gains > 2 * terms.charge)
        edges, ceilings, _ = survivors(series, criterion, steps, sure, False)
    shifts, _, gains, _ = measure(series, steps.noise, terms, edges)
    new = (~fixed[edges]).nonzero()[0]
    leaders = np.abs(shifts).argmax(axis=1)[new - 1]
    places = [
        _place(t, y[c], sizes[c], edges, k) for k, c in zip(new.tolist(), leaders, strict=True)
    ]
    evidence = np.sqrt(np.clip(gains[new - 1], 0.0, ceilings[new]))
    levels = np.add.reduceat(shown, edges[:-1], axis=1) / np.diff(edges)
    return np.array(places, dtype=np.int64), np.exp(np.diff(levels).T[new - 1]), evidence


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
def _rescale(y: Floats, unit: float) -> None:
    inverse = 1.0 / unit
    for i in range(y.size):
        y[i] = min(max(y[i] * inverse, -LARGEST), LARGEST)


@kernel
def _invert(y: Floats, error: float, variances: Floats) -> None:
    """Turn ``variances`` into weights, adding to each the rounding of its value."""
    for i in range(y.size):
        variances[i] = 1.0 / (variances[i] + (error * y[i]) ** 2)


def _flicker_variance(flicker: float, samples: float, resting: float) -> float:
    """The variance of normal noise whose sums have tails as long as those of the flickers.

    For a variable of two values that is at most a quarter of their squared distance. For rare
    events it is less, though far more than their variance, unless each lasts several ``samples``.
    """
    if resting < 1 / 8:
        return 0.0
    rate = min(max((1 - resting) / 2, 1e-6), 0.49)
    return flicker**2 * min(samples**2 * (1 - 2 * rate) / (2 * math.log(1 / rate - 1)), 1 / 4)


def _spike_variance(y: Floats, heights: Floats, sigma: float, resting: float) -> float:
    """What the spikes that were taken from ``y`` still count for as noise.

    Bursts are all the noise that a resting series has, and some will last: they count in full,
    up to the range of what lasts. Any other spike counts as the least that makes it one.
    """
    count, least = np.count_nonzero(heights), SPIKE_SIGMAS * sigma
    if count > WIDEST and resting > 1 / 2:
        return float(np.square(np.minimum(heights, max(np.ptp(y), least))).mean())
    return count / y.size * least**2


def _spread(bounds: list[int], levels: list[float], out: Floats) -> None:
    """Fill each stretch with its level, and the samples whose side is in doubt with the larger."""
    for (start, stop), level in zip(pairwise(bounds), levels, strict=True):
        out[start:stop] = level
    for edge, pair in zip(bounds[1:-1], pairwise(levels), strict=True):
        out[edge - BLOCK // 2 : edge + BLOCK // 2] = max(pair)


def prepare(t: Floats, y: Floats, size: int, places: float, weights: Floats) -> Column:
    """Rescale ``y`` and set its spikes aside, in place, and fill in ``weights``. O(n)."""
    n = y.size
    small, error = precision(y)
    unit = 2.0 ** min(max(math.frexp(small)[1], -1000), 1000)
    _rescale(y, unit)
    (flicker, samples), rounding = flickers(y), 4 * error
    sizes = log_sizes(t, y, max(flicker / 4, rounding))
    bounds = _stretches(t, y, sizes, places)
    stretches = [slice(*pair) for pair in pairwise(bounds)]
    sigmas = [max(jitter(t[part], y[part]), flicker / 2, rounding) for part in stretches]
    heights = np.zeros(n)
    _spread(bounds, sigmas, weights)
    remove_spikes(t, y, size, weights, heights)
    unseen = ones = twos = logs = 0.0
    variances = []
    for part, sigma in zip(stretches, sigmas, strict=True):
        count = part.stop - part.start
        bends, one, two, resting = _moments(t[part], y[part], SPIKE_SIGMAS * sigma)
        seen = bends / 1.5
        variance = max(seen, _flicker_variance(flicker, samples, resting), rounding**2)
        variance += _spike_variance(y[part], heights[part], sigma, resting)
        variances.append(variance)
        unseen += count * max(1 - seen / variance, 1e-6)
        ones, twos = ones + count * one / variance, twos + count * two / variance
        logs += count * math.log(variance)
    _spread(bounds, variances, weights)
    _invert(y, error, weights)
    # In AR(1) noise, moves over two samples have 1 + ρ times the variance of moves over one.
    rho = (twos - ones) / (ones + 2 * unseen) - 3 / math.sqrt(n)
    rho = min(max(rho, 0.0), 1 - 1 / n)
    # The innovations' variance, over that of white noise with such bends.
    least = 3 * (1 + rho) / (3 - rho)
    return Column(unit, unseen / n, rho, least, math.exp(logs / n), sizes, len(bounds) - 2)
