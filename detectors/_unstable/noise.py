"""The noise level at each sample, from the ``HISTORY`` samples before it.

Every window is summed or ranked in a fixed order, never by a running total. So a result
depends on those samples alone, to the last bit, and each pass is a vectorised loop.
"""

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats

HISTORY = 256
BLOCK = 8
GROUP = 3 * BLOCK
WIDE_LAG = 8
"""Bends over this lag see noise that is correlated from one sample to the next."""
WHITE_ROUGHNESS = 11.3
"""The typical roughness of white noise of standard deviation 1, found by simulation."""
FLICKER_WINDOW = 128
FLICKER_COUNT = 4
ROUNDING, SILENCE = 1e-15, 1e-300
"""The least noise: a share of the value, and an amount that keeps it above 0."""


@inline_kernel
def middle(a: float, b: float, c: float) -> float:
    """The median of three numbers."""
    return max(min(a, b), min(max(a, b), c))


@kernel
def trailing_sums(values: Floats, width: int) -> Floats:
    """Sums of the last ``width`` values, a power of 4; before the start, the first repeats."""
    lag = 1
    while lag < width:
        sums = np.empty(values.size)
        for i in range(min(3 * lag, values.size)):
            older = values[max(i - 2 * lag, 0)] + values[0]
            sums[i] = older + (values[max(i - lag, 0)] + values[i])
        out, b, c, d = sums[3 * lag :], values[lag:], values[2 * lag :], values[3 * lag :]
        for i in range(out.size):
            out[i] = (values[i] + b[i]) + (c[i] + d[i])
        values, lag = sums, 4 * lag
    return values


@kernel
def trailing_medians(values: Floats, lag: int) -> Floats:
    """The median of each value and those ``lag`` and twice ``lag`` before, where they exist."""
    medians = values.copy()
    out, b, c = medians[2 * lag :], values[lag:], values[2 * lag :]
    for i in range(out.size):
        out[i] = middle(values[i], b[i], c[i])
    return medians


@kernel
def _roughness(x: Floats, lag: int) -> tuple[Floats, Floats]:
    """The latest and the typical size of the series' bends, which a straight ramp lacks.

    A group's roughness is that of its quietest block, which skips the corners of ramps.
    The typical one is a median of medians of nine groups. Both are 0 until a group is full.
    """
    bends = np.zeros(x.size)
    out, b, c = bends[2 * lag :], x[lag:], x[2 * lag :]
    for i in range(out.size):
        out[i] = abs((c[i] - b[i]) - (b[i] - x[i]))
    halves = trailing_sums(bends, BLOCK // 2)
    first = 2 * lag + GROUP - 1
    latest = np.zeros(x.size)
    groups, halves = latest[first:], halves[2 * lag + BLOCK // 2 - 1 :]
    for i in range(groups.size):
        quietest = np.inf
        for block in range(0, GROUP, BLOCK):
            quietest = min(quietest, halves[i + block] + halves[i + block + BLOCK // 2])
        groups[i] = quietest
    typical = trailing_medians(trailing_medians(latest, GROUP), 3 * GROUP)
    # At the start of a stretch the few groups there are stand in for nine, with a margin.
    for i in range(min(8 * GROUP, groups.size)):
        count = i // GROUP + 1
        estimate = middle(groups[i], groups[i - count // 2 * GROUP], groups[i % GROUP])
        typical[first + i] = estimate * (1.0 + 0.6 / count)
    return latest, typical


@kernel
def _flicker(x: Floats, first: int) -> Floats:
    """The smallest of the last few lone steps, if they are recent: a coarse sensor's resolution.

    A step is lone when the series stood still before it and does not go on the same way.
    """
    sizes = np.zeros(x.size)
    steps, expiries = np.zeros(FLICKER_COUNT), np.zeros(FLICKER_COUNT)
    smallest, expiry, slot = 0.0, 0.0, 0
    for i in range(max(first - FLICKER_WINDOW, 3), x.size):
        if x[i - 3] == x[i - 2] and x[i - 2] != x[i - 1]:
            rose = x[i - 1] > x[i - 2]
            if x[i] == x[i - 1] or (x[i] > x[i - 1]) != rose:
                steps[slot], expiries[slot] = abs(x[i - 1] - x[i - 2]), i + FLICKER_WINDOW
                slot = (slot + 1) % FLICKER_COUNT
                expiry, smallest = expiries[slot], np.inf
                for step in steps:
                    smallest = min(smallest, step)
        if i < expiry:
            sizes[i] = smallest
    return sizes


@kernel
def noise_levels(x: Floats, first: int) -> Floats:
    """For ``x[first:]``, the noise's standard deviation; infinite until it can be told.

    ``x`` starts ``HISTORY`` samples before ``first``, or at the start of its stretch.
    """
    latest, fine = _roughness(x, 1)
    _, wide = _roughness(x, WIDE_LAG)
    flicker = _flicker(x, first)
    noise = np.full(x.size, np.inf)
    for i in range(max(first - 1, GROUP + 1), x.size - 1):
        # The latest group follows growing noise long before the median does.
        rough = max(fine[i], 0.7 * latest[i])
        # Where wide bends exceed fine ones the noise wanders, and further than either shows.
        wander = min(wide[i] + max(wide[i] - 1.3 * rough, 0.0), 8.0 * rough)
        floor = max(0.4 * flicker[i], ROUNDING * abs(x[i]) + SILENCE)
        noise[i + 1] = max(max(rough, wander) / WHITE_ROUGHNESS, floor)
    return noise
