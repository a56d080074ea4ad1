"""What a logger did to the readings: filling in between them, and rounding them."""

import numpy as np

from detectors._breakouts.preparing.spikes import WIDEST, bend, select
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

FEWEST = 30
"""Fewer plateaus or ramps than this are the signal itself, not readings with filling between."""

STRAIGHT = 0.02
"""An interpolated sample bends by at most this share of its move, when written to few digits."""

PROBES = 512
"""About how many values a typical size is taken from."""


@kernel
def _held(y: Floats) -> Integers:
    """The readings of a series that repeats most of them, else nothing."""
    n = y.size
    runs = single = returns = 0
    last, before = 0, y[0]
    for i in range(1, n):
        runs += y[i] != y[i - 1]
    if runs < FEWEST or 5 * runs > 4 * n:
        return np.empty(0, dtype=np.int64)
    lengths = np.empty(runs)
    runs = 0
    for i in range(1, n):
        if y[i] != y[i - 1]:
            lengths[runs] = i - last
            single += i - last == 1
            returns += y[i] == before
            runs, last, before = runs + 1, i, y[i - 1]
    # Counts repeat by chance: they have single samples, and often return to the last value but
    # one. A switch does nothing else.
    if single > (0.7 if 16 * returns < runs else 0.25) * runs or returns >= runs - 1:
        return np.empty(0, dtype=np.int64)
    hold = int(select(lengths, runs, 9 * runs // 10))  # Far longer, and the value was read again.
    kept = np.empty(runs + n // hold + 2, dtype=np.int64)
    kept[0], count = 0, 1
    for i in range(1, n):
        if y[i] != y[i - 1] or i - kept[count - 1] >= 2 * hold:
            kept[count] = i
            count += 1
    return kept[:count]


@kernel
def _corners(t: Floats, y: Floats) -> Integers:
    """The readings of a series that is straight between them, else nothing."""
    n = y.size
    straight = 0
    for i in range(1, n - 1):
        size = bend(t[i - 1], t[i], t[i + 1], y[i - 1], y[i], y[i + 1])
        straight += size < STRAIGHT * abs(y[i + 1] - y[i])
    if 5 * straight < 2 * n:
        return np.empty(0, dtype=np.int64)
    bends, kept = np.empty(n), np.empty(n, dtype=np.int64)
    bends[0], bends[n - 1], kept[0] = 0.0, 0.0, 0
    for i in range(1, n - 1):
        bends[i] = bend(t[i - 1], t[i], t[i + 1], y[i - 1], y[i], y[i + 1])
    count, cornered = 1, 0
    for i in range(2, n - 2):
        # A reading between two samples bends both. Filling lies on either side.
        peak = bends[i] > bends[i - 1] and bends[i] >= bends[i + 1]
        calm = max(min(bends[i - 1], bends[i - 2]), min(bends[i + 1], bends[i + 2]))
        if peak and bends[i] > STRAIGHT * abs(y[i + 1] - y[i]):
            cornered += STRAIGHT * 5 * bends[i] > calm
            kept[count] = i
            count += 1
    kept[count] = n - 1
    return kept[: count + 1 if cornered >= FEWEST and 2 * cornered > count else 0]


@kernel
def _measured(t: Floats, y: Floats) -> Integers:
    kept = _held(y)
    return kept if kept.size else _corners(t, y)


def readings(t: Floats, y: Floats) -> Integers:
    """The samples that were measured, if each row of ``y`` fills in others; else nothing."""
    found = []
    for c in range(len(y)):
        found.append(_measured(t, y[c]))
        if not found[-1].size:
            return found[-1]
    return np.unique(np.concatenate(found))


@kernel
def flickers(y: Floats) -> tuple[float, float]:
    """The typical size and the mean samples of the flickers of a series that often rests.

    A flicker is a move that is soon taken back. None counts as more than a step that lasts.
    Both numbers are 0 without flickers.
    """
    n = y.size
    sizes = np.empty(PROBES)
    count, last, move, lasting = 0, 0, 0.0, np.inf
    resting = samples = 0
    for i in range(1, n):
        resting += y[i] == y[i - 1]
    if 8 * resting < n:
        return 0.0, 0.0
    rested = False
    for i in range(1, n + 1):
        if i < n and y[i] == y[i - 1]:
            continue
        rests = i - last > WIDEST
        if rests and rested:
            lasting = min(lasting, abs(move))
        if i < n:
            step = y[i] - y[i - 1]
            if not rests and step * move < 0.0:
                sizes[count % PROBES] = min(abs(step), abs(move))
                count, samples = count + 1, samples + i - last
            last, move, rested = i, step, rests
    if count < 2:
        return 0.0, 0.0
    kept = min(count, PROBES)
    return min(select(sizes, kept, kept // 2), lasting), samples / count


@kernel
def precision(y: Floats) -> tuple[float, float]:
    """The size of the smaller values that are not 0, and the relative error of any value."""
    sizes = np.empty(PROBES)
    count = i = 0
    stride = y.size // 64 + 1
    while i < y.size and count < PROBES:
        if y[i]:
            sizes[count] = abs(y[i])
            count += 1
        i += stride if y[i] else 1
    single, fractions = True, False
    for i in range(y.size):
        if np.float32(y[i]) != y[i]:
            single = False
            break
        fractions |= np.floor(y[i] * 256) != y[i] * 256
    size = select(sizes, count, count // 8) if count else 1.0
    return size, 2.0**-22 if single and fractions else 2.0**-46
