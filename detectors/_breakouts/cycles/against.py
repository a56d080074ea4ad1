"""Breaks against a cycle: the cycle and the breaks are fitted in turn.

A cycle may also change its shape, as when only the day shift gets busier. From such a change on,
the series departs from the old profile in the same way at every *beat*, which is the period, or
one day if the period is a week. So the departures grow, and correlate from one beat to the next.
"""

from collections.abc import Callable
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from detectors._breakouts.cycles.profiles import Cycle, baseline
from detectors._breakouts.fitting.changes import LEVEL
from detectors._breakouts.model import Breaks
from detectors._inputs import Floats, Integers

Finder = Callable[[Floats, Integers, float], Breaks]
"""From values, known breaks and the least time that a segment lasts, to breaks."""

ROUNDS = 3
"""The most rounds of fitting the cycle and the breaks in turn."""
EARLY_SHARE = 0.4
"""A change of shape would blur a profile that is learnt from all cycles. So such changes are sought
against a profile that is learnt from this first share of a segment."""
MANY_CYCLES = 15
"""With more cycles than this, a change within the early share hardly blurs the profile of all of
them, so that profile is tried first."""

GROWTH, CORRELATION, BEATS = 4.0, 0.5, 1.5
"""The least ratio of the departures' variances, their least correlation, and the fewest beats on
either side."""


def find_against(
    cycle: Cycle, t: Floats, y: Floats, find: Finder, known: Integers, beat: float
) -> tuple[Breaks, Floats]:
    """The breaks that ``find`` finds in ``y`` less its cycle, and ``y`` less its cycle.

    Changes of the cycle's shape are found first, by their ``beat``. Where breaks are still
    crowded, three within about a beat, segments have to last about as long.
    """
    reshaped: dict[int, Reshaping] = {}
    bounds = np.array([0, *known.tolist(), t.size])
    shares = [EARLY_SHARE] * ROUNDS
    if t[-1] - t[0] > MANY_CYCLES * cycle.period:
        shares.insert(0, 1.0)
    for share in shares:
        rest, profiles = cycle.removed(t, y, bounds, share)
        more = {
            start + change.place: change
            for start, stop in pairwise(bounds[known.size :].tolist() if y.ndim == 1 else ())
            if (change := _find_reshaping(t[start:stop], rest[start:stop], beat))
        }
        if not more and share == EARLY_SHARE:
            break
        reshaped, bounds = reshaped | more, np.array(sorted({*bounds.tolist(), *more}))
    fixed = bounds[1:-1]
    # Until the new shape is learnt, all that follows it departs from the usual.
    unlearnt = [(a, b) for a, b in pairwise(bounds) if a in reshaped and not cycle.is_known(t[a:b])]
    for turn in range(ROUNDS):
        if turn or reshaped:
            rest, profiles = cycle.removed(t, y, bounds)
        breaks = find(rest, fixed, 0.0)
        times = t[sorted({*breaks.bounds[1:-1].tolist()} - {*fixed.tolist()})]
        if times.size > 2 and (times[2:] - times[:-2] < 1.2 * beat).any():
            breaks = find(rest, fixed, 0.93 * beat)
        for start, stop in unlearnt:
            breaks = breaks.only((breaks.bounds[1:-1] <= start) | (breaks.bounds[1:-1] >= stop))
        if bounds.tolist() == breaks.bounds.tolist():
            break
        bounds = breaks.bounds
    else:
        rest, profiles = cycle.removed(t, y, bounds)
    for k, place in enumerate(bounds[1:-1].tolist()):
        if place in reshaped:
            breaks.kinds[k], (breaks.amounts[k], breaks.evidence[k]) = LEVEL, reshaped[place][1:]
        elif y.ndim == 1 and breaks.kinds[k] == LEVEL and place not in known:
            near = t.searchsorted([t[place] - cycle.period, t[place] + cycle.period])
            first = max(min(near[0], place - 1), bounds[k])
            stop = min(near[1], (place + bounds[k + 2] + 1) // 2)
            old = y[first:stop] - profiles[k][cycle.slots[first:stop]]
            bounds[k + 1] = first + _departure(old, place - first, abs(breaks.amounts[k]))
    return breaks._replace(bounds=bounds), rest


def _departure(y: Floats, cut: int, shift: float) -> int:
    """The first index from ``cut`` on at which ``y`` clearly leaves the level that it had before.

    Where the old and the new cycle agree, as they do at night if only the day changed, a step
    could lie anywhere.
    """
    level = np.median(y[:cut])
    away = np.flatnonzero(np.abs(y[cut:] - level) > shift / 2)
    is_clear = shift > 8 * np.median(np.abs(y[:cut] - level))
    return cut + int(away[0]) if is_clear and away.size else cut


class Reshaping(NamedTuple):
    """A change of the cycle's shape."""

    place: int
    amount: float
    """The departure that a tenth of the samples reach."""
    evidence: float


def _find_reshaping(t: Floats, rest: Floats, beat: float) -> Reshaping | None:
    """The clearest change of shape in ``rest``, a series less the profile of one of its ends."""
    low, high = t.searchsorted([t[0] + BEATS * beat, t[-1] - BEATS * beat])
    if high <= low:
        return None
    away = rest - baseline(t, rest, beat, np.array([0, t.size]))
    limit = np.partition(np.abs(away), t.size * 99 // 100)[t.size * 99 // 100]
    if not limit:
        return None
    away = np.minimum(np.maximum(away, -limit), limit) / limit
    cut, deviance, ratio = _variance_cut(away, low, high)
    if max(ratio, 1 / ratio) < GROWTH:
        return None
    loud = slice(cut, None) if ratio > 1 else slice(cut)
    times, echoes = t[loud], away[loud]
    earlier = times.searchsorted(times - 1.001 * beat).clip(0, times.size - 1)
    paired = np.abs(times - times[earlier] - beat) < 0.03 * beat
    one, other = echoes[paired], echoes[earlier[paired]]
    if one @ other <= CORRELATION * (one @ one + other @ other) / 2:
        return None

    # The baseline smears the change over a beat, so it is placed against the quiet side's level.
    first, near, far, stop = t.searchsorted(t[cut] + beat * np.array([-BEATS, -0.6, 0.6, BEATS]))
    if stop - first < 2:  # A lone sample between two gaps is its own baseline, so it seems quiet.
        return None
    quiet = rest[first : max(near, first + 1)] if ratio > 1 else rest[min(far, stop - 1) : stop]
    level = np.median(quiet)
    cut = first + _variance_cut((rest[first:stop] - level) / limit, 1, stop - first)[0]
    lower, upper = np.quantile(rest[loud] - level, [0.1, 0.9])
    amount = (upper if upper > -lower else lower) * np.sign(ratio - 1)
    return Reshaping(int(cut), float(amount), float(np.sqrt(deviance)))


def _variance_cut(y: Floats, low: int, high: int) -> tuple[int, float, float]:
    """The likeliest place in ``[low, high)`` for y² to change, the gain, and after over before."""
    sums, cuts = (y * y + 1e-12).cumsum(), np.arange(float(low), high)
    earlier, left = sums[low - 1 : high - 1], y.size - cuts
    before, after = earlier / cuts, np.maximum((sums[-1] - earlier) / left, 1e-12)
    costs = cuts * np.log(before) + left * np.log(after)
    best = int(costs.argmin())
    gain = y.size * np.log(sums[-1] / y.size) - costs[best]
    return low + best, max(float(gain), 0.0), float(after[best] / before[best])
