"""What a series usually does at each phase of a cycle, so that breaks can be sought in the rest.

The model is value = baseline + profile + noise. The baseline is the mean over one period, within a
segment. The profile has one number for each slot of the cycle, and they sum to 0.
"""

from functools import cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from detectors._breakouts.preparing.spikes import select
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

LEAST_CYCLES = 3
"""With fewer, a change in one cycle could not be told from the usual."""

CLIP = 4.0
"""In a slot's mean, no value counts as further than this many median deviations from its median."""


QUIET = 4
"""A slot with less noise than the loud ones by this factor is dithered."""

SPARSE = 8
"""With more slots than this for each sample, a cycle numbers only the slots that hold a sample."""


class Cycle(NamedTuple):
    period: float
    slots: Integers
    """For each sample, the part of the cycle that it is in."""
    is_sparse: bool = False
    """Whether most slots hold no sample, as when quick bursts lie between long gaps."""

    @classmethod
    def of(cls, t: Floats, period: float) -> "Cycle":
        """A slot for each sample of a period, or more if the samples fall between those."""
        steps = period / float(np.median(np.diff(t)))
        turns = (t - t[0]) / period
        count = max(round(steps), 1)
        if np.abs(turns * count - np.rint(turns * count)).max() > 0.01:
            count = max(count, min(8 * count, t.size // 16))
        slots = np.rint(turns * count).astype(np.int64) % count
        if slots.max() > SPARSE * t.size:
            return cls(period, np.unique(slots, return_inverse=True)[1], is_sparse=True)
        return cls(period, slots)

    def is_known(self, t: Floats) -> bool:
        """Whether samples at these times span enough cycles to give a profile."""
        return t.size > 1 and (t[-1] - t[0]) * t.size >= LEAST_CYCLES * self.period * (t.size - 1.5)

    def _profiles(self, t: Floats, y: Floats, bounds: Integers, share: float) -> list[Floats]:
        """Each segment's profile, by slot, from the first ``share`` of its time if that is enough.

        A change may alter the cycle's shape. So a segment that is long enough has a profile of its
        own, and a shorter one takes that of the last long one, or else of the next. O(n).
        """
        slots, count = self.slots, int(self.slots.max()) + 1
        common, own = cache(lambda: _profile(t, y, slots, count, self.period, bounds)), {}
        for start, stop in pairwise(bounds.tolist()):
            if (bounds.size > 2 or share < 1) and self.is_known(t[start:stop]):
                span = max(share * (t[stop - 1] - t[start]), LEAST_CYCLES * self.period)
                part = slice(start, min(t.searchsorted(t[start] + span, "right"), stop))
                whole = np.array([0, part.stop - start])
                profile = _profile(t[part], y[part], slots[part], count, self.period, whole)
                unseen = np.isnan(profile)
                own[start] = np.where(unseen, common(), profile) if unseen.any() else profile
        profiles = [next(iter(own.values())) if own else common()]
        for start in bounds[:-1].tolist():
            profiles.append(own.get(start, profiles[-1]))
        return profiles[1:]

    def removed(
        self, t: Floats, y: Floats, bounds: Integers, share: float = 1.0
    ) -> tuple[Floats, list[Floats]]:
        """``y`` less its profiles, and those of its first column."""
        parts, columns = [self.slots[a:b] for a, b in pairwise(bounds.tolist())], []
        for column in y.reshape(t.size, -1).T[::-1]:
            profiles = self._profiles(t, np.ascontiguousarray(column), bounds, share)
            usual = [profile[slots] for profile, slots in zip(profiles, parts, strict=True)]
            columns.append(self._evened(t, column - np.concatenate(usual)))
        return columns[0] if y.ndim == 1 else np.column_stack(columns[::-1]), profiles

    def _evened(self, t: Floats, rest: Floats) -> Floats:
        """With dither where a slot is far quieter than others, as the hours when a machine is off.

        Those would vouch for the least wobble of the profile. A time always gets the same dither.
        """
        if self.is_sparse:  # Too little of the cycle was seen to call any part of it quiet.
            return rest
        moves = np.abs(rest[1:] - rest[:-1])
        sizes = np.concatenate([moves[:1], np.minimum(moves[1:], moves[:-1]), moves[-1:]])
        sizes = np.minimum(sizes, _quantile(sizes, 0.98))
        # The smaller of a sample's two moves is on average 0.72 σ of white noise.
        sigmas = np.bincount(self.slots, sizes) / np.maximum(np.bincount(self.slots), 1) / 0.72
        loud = _quantile(sigmas, 0.85)
        quiet = (sigmas < loud / QUIET)[self.slots]
        if quiet.any():
            rest[quiet] += 0.8 * loud * _dither(t[quiet])
        return rest


def _quantile(numbers: Floats, share: float) -> float:
    """Numpy's "lower" one, which takes ten times as long for a few hundred numbers."""
    rank = int(share * (numbers.size - 1))
    return np.partition(numbers, rank).item(rank)


def _dither(t: Floats) -> Floats:
    """Noise of variance 1, nearly normal: the sum of four parts of a hash of each time."""
    bits = t.view(np.uint64)
    for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)):
        bits = (bits ^ bits >> np.uint64(shift)) * np.uint64(factor)
    return np.sqrt(3) * (bits.view(np.uint16).reshape(-1, 4).sum(axis=1) / 65535 - 2)


@kernel
def baseline(t: Floats, y: Floats, period: float, bounds: Integers) -> Floats:
    """The mean over the period around each sample; near a segment's ends, its first or last.

    The sums run afresh from each period's start, so that a huge value spoils only its neighbours.
    """
    means = np.empty(y.size)
    for k in range(bounds.size - 1):
        start, stop = bounds[k], bounds[k + 1]
        step = (t[stop - 1] - t[start]) / max(stop - start - 1, 1)
        low = high = fresh = start
        total = 0.0
        for i in range(start, stop):
            opens = max(min(t[i] - period / 2, t[stop - 1] + step - period), t[start]) - step / 4
            while high < stop and (t[high] < opens + period or high <= i):
                total, high = total + y[high], high + 1
            while t[low] < opens and low < i:
                total, low = total - y[low], low + 1
            if low >= fresh:
                total, fresh = 0.0, high
                for j in range(low, high):
                    total += y[j]
            means[i] = total / (high - low)
    return means


@kernel
def _profile(
    t: Floats, y: Floats, slots: Integers, count: int, period: float, bounds: Integers
) -> Floats:
    """Baseline and profile, fitted in turn. A slot with no sample is NaN."""
    profile, rest = np.empty(count), np.empty(y.size)
    by_slot, work, middles = np.empty(y.size), np.empty(y.size), np.empty(count)
    ends, places = np.empty(count + 1, dtype=np.int64), np.empty(y.size, dtype=np.int64)
    for slot in range(count + 1):
        ends[slot] = 0
    for i in range(y.size):  # Each sample's place among those of its slot.
        places[i] = ends[slots[i] + 1]
        ends[slots[i] + 1] += 1
    for slot in range(count):
        ends[slot + 1], profile[slot] = ends[slot + 1] + ends[slot], 0.0
    for _ in range(3):
        for i in range(y.size):
            rest[i] = y[i] - profile[slots[i]]
        level = baseline(t, rest, period, bounds)
        for i in range(y.size):
            by_slot[ends[slots[i]] + places[i]] = y[i] - level[i]
        for slot in range(count):
            first, size = ends[slot], ends[slot + 1] - ends[slot]
            middles[slot] = select(by_slot[first:], size, size // 2) if size else np.nan
            for i in range(first, first + size):
                work[i] = rest[i] = abs(by_slot[i] - middles[slot])
        # The upper quartile, since a third of the deviations are 0 where there are three cycles.
        usual = select(rest, y.size, 3 * y.size // 4)
        total = filled = 0.0
        for slot in range(count):
            first, size = ends[slot], ends[slot + 1] - ends[slot]
            profile[slot] = np.nan
            if size:
                reach, pull = CLIP * max(select(work[first:], size, size // 2), usual / 2), 0.0
                for i in range(first, first + size):
                    pull += min(max(by_slot[i] - middles[slot], -reach), reach)
                profile[slot] = middles[slot] + pull / size
                total, filled = total + profile[slot], filled + 1
        for slot in range(count):
            profile[slot] -= total / filled
    return profile
