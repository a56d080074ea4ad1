"""Summaries of a series by hour or day: all that a search for slow changes needs of the past."""

import math

import numpy as np

from detectors._breakouts.lines import COUNT, FIELDS, LEVEL, fit_line, joined, load, store
from detectors._breakouts.preparing.spikes import select
from detectors._compile import kernel, summing_kernel
from detectors._inputs import Floats

HOUR, DAY = 3.6e9, 8.64e10

FIRST, LAST, TYPICAL, JITTER = range(FIELDS, FIELDS + 4)
BIN = FIELDS + 4
"""A bin is a row: the line through its samples, their first and last time, and two means in which
spikes count for little: of the values, and of the sizes of their second differences."""

WIDE = 1.1
"""A bin that spans more than this many hours, or days, is not one of those."""

PROBES, REACH = 255, 8.0
"""A value counts as no further from its bin's median than ``REACH`` times a move that one in ten
of ``PROBES`` exceeds, unless so many do that they are no spikes."""


@kernel
def usual_move(x: Floats, share: float) -> float:
    """The size that this ``share`` of ``PROBES`` moves stay under; 0 if there is no move."""
    count = min(x.size - 1, PROBES)
    moves = np.empty(count + 1)
    for k in range(count):
        i = k * (x.size - 1) // count
        moves[k] = abs(x[i + 1] - x[i])
    return select(moves, count, int(share * count + 1e-9)) if count else 0.0


@summing_kernel
def _robust_means(x: Floats, reach: float, work: Floats) -> tuple[float, float]:
    """Of the values, or NaN if too many are beyond ``reach``; and of their second differences."""
    size, probes = x.size, min(x.size, work.size)
    for j in range(probes):
        work[j] = x[(2 * j + 1) * size // (2 * probes)]
    middle = select(work, probes, (probes - 1) // 2)
    pull, bends, spikes = 0.0, 0.0, 0
    for i in range(size):
        away = x[i] - middle
        pull += reach if away > reach else -reach if away < -reach else away
        spikes += abs(away) > reach
    for i in range(size - 2):
        bend = abs((x[i + 2] - x[i + 1]) - (x[i + 1] - x[i]))
        bends += bend if bend < reach else reach
    typical = middle + pull / size if 12 * spikes <= size else np.nan
    return typical, bends / (size - 2) if size > 2 else np.nan


@kernel
def summarise(t: Floats, x: Floats, clock: Floats, width: float, cuts: Floats) -> Floats:
    """A bin for each ``width`` of local time, and a new one from each of the times ``cuts``.

    ``clock`` is what ``clock_changes`` gives.
    """
    starts, count, cut, change, i = np.empty(t.size + 1, dtype=np.int64), 0, 0, 0, 0
    while i < t.size:
        starts[count], count, time = i, count + 1, t[i]
        while time >= clock[change + 2]:
            change += 2
        offset = clock[change + 1]
        closes = min((np.floor((time + offset) / width) + 1) * width - offset, clock[change + 2])
        while cut < cuts.size and cuts[cut] <= time:
            cut += 1
        if cut < cuts.size:
            closes = min(closes, cuts[cut])
        i += 1
        while i < t.size and t[i] < closes:
            i += 1
    starts[count] = t.size
    reach = REACH * usual_move(x, 0.9) or np.inf  # Rare counts are no spikes.
    bins, work = np.empty((count, BIN)), np.empty(15)
    for k in range(count):
        start, stop = starts[k], starts[k + 1]
        fit = fit_line(t, x, start, stop)
        store(bins, k, fit)
        bins[k, FIRST], bins[k, LAST] = t[start], t[stop - 1]
        typical, bins[k, JITTER] = _robust_means(x[start:stop], reach, work)
        bins[k, TYPICAL] = fit[LEVEL] if math.isnan(typical) else typical
    return bins


@kernel
def copy_bin(source: Floats, row: int, target: Floats, place: int) -> None:
    """``target[place] = source[row]``, which would take far longer to compile."""
    for field in range(BIN):
        target[place, field] = source[row, field]


@kernel
def merge(bins: Floats, clock: Floats, width: float, cuts: Floats) -> Floats:
    """A bin for each ``width`` of local time, which may be infinite, and from each of ``cuts``.

    The hour that the ``clock`` repeats is two bins.
    """
    merged, last, cut, change, group = np.empty(bins.shape), -1, 0, 0, np.nan
    for k in range(bins.shape[0]):
        time = bins[k, FIRST]
        while time >= clock[change + 2]:
            change += 2
        before, group = group, np.floor((time + clock[change + 1]) / width)
        opens = group != before or bins[k, LAST] - merged[last, FIRST] > WIDE * width
        while cut < cuts.size and cuts[cut] <= time:
            cut, opens = cut + 1, True
        if opens:
            last += 1
            copy_bin(bins, k, merged, last)
            continue
        share = bins[k, COUNT] / (bins[k, COUNT] + merged[last, COUNT])
        for field in range(TYPICAL, BIN):
            mean, more = merged[last, field], bins[k, field]
            if not math.isnan(more):
                merged[last, field] = more if math.isnan(mean) else mean + share * (more - mean)
        store(merged, last, joined(load(merged, last), load(bins, k)))
        merged[last, LAST] = bins[k, LAST]
    return merged[: last + 1]
