"""Dropping breaks that are ordinary for their series, which a window of samples cannot know.

``stand_out`` compares a break with the series' usual move in an hour. ``find_across`` judges the
breaks at gaps apart from the others, because a series that wanders seems to jump at every gap.
"""

import math
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from detectors._breakouts.fitting.changes import LEVEL, TREND
from detectors._breakouts.lines import COUNT
from detectors._breakouts.model import Breaks
from detectors._breakouts.preparing.spikes import select
from detectors._breakouts.tracking.bins import FIRST, HOUR, LAST, PROBES, TYPICAL, usual_move
from detectors._breakouts.tracking.state import AMOUNT, KIND
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

BEYOND = 7.0
"""How many times its median a move has to be: 4.7 σ, if moves are normal."""
NOISE_FACTOR = 1.8
"""The least change of noise that is reported."""
LEAST_HOURS = 48
"""A series has no usual move until this many of its hours have been seen."""

SIDE = 3
"""The level on either side of a gap is the median of this many values."""


@kernel
def _hourly_move(bins: Floats) -> float:
    """The median move from one hour to the next, apart from a trend; 0 if that is not known."""
    bends, count = np.empty(bins.shape[0]), 0
    for k in range(max(bins.shape[0] - PROBES, 2), bins.shape[0]):
        if HOUR < bins[k, LAST] - bins[k - 2, FIRST] < 3 * HOUR and bins[k - 1, COUNT] > 2:
            bends[count] = abs(bins[k, TYPICAL] - 2 * bins[k - 1, TYPICAL] + bins[k - 2, TYPICAL])
            count += 1
    return select(bends, count, count // 2) / math.sqrt(3.0) if count >= LEAST_HOURS else 0.0


@kernel
def stand_out(
    t: Floats, x: Floats, bins: Floats, found: Floats, places: Integers
) -> NDArray[np.bool_]:
    """Which breaks, at ``places`` of the samples, are a jump or beyond an hour's usual move.

    A turn moves by how far its lines part over the shorter of its segments, and is compared with a
    random walk over that time. What is dropped here, a search of the hours may still find.
    """
    kept, usual = np.empty(places.size, dtype=np.bool_), BEYOND * _hourly_move(bins)
    jump = 2 * BEYOND * usual_move(x, 0.5)
    for k in range(places.size):
        i, size = places[k], abs(found[k, AMOUNT])
        if found[k, KIND] == LEVEL:
            kept[k] = size >= usual or abs(x[i] - x[i - 1]) > jump
        elif found[k, KIND] == TREND:
            before, after = places[k - 1] if k else 0, places[k + 1] if k + 1 < places.size else -1
            span = min(t[i] - t[before], t[after] - t[i])
            kept[k] = size * span >= usual * math.sqrt(max(span / HOUR, 1.0))
        else:
            kept[k] = max(size, 1 / size) >= NOISE_FACTOR
    return kept


def find_across(
    t: Floats, y: Floats, find: Callable[[Integers], Breaks], known: Integers, gap: float, size: int
) -> Breaks:
    """The breaks that ``find`` finds, given ``known`` and one at each silence longer than ``gap``.

    A break at a gap stays only if ``size`` samples lie on both sides, and the move across it is
    beyond the series' usual one over as long a time.
    """
    gaps = (t[1:] - t[:-1] > gap).nonzero()[0]
    if not gaps.size:
        return find(known)
    gaps += 1
    breaks = find(np.union1d(known, gaps))
    places, room = breaks.bounds[1:-1], np.diff(breaks.bounds) >= max(size, SIDE)
    at_gap = np.isin(places, gaps) & ~np.isin(places, known)
    kept = ~at_gap
    for k in np.flatnonzero(at_gap & room[:-1] & room[1:] & (places > known.max(initial=0))):
        at = places[k]
        move = np.median(y[at : at + SIDE]) - np.median(y[at - SIDE : at])
        kept[k] = abs(move) > BEYOND * _median_move_over(t[:at], y[:at], t[at] - t[at - 1])
    return breaks.only(kept)


def _median_move_over(t: Floats, y: Floats, span: float) -> float:
    """The median size of the moves that take as long as ``span``.

    Beyond half the time that was seen, moves are taken to grow as a random walk's do.
    """
    lag = min(span, (t[-1] - t[0]) / 2)
    later = t.searchsorted(t + lag)
    pairs = later < t.size
    return float(np.median(np.abs(y[later[pairs]] - y[pairs])) * np.sqrt(span / lag))
