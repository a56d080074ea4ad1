"""Summaries of a series by hour or day: all that a search for slow changes needs of the past."""

import numpy as np

from detectors._breakouts.lines import COUNT, FIELDS, LEVEL, fit_line, joined, load, store
from detectors._breakouts.spikes import select
from detectors._compile import kernel
from detectors._inputs import Floats

HOUR, DAY = 3.6e9, 8.64e10

FIRST, LAST, TYPICAL, JITTER = range(FIELDS, FIELDS + 4)
BIN = FIELDS + 4
"""A bin is a row: the line through its samples, their first and last time, and two means in which
spikes count for little: of the values, and of the sizes of their second differences."""

PROBES, REACH = 255, 8.0
"""A value counts as no further from its bin's median than ``REACH`` times a move that one in ten
of ``PROBES`` exceeds, unless so many do that they are no spikes."""


@kernel
def _reach(x: Floats) -> float:
    count = min(x.size - 1, PROBES)
    moves = np.empty(count + 1)
    for k in range(count):
        i = k * (x.size - 1) // count
        moves[k] = abs(x[i + 1] - x[i])
    usual = select(moves, count, 9 * count // 10) if count else 0.0
    return REACH * usual if usual else np.inf  # Rare counts are no spikes.


@kernel
def summarise(t: Floats, x: Floats, clock: Floats, width: float, cuts: Floats) -> Floats:
    """A bin for each ``width`` of ``clock``, and a new one from each of the times ``cuts``."""
    starts, count, cut, closes = np.empty(t.size + 1, np.int64), 0, 0, -np.inf
    for i in range(t.size):
        opens = not closes - width <= clock[i] < closes
        while cut < cuts.size and cuts[cut] <= t[i]:
            cut, opens = cut + 1, True
        if opens:
            starts[count], count, closes = i, count + 1, (clock[i] // width + 1) * width
    starts[count] = t.size
    bins, reach, work = np.empty((count, BIN)), _reach(x), np.empty(15)
    for k in range(count):
        start, stop = starts[k], starts[k + 1]
        size = stop - start
        probes = min(size, work.size)
        for j in range(probes):
            work[j] = x[start + (2 * j + 1) * size // (2 * probes)]
        middle = select(work, probes, (probes - 1) // 2)
        pull, bends, spikes = 0.0, 0.0, 0
        for i in range(np.uint64(start), np.uint64(stop)):
            pull += min(max(x[i] - middle, -reach), reach)
            spikes += abs(x[i] - middle) > reach
        for i in range(start + 1, stop - 1):
            bends += min(abs((x[i + 1] - x[i]) - (x[i] - x[i - 1])), reach)
        store(bins, k, fit_line(t, x, start, stop))
        bins[k, FIRST], bins[k, LAST] = t[start], t[stop - 1]
        bins[k, TYPICAL] = middle + pull / size if 12 * spikes <= size else bins[k, LEVEL]
        bins[k, JITTER] = bends / (size - 2) if size > 2 else np.nan
    return bins


@kernel
def merge(bins: Floats, groups: Floats, cuts: Floats) -> Floats:
    """Neighbours of one group become one bin, but a new one starts at each time of ``cuts``."""
    merged, count, cut = np.empty_like(bins), 0, 0
    for k in range(bins.shape[0]):
        opens = k == 0 or groups[k] != groups[k - 1]
        while cut < cuts.size and cuts[cut] <= bins[k, FIRST]:
            cut, opens = cut + 1, True
        if opens:
            for field in range(BIN):
                merged[count, field] = bins[k, field]
            count += 1
            continue
        last = count - 1
        share = bins[k, COUNT] / (bins[k, COUNT] + merged[last, COUNT])
        for field in (TYPICAL, JITTER):
            if np.isnan(merged[last, field]):
                merged[last, field] = bins[k, field]
            elif not np.isnan(bins[k, field]):
                merged[last, field] += share * (bins[k, field] - merged[last, field])
        store(merged, last, joined(load(merged, last), load(bins, k)))
        merged[last, LAST] = bins[k, LAST]
    return merged[:count]
