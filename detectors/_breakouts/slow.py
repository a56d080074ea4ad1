"""The searches for slow changes: the automatic model, run on a series' hourly and daily bins."""

from dataclasses import dataclass
from datetime import tzinfo
from typing import NamedTuple

import numpy as np

from detectors._breakouts.against import find_against
from detectors._breakouts.bins import DAY, FIRST, HOUR, JITTER, LAST, TYPICAL, merge
from detectors._breakouts.cycles import LEAST_CYCLES, Cycle
from detectors._breakouts.gaps import find_across
from detectors._breakouts.ledger import (
    AMOUNT,
    EVIDENCE,
    KIND,
    LEVEL,
    NO_ENTRIES,
    NOISE,
    WHEN,
    entries,
)
from detectors._breakouts.lines import COUNT, TIME
from detectors._breakouts.model import Breaks, find_breaks
from detectors._breakouts.usual import NOISE_FACTOR
from detectors._breakouts.window import WINDOWS
from detectors._inputs import Floats, Integers
from detectors._local_time import clock_changes

LEAST_BINS = 5
"""In a segment."""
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
    zone: tzinfo | None

    def clock(self, t: Floats) -> Floats:
        """What the local clock shows at these rising times."""
        if self.zone is None or not t.size:
            return t.copy()
        changes = clock_changes(self.zone, t[0], t[-1])
        return t + changes[1::2][changes[::2].searchsorted(t, "right") - 1]

    @property
    def scales(self) -> tuple[Scale, Scale]:
        """A cycle is learnt from the hours, and a break is final once the new one is known."""
        turn = round(self.period / HOUR)
        window = max(HOURS.window, (2 * LEAST_CYCLES + 1) * turn)
        return Scale(HOUR, window, max(HOURS.patience, (LEAST_CYCLES + 1) * turn)), DAYS

    def add_breaks(self, bins: Floats, ledger: Floats, since: float, searched: float) -> Floats:
        """``ledger``, and the breaks after ``since`` that each scale finds given the finer ones.

        ``searched`` is the last sample of the previous search, or NaN if every scale is due.
        """
        finer = 0.0 if self.period else 1.0
        for scale in self.scales:
            if searched // (EVERY * scale.width) == bins[-1, LAST] // (EVERY * scale.width):
                break
            # Older bins are wider, and belong to the next scale.
            wide = np.flatnonzero(bins[:, LAST] - bins[:, FIRST] > 1.1 * scale.width)
            own = bins[wide[-1] + 1 if wide.size else 0 :]
            if len(own) < 2 * LEAST_BINS or not self._has_room(scale, own, ledger, since):
                continue
            own = merge(own, self.clock(own[:, FIRST]) // scale.width, ledger[:, WHEN].copy())
            count = _middle(own[:, COUNT])
            if count < COARSER * finer:
                continue
            finer, spans = count, own[:, LAST] - own[:, FIRST]
            # A part of a bin is noisier than the others, and out of step with a cycle.
            whole = own[spans >= (0.9 if self.period else 0.5) * _middle(spans)]
            after = since
            if wide.size:  # The window's first quarter was judged before, with more to its left.
                after = max(since, own[min(len(own), scale.window) // 4, FIRST])
            found = self._search(scale, whole, whole[:, TYPICAL].copy(), ledger, after)
            ledger = self._spaced(own, ledger, found)
            if self.noise and count >= LEAST_FOR_NOISE:
                ledger = self._spaced(own, ledger, self._noise(scale, whole, ledger, after))
        return ledger

    def _has_room(self, scale: Scale, bins: Floats, ledger: Floats, since: float) -> bool:
        """Whether some segment that is open is long enough to cut at this scale."""
        times = ledger[:, WHEN]
        edges = np.concatenate(
            [[max(since, bins[0, FIRST])], times[times > since], bins[-1:, LAST]]
        )
        return bool(np.diff(edges).max() >= 2 * max((LEAST_BINS - 1) * scale.width, self.duration))

    def _search(
        self, scale: Scale, bins: Floats, y: Floats, ledger: Floats, since: float
    ) -> Floats:
        t, n = bins[:, TIME].copy(), len(bins)
        known: Integers = np.unique(bins[:, FIRST].searchsorted(ledger[:, WHEN]))
        known = known[(known > 0) & (known < n)]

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
            slots = self.clock(bins[:, FIRST]) % self.period // scale.width
            cycle = Cycle(self.period, slots.astype(np.int64))
            if not cycle.is_known(t):
                return NO_ENTRIES
            breaks, _ = find_against(
                cycle, t, y, find, known, DAY if scale.width < DAY else self.period
            )
        else:
            breaks = find(y, known, 0.0)
        places = breaks.bounds[1:-1]
        found = entries(breaks, bins[:, FIRST], n - scale.patience)
        new = (found[:, WHEN] > since) & ~np.isin(places, known)
        return found[new & (found[:, EVIDENCE] >= LEAST_EVIDENCE)]

    def _noise(self, scale: Scale, bins: Floats, ledger: Floats, since: float) -> Floats:
        """A change of noise is a step in the logarithm of the bins' noise."""
        bins = bins[~np.isnan(bins[:, JITTER])]
        noise = bins[:, JITTER]
        if len(bins) < 2 * LEAST_BINS or not noise.any():
            return NO_ENTRIES
        floor = max(_middle(noise[noise > 0]) / 20, 2.0**-40 * _middle(np.abs(bins[:, TYPICAL])))
        logs = np.log(noise + floor)
        if _largest_step(logs[bins[:, FIRST] >= since]) < np.log(NOISE_FACTOR) / 2:
            return NO_ENTRIES
        found = self._search(scale, bins, logs, ledger, since)
        steps = (found[:, KIND] == LEVEL) & (np.abs(found[:, AMOUNT]) >= np.log(NOISE_FACTOR))
        found = found[steps]
        found[:, KIND], found[:, AMOUNT] = NOISE, np.exp(found[:, AMOUNT])
        return found

    def _spaced(self, bins: Floats, ledger: Floats, found: Floats) -> Floats:
        """``ledger``, and those of ``found`` that leave ``size`` samples on either side."""
        before = np.concatenate([[0], bins[:, COUNT].cumsum()])
        for entry in found:
            at = ledger[:, WHEN].searchsorted(entry[WHEN])
            times = np.concatenate([[-np.inf], ledger[:, WHEN], [np.inf]])[at : at + 2]
            counts = before[bins[:, FIRST].searchsorted([times[0], entry[WHEN], times[1]])]
            if np.diff(counts).min() >= self.size:
                ledger = np.insert(ledger, at, entry, axis=0)
        return ledger


def _largest_step(y: Floats) -> float:
    """The most that two means of ``LEAST_BINS`` in a row differ by."""
    sums = np.concatenate([[0], y.cumsum()])
    means = (sums[LEAST_BINS:] - sums[:-LEAST_BINS]) / LEAST_BINS
    return float(np.ptp(means)) if means.size else 0.0


def _middle(numbers: Floats) -> float:
    return float(np.partition(numbers, numbers.size // 2)[numbers.size // 2])
