"""Setting spikes aside, since least squares would spend two breaks on each."""

import math

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats

PROBES = 255
"""How many second differences gauge the noise, at least."""

QUANTILE, NORMAL_QUANTILE = 0.85, 1.44
"""Which of their sizes is taken, and what that is for unit normal noise. A median would be 0
for quantised and mostly-zero series."""

LOW_QUANTILE, NORMAL_LOW_QUANTILE = 0.4, 0.524

SPIKE_SIGMAS = 4.0
BEND_SIGMAS = 3.5
"""Only samples this far from the line through their neighbours are looked at, to save time."""

CORNER = 3.0
"""The tip of a sharp turn is 2 median deviations from the median, and has to be spared."""

WIDEST = 4
"""The most samples in a spike."""


@kernel
def select(values: Floats, count: int, rank: int) -> float:
    """The value that sorting the first ``count`` would put at ``rank``. Reorders them."""
    low, high = 0, count
    while True:
        pivot = values[(low + high) // 2]
        below = low
        for i in range(np.uint64(low), np.uint64(high)):  # No branch to mispredict.
            value = values[i]
            values[i] = values[np.uint64(below)]
            values[np.uint64(below)] = value
            below += value < pivot
        if rank < below:
            high = below
            continue
        for i in range(below, high):
            if not values[i] > pivot:
                values[i], values[below] = values[below], values[i]
                below += 1
        if rank < below:
            return pivot
        low = below


@kernel
def bend(t0: float, t1: float, t2: float, y0: float, y1: float, y2: float) -> float:
    """How far the middle one of three samples is from the line through the others."""
    return abs((y1 - y0) - (y2 - y0) * ((t1 - t0) / (t2 - t0)))


@kernel
def jitter(t: Floats, y: Floats) -> float:
    """The noise's σ from one sample to the next, which trends, steps and spikes do not affect."""
    inner = y.size - 2
    count = min(inner, max(PROBES, inner // 64))
    bends = np.empty(count)
    for k in range(count):
        # One from each stretch, at a place that no cycle keeps step with.
        low, high = k * inner // count, (k + 1) * inner // count
        i = low + int((k * 0.618033988749895) % 1.0 * (high - low))
        bends[k] = bend(t[i], t[i + 1], t[i + 2], y[i], y[i + 1], y[i + 2])
    rank = max(min(int(QUANTILE * count), count - 4), 0)  # A lone spike bends three.
    sigma = select(bends, count, rank) / NORMAL_QUANTILE
    lower = select(bends, count, int(LOW_QUANTILE * count)) / NORMAL_LOW_QUANTILE
    # So many spikes or steps that they reach the quantile leave a gulf between the two.
    return (2.0 * lower if sigma > 8.0 * lower > sigma * 1e-9 else sigma) / math.sqrt(1.5)


@kernel
def _lasts(t: Floats, y: Floats, i: int, length: int, tolerance: float) -> bool:
    """Whether sample ``i`` is one of ``length`` in a row that are straight within ``tolerance``."""
    run = 2
    for j in range(max(i - length + 2, 1), min(i + length - 1, y.size - 1)):
        run = (
            run + 1 if bend(t[j - 1], t[j], t[j + 1], y[j - 1], y[j], y[j + 1]) <= tolerance else 2
        )
        if run == length:
            return True
    return False


@kernel
def remove_spikes(t: Floats, y: Floats, size: int, sigmas: Floats, heights: Floats) -> None:
    """Put the spikes of ``y`` back on the local trend, in place, and note their ``heights``.

    This is Hampel's filter about a median slope. A spike is far from the median of its
    window, measured both by ``sigmas`` and by the window's own scatter, which spares corners.
    Nor is it part of a straight run that, by ``size``, could be a segment.
    """
    n = y.size
    width = min(WIDEST, (n - 1) // 2)
    length = min(max(size, 3), WIDEST + 1)  # Any two samples are straight.
    span = 2 * width + 1
    work = np.empty(span)
    odd = np.empty(n + 1, dtype=np.bool_)
    odd[0] = odd[n - 1] = True
    for i in range(n):
        heights[i] = 0.0
    for i in range(n - 2):
        odd[i + 1] = (
            bend(t[i], t[i + 1], t[i + 2], y[i], y[i + 1], y[i + 2]) > BEND_SIGMAS * sigmas[i + 1]
        )
    for i in range(width, 0, -1):  # A spike at the start shows only where it ends.
        odd[i - 1] |= odd[i]
    removed, i = 0, -1
    while i < n - 1 and removed < n:
        i += 1
        if not odd[i]:
            continue
        first = min(max(i - width, 0), n - span)
        for k in range(span - 1):
            work[k] = (y[first + k + 1] - y[first + k]) / (t[first + k + 1] - t[first + k])
        slope = select(work, span - 1, width - 1) + select(work, span - 1, width)
        level, scatter = y[i], np.inf
        for tilt in (0.0, slope / 2):  # So few samples give a poor slope: flat may fit better.
            for k in range(span):
                work[k] = y[first + k] - tilt * (t[first + k] - t[i])
            median = select(work, span, width)
            for k in range(span):
                work[k] = abs(work[k] - median)
            spread = select(work, span, width)
            if spread < scatter:
                level, scatter = median, spread
        height = abs(y[i] - level)
        if height <= max(SPIKE_SIGMAS * sigmas[i], CORNER * scatter):
            continue
        if not _lasts(t, y, i, length, height / 8):  # A spike bends its neighbours by a half.
            y[i], odd[i + 1], heights[i] = level, True, height
            removed += 1
            if i and not odd[i - 1]:  # Halfway up to this spike, the last sample looked straight.
                odd[i - 1] = True
                i -= 2
