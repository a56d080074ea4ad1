"""The bins as one scale's search takes them."""

import math

import numpy as np

from detectors._breakouts.lines import COUNT
from detectors._breakouts.preparing.spikes import select
from detectors._breakouts.preparing.variance import is_uneven
from detectors._breakouts.tracking.bins import FIRST, JITTER, LAST, TYPICAL, WIDE, copy_bin, merge
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

LEAST_BINS = 5
"""In a segment."""
MEDIAN_MOVE = 0.954
"""Of white noise with a σ of 1."""


@kernel
def view(
    bins: Floats, clock: Floats, width: float, cuts: Floats, since: float, room: float, share: float
) -> tuple[Floats, Floats, float, bool]:
    """The latest bins of this ``width``, those of them that span a ``share`` of the usual time,
    their median count, and whether wider bins precede them.

    The count is 0 unless some segment after ``since`` lasts as long as ``room``.
    """
    first = bins.shape[0]
    while first and bins[first - 1, LAST] - bins[first - 1, FIRST] <= WIDE * width:
        first -= 1
    if bins.shape[0] - first < 2 * LEAST_BINS:
        return bins, bins, 0.0, False
    edge, longest = max(since, bins[first, FIRST]), 0.0
    for k in range(cuts.size):
        if cuts[k] > since:
            edge, longest = cuts[k], max(longest, cuts[k] - edge)
    if max(longest, bins[-1, LAST] - edge) < room:
        return bins, bins, 0.0, False
    own = merge(bins[first:], clock, width, cuts)
    size = own.shape[0]
    counts, spans, whole, kept = np.empty(size), np.empty(size), np.empty(own.shape), 0
    for k in range(size):
        counts[k], spans[k] = own[k, COUNT], own[k, LAST] - own[k, FIRST]
    least = share * select(spans, size, size // 2)
    for k in range(size):
        copy_bin(own, k, whole, kept)
        kept += own[k, LAST] - own[k, FIRST] >= least
    return own, whole[:kept], select(counts, size, size // 2), first > 0


@kernel
def places_among(bins: Floats, cuts: Floats) -> Integers:
    """The bins but the first that are the next to start at or after one of the times ``cuts``."""
    places, count, cut = np.empty(cuts.size, dtype=np.int64), 0, 0
    for k in range(bins.shape[0]):
        passed = cut
        while cut < cuts.size and cuts[cut] <= bins[k, FIRST]:
            cut += 1
        if k and cut > passed:
            places[count] = k
            count += 1
    return places[:count]


@kernel
def noise_logs(bins: Floats, since: float, places: float) -> tuple[Floats, Floats, float]:
    """The bins whose noise is known, its logarithm, and the most that two means of
    ``LEAST_BINS`` of those in a row differ by from ``since`` on; 0 if they are as even as
    their own noise lets them be."""
    size, count, noisy = bins.shape[0], 0, 0
    kept, logs, levels = np.empty(bins.shape), np.empty(size), np.empty(size)
    for k in range(size):
        copy_bin(bins, k, kept, count)
        logs[noisy], levels[count] = bins[k, JITTER], abs(bins[k, TYPICAL])
        count, noisy = count + (bins[k, JITTER] >= 0.0), noisy + (bins[k, JITTER] > 0.0)
    if count < 2 * LEAST_BINS or not noisy:
        return kept, logs, 0.0
    floor = max(select(logs, noisy, noisy // 2) / 20, 2.0**-40 * select(levels, count, count // 2))
    low, high, total = np.inf, -np.inf, 0.0
    for k in range(count):
        logs[k] = math.log(kept[k, JITTER] + floor)
        total += logs[k] - (logs[k - LEAST_BINS] if k >= LEAST_BINS else 0.0)
        if k >= LEAST_BINS - 1 and kept[k + 1 - LEAST_BINS, FIRST] >= since:
            low, high = min(low, total), max(high, total)
    for k in range(count - 1):
        levels[k] = abs(logs[k + 1] - logs[k])
    sigma = select(levels, count - 1, (count - 1) // 2) / MEDIAN_MOVE
    step = (high - low) / LEAST_BINS if is_uneven(logs[:count], sigma, places) else 0.0
    return kept[:count], logs[:count], step
