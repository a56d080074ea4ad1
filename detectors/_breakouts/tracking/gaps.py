"""Breaks in a series with gaps. One that wanders jumps at every gap, so a gap is judged apart."""

from collections.abc import Callable

import numpy as np

from detectors._breakouts.model import Breaks
from detectors._breakouts.tracking.usual import BEYOND
from detectors._inputs import Floats, Integers

SIDE = 3
"""The level on either side of a gap is the median of this many values."""


def find_across(
    t: Floats, y: Floats, find: Callable[[Integers], Breaks], known: Integers, gap: float, size: int
) -> Breaks:
    """What ``find`` finds given ``known``, and given a break at each silence longer than ``gap``.

    Such a break stays if ``size`` samples lie on both sides, and the move across it is beyond the
    series' usual one over as long a time.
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
        kept[k] = abs(move) > BEYOND * _usual_move(t[:at], y[:at], t[at] - t[at - 1])
    return breaks.only(kept)


def _usual_move(t: Floats, y: Floats, span: float) -> float:
    """The median one. Past half the time seen, it is taken to grow as a random walk's does."""
    lag = min(span, (t[-1] - t[0]) / 2)
    later = t.searchsorted(t + lag)
    pairs = later < t.size
    return float(np.median(np.abs(y[later[pairs]] - y[pairs])) * np.sqrt(span / lag))
