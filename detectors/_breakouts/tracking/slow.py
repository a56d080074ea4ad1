"""The searches for slow changes: the automatic model, run on a series' hourly and daily bins.

Each of the two widths is a *scale*. The hours are searched given the breaks among the samples, and
the days given the breaks among the hours.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from detectors._breakouts.cycles.against import find_against
from detectors._breakouts.cycles.profiles import LEAST_CYCLES, Cycle
from detectors._breakouts.fitting.changes import LEVEL, NOISE
from detectors._breakouts.lines import COUNT, TIME
from detectors._breakouts.model import Breaks, find_breaks
from detectors._breakouts.preparing.spikes import select
from detectors._breakouts.preparing.variance import is_uneven
from detectors._breakouts.tracking.bins import (
    DAY,
    FIRST,
    HOUR,
    JITTER,
    LAST,
    TYPICAL,
    WIDE,
    copy_bin,
    merge,
)
from detectors._breakouts.tracking.state import AMOUNT, EVIDENCE, KIND, NO_ENTRIES, WHEN, entries
from detectors._breakouts.tracking.usual import NOISE_FACTOR, find_across
from detectors._breakouts.tracking.window import WINDOWS
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

LONG_GAP = 4.5
"""In bins. A shorter silence, such as a weekend among days, is a step like any other."""
COARSER = 3
"""A scale is searched only if its bins hold this many times the samples of the scale below."""
SEARCH_EVERY = 4
"""A scale is searched once in this many bins, which spares most nights the search of the days."""
LEAST_FOR_NOISE = 4
"""The fewest samples in a bin that tell its noise. They have two second differences."""
LEAST_EVIDENCE = 4.0
"""In standard errors. Weaker breaks are dropped, because a few bins look steadier than they are
once a cycle has been fitted to them and subtracted."""

LEAST_BINS = 5
"""The fewest bins in a segment."""
MEDIAN_MOVE = 0.954
"""The median size of a move between two samples of white noise with a σ of 1."""


class Scale(NamedTuple):
    width: float
    window: int
    """How many bins are remembered."""
    patience: int
    """How many bins follow a break before it is final."""


HOURS, DAYS = Scale(HOUR, 240, 120), Scale(DAY, 240, 45)


@dataclass(frozen=True)
class SlowSearch:
    size: int
    duration: float
    noise: bool
    max_gap: float
    period: float
    """The length of the cycle, or 0 if there is none."""

    @cached_property
    def scales(self) -> tuple[Scale, Scale]:
        """A cycle is learnt from the hours, and a break is final once the new one is known."""
        turn = round(self.period / HOUR)
        window = max(HOURS.window, (2 * LEAST_CYCLES + 1) * turn)
        return Scale(HOUR, window, max(HOURS.patience, (LEAST_CYCLES + 1) * turn)), DAYS

    def add_breaks(
        self, bins: Floats, clock: Floats, table: Floats, since: float, searched: float
    ) -> Floats:
        """The ``table`` of breaks, with those after ``since`` that each scale adds to it.

        ``searched`` is the last sample of the previous search, or NaN if every scale is due.
        """
        # The samples in a bin of the scale below. With a cycle, the samples were not searched.
        finer_count = 0.0 if self.period else 1.0
        now = bins.item(-1, LAST)
        for scale in self.scales:
            width = scale.width
            if searched // (SEARCH_EVERY * width) == now // (SEARCH_EVERY * width):
                break
            room = 2 * max((LEAST_BINS - 1) * width, self.duration)
            # A part of a bin is noisier than the others, and out of step with a cycle.
            share = 0.9 if self.period else 0.5
            own, whole, count, cut_off = _bins_at_scale(
                bins, clock, width, table[:, WHEN].copy(), since, room, share
            )
            if not count or count < COARSER * finer_count:
                continue
            finer_count, after = count, since
            if cut_off:  # The window's first quarter was judged before, with more to its left.
                after = max(since, own.item(min(len(own), scale.window) // 4, FIRST))
            found = self._search(scale, whole, clock, whole[:, TYPICAL], table, after)
            table = self._add_where_room(own, table, found)
            if self.noise and count >= LEAST_FOR_NOISE:
                found = self._noise_changes(scale, whole, clock, table, after)
                table = self._add_where_room(own, table, found)
        return table

    def _search(
        self, scale: Scale, bins: Floats, clock: Floats, y: Floats, table: Floats, since: float
    ) -> Floats:
        t, n = bins[:, TIME].copy(), len(bins)
        known = _places_among(bins, table[:, WHEN].copy())

        def find(values: Floats, fixed: Integers, least: float) -> Breaks:
            duration = max(self.duration, least)
            return find_across(
                t,
                values,
                lambda given: find_breaks(
                    t, values, LEAST_BINS, duration, horizon=WINDOWS * n, known=given
                ),
                fixed,
                max(self.max_gap, LONG_GAP * scale.width),
                LEAST_BINS,
            )

        if self.period > scale.width:
            firsts = bins[:, FIRST]
            local = firsts + clock[1::2][clock[::2].searchsorted(firsts, "right") - 1]
            slots = local % self.period // scale.width
            cycle = Cycle(self.period, slots.astype(np.int64))
            if not cycle.is_known(t):
                return NO_ENTRIES
            breaks, _ = find_against(
                cycle, t, y, find, known, DAY if scale.width < DAY else self.period
            )
        else:
            breaks = find(y, known, 0.0)
        if breaks.kinds.size <= known.size:
            return NO_ENTRIES
        found, given = entries(breaks, bins[:, FIRST], n - scale.patience), set(known.tolist())
        new = (found[:, WHEN] > since) & [at not in given for at in breaks.bounds[1:-1].tolist()]
        return found[new & (found[:, EVIDENCE] >= LEAST_EVIDENCE)]

    def _noise_changes(
        self, scale: Scale, bins: Floats, clock: Floats, table: Floats, since: float
    ) -> Floats:
        """A change of noise is a step in the logarithm of the bins' noise."""
        bins, logs, step = _noise_logs(bins, since, float(WINDOWS * len(bins)))
        if step < math.log(NOISE_FACTOR) / 2:
            return NO_ENTRIES
        found = self._search(scale, bins, clock, logs, table, since)
        if not len(found):
            return found
        steps = (found[:, KIND] == LEVEL) & (np.abs(found[:, AMOUNT]) >= np.log(NOISE_FACTOR))
        found = found[steps]
        found[:, KIND], found[:, AMOUNT] = NOISE, np.exp(found[:, AMOUNT])
        return found

    def _add_where_room(self, bins: Floats, table: Floats, found: Floats) -> Floats:
        """``table``, and those of ``found`` that leave ``size`` samples on either side."""
        if not len(found):
            return table
        before = np.concatenate([[0], bins[:, COUNT].cumsum()])
        for entry in found:
            at = table[:, WHEN].searchsorted(entry[WHEN])
            times = np.concatenate([[-np.inf], table[:, WHEN], [np.inf]])[at : at + 2]
            counts = before[bins[:, FIRST].searchsorted([times[0], entry[WHEN], times[1]])]
            if np.diff(counts).min() >= self.size:
                table = np.insert(table, at, entry, axis=0)
        return table


@kernel
def _bins_at_scale(
    bins: Floats, clock: Floats, width: float, cuts: Floats, since: float, room: float, share: float
) -> tuple[Floats, Floats, float, bool]:
    """The latest bins, merged to this ``width``, as one scale's search takes them.

    Returns those bins, the ones among them that span at least a ``share`` of the usual time, their
    median count of samples, and whether wider bins precede them. A count of 0 says that there is
    nothing to search: the bins are too few, or no segment after ``since`` lasts as long as
    ``room``.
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
def _places_among(bins: Floats, cuts: Floats) -> Integers:
    """For each of the times ``cuts``, the index of the next bin to start. Leaves out index 0."""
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
def _noise_logs(bins: Floats, since: float, places: float) -> tuple[Floats, Floats, float]:
    """The bins whose noise is known, its logarithms, and the largest step that those could hold.

    That step is the range, from ``since`` on, of the means of ``LEAST_BINS`` logarithms in a row.
    It is 0 if the logarithms vary no more than chance explains.
    """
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
