"""How the noise's size varies along a series.

Sizes are taken from bends, the distances of samples from the line through their neighbours,
which trends and steps hardly affect. A change of noise is a step in their logarithm.
"""

import math

import numpy as np

from detectors._breakouts.fitting.changes import NO_CEILINGS, measure
from detectors._breakouts.fitting.criterion import NO_BREAKS, ROUNDS, Criterion, settle
from detectors._breakouts.fitting.wander import survivors
from detectors._breakouts.fitting.whitened import Noise, Series
from detectors._breakouts.preparing.spikes import bend, jitter, remove_spikes
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

BLOCK = 6
"""How many bends give one size."""

FEWEST = 5
"""The fewest blocks with a noise of their own."""

STEADIEST = 0.4
"""The standard deviation of a block's ln size in normal noise, which is as steady as any."""

PLAIN = 2.0
"""A clear change of noise by this factor is reported even if the noise's size wanders."""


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


def _as_series(sizes: Floats, sigma: float) -> tuple[Series, Noise]:
    """Rows of ln sizes as columns to search, whose own noise is at least ``sigma``."""
    d, count = sizes.shape
    series = Series(
        np.arange(float(count)), sizes, np.ones((d, count)), np.full(d, STEADIEST**2 / 8)
    )
    return series, Noise(np.zeros(d), np.full(d, sigma**2))


def _place(t: Floats, y: Floats, sizes: Floats, edges: Integers, k: int) -> int:
    """The sample near block ``edges[k]`` at which the noise changes."""
    before, after = (math.exp(sizes[edges[j] : edges[j + 1]].mean()) for j in (k - 1, k))
    return _sharpen(t, y, (edges[k] - 2) * BLOCK + 1, (edges[k] + 2) * BLOCK + 1, before, after)


@kernel
def is_uneven(sizes: Floats, sigma: float, places: float) -> bool:
    """Whether some window's mean stands out from noise of that ``sigma``, among so many ``places``.

    If none does there is no step, which is cheaper to rule out than to search for.
    """
    count = sizes.size
    if count < 2 * FEWEST:
        return False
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
    return most >= 2 * math.log(places) * sigma * sigma


@kernel
def despike(sizes: Floats) -> float:
    """Set the spikes of ``sizes`` aside, as steps make them. Returns the σ of the rest."""
    t, sigmas = np.empty(sizes.size), np.empty(sizes.size)
    for k in range(sizes.size):
        t[k] = k
    sigma = max(jitter(t, sizes), STEADIEST)
    for k in range(sizes.size):
        sigmas[k] = sigma
    remove_spikes(t, sizes, FEWEST, sigmas, np.empty(sizes.size))
    return sigma


def stretches(t: Floats, y: Floats, sizes: Floats, sigma: float, places: float) -> list[int]:
    """0, the samples at which the noise changes its size, and n. ``sigma`` is that of ``sizes``."""
    series, least = _as_series(sizes[None], sigma)
    criterion = Criterion.of(series.t, FEWEST, 0.0, places, 1, NO_BREAKS)
    edges = settle(series, criterion, least, False, NO_BREAKS, ROUNDS).bounds
    return [0, *(_place(t, y, sizes, edges, k) for k in range(1, edges.size - 1)), y.size]


def noise_changes(
    t: Floats, y: Floats, sizes: Floats, shown: Floats, lines: Criterion, bounds: Integers
) -> tuple[Integers, Floats, Floats]:
    """Where the noise changes, given the lines' ``bounds``; by what factors; and the evidence.

    ``sizes`` has a row for each of ``y``. The factors are those of the rows of ``shown``.
    """
    d, count = sizes.shape
    known = np.array(sorted({*((bounds + BLOCK // 2) // BLOCK).tolist()}), dtype=np.int64)
    series, least = _as_series(sizes, STEADIEST)
    size = max(FEWEST, math.ceil(lines.typical / BLOCK))
    known = known[(known > 0) & (known < count)]
    criterion = Criterion.of(series.t, size, 0.0, lines.places, d, known)
    steps = settle(series, criterion, least, False, NO_BREAKS, ROUNDS)
    edges, fixed, terms = steps.bounds, criterion.fixed, criterion.terms(1, False)
    if edges.size == criterion.given:
        return NO_BREAKS, np.empty((0, d)), np.empty(0)
    _, _, shifts, evidence = measure(series, steps.noise, terms, edges, fixed, NO_CEILINGS)
    sure = fixed[edges]
    sure[1:-1] |= (np.abs(shifts).max(axis=1) > math.log(PLAIN)) & (evidence**2 > 2 * terms.charge)
    edges, ceilings, _ = survivors(series, criterion, steps, sure, False)
    _, _, shifts, evidence = measure(series, steps.noise, terms, edges, fixed, ceilings)
    new = (~fixed[edges]).nonzero()[0]
    leaders = np.abs(shifts).argmax(axis=1)[new - 1]
    places = [
        _place(t, y[c], sizes[c], edges, k) for k, c in zip(new.tolist(), leaders, strict=True)
    ]
    levels = np.add.reduceat(shown, edges[:-1], axis=1) / np.diff(edges)
    return np.array(places, dtype=np.int64), np.exp(np.diff(levels).T[new - 1]), evidence[new - 1]
