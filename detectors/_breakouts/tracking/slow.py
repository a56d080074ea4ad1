"""The searches for slow changes: the automatic model, run on a series' hourly and daily bins."""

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
from detectors._breakouts.tracking.bins import DAY, FIRST, HOUR, LAST, TYPICAL
from detectors._breakouts.tracking.gaps import find_across
from detectors._breakouts.tracking.state import (
    AMOUNT,
    EVIDENCE,
    KIND,
    NO_ENTRIES,
    WHEN,
    entries,
)
from detectors._breakouts.tracking.usual import NOISE_FACTOR
from detectors._breakouts.tracking.views import LEAST_BINS, noise_logs, places_among, view
from detectors._breakouts.tracking.window import WINDOWS
from detectors._inputs import Floats, Integers

LONG_GAP = 4.5
"""In bins. A shorter silence, such as a weekend among days, is a step like any other."""
COARSER = 3
"""A scale is searched only if its bins hold this many times the samples of the scale below."""
EVERY = 4
"""A scale is searched once in this many bins, which spares most nights the search of the days."""
LEAST_FOR_NOISE = 4
"""Samples in a bin: they have two second differences."""
LEAST_EVIDENCE = 4.0
"""In standard errors. Few bins, less a cycle fitted to them, look steadier than they are."""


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
    """Of the cycle; 0 for none."""

    @cached_property
    def scales(self) -> tuple[Scale, Scale]:
        """A cycle is learnt from the hours, and a break is final once the new one is known."""
        turn = round(self.period / HOUR)
        window = max(HOURS.window, (2 * LEAST_CYCLES + 1) * turn)
        return Scale(HOUR, window, max(HOURS.patience, (LEAST_CYCLES + 1) * turn)), DAYS

    def add_breaks(
        self, bins: Floats, clock: Floats, ledger: Floats, since: float, searched: float
    ) -> Floats:
        """``ledger``, and the breaks after ``since`` that each scale finds given the finer ones.

        ``searched`` is the last sample of the previous search, or NaN if every scale is due.
        """
        finer, now = 0.0 if self.period else 1.0, bins.item(-1, LAST)
        for scale in self.scales:
            width = scale.width
            if searched // (EVERY * width) == now // (EVERY * width):
                break
            room = 2 * max((LEAST_BINS - 1) * width, self.duration)
            # A part of a bin is noisier than the others, and out of step with a cycle.
            share = 0.9 if self.period else 0.5
            own, whole, count, cut_off = view(
                bins, clock, width, ledger[:, WHEN].copy(), since, room, share
            )
            if not count or count < COARSER * finer:
                continue
            finer, after = count, since
            if cut_off:  # The window's first quarter was judged before, with more to its left.
                after = max(since, own.item(min(len(own), scale.window) // 4, FIRST))
            found = self._search(scale, whole, clock, whole[:, TYPICAL], ledger, after)
            ledger = self._spaced(own, ledger, found)
            if self.noise and count >= LEAST_FOR_NOISE:
                ledger = self._spaced(own, ledger, self._noise(scale, whole, clock, ledger, after))
        return ledger

    def _search(
        self, scale: Scale, bins: Floats, clock: Floats, y: Floats, ledger: Floats, since: float
    ) -> Floats:
        t, n = bins[:, TIME].copy(), len(bins)
        known = places_among(bins, ledger[:, WHEN].copy())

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

    def _noise(
        self, scale: Scale, bins: Floats, clock: Floats, ledger: Floats, since: float
    ) -> Floats:
        """A change of noise is a step in the logarithm of the bins' noise."""
        bins, logs, step = noise_logs(bins, since, float(WINDOWS * len(bins)))
        if step < math.log(NOISE_FACTOR) / 2:
            return NO_ENTRIES
        found = self._search(scale, bins, clock, logs, ledger, since)
        if not len(found):
            return found
        steps = (found[:, KIND] == LEVEL) & (np.abs(found[:, AMOUNT]) >= np.log(NOISE_FACTOR))
        found = found[steps]
        found[:, KIND], found[:, AMOUNT] = NOISE, np.exp(found[:, AMOUNT])
        return found

    def _spaced(self, bins: Floats, ledger: Floats, found: Floats) -> Floats:
        """``ledger``, and those of ``found`` that leave ``size`` samples on either side."""
        if not len(found):
            return ledger
        before = np.concatenate([[0], bins[:, COUNT].cumsum()])
        for entry in found:
            at = ledger[:, WHEN].searchsorted(entry[WHEN])
            times = np.concatenate([[-np.inf], ledger[:, WHEN], [np.inf]])[at : at + 2]
            counts = before[bins[:, FIRST].searchsorted([times[0], entry[WHEN], times[1]])]
            if np.diff(counts).min() >= self.size:
                ledger = np.insert(ledger, at, entry, axis=0)
        return ledger
