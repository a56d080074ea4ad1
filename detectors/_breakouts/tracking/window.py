"""The search for quick changes: among a tail of the past samples and the next piece."""

from bisect import bisect_left
from dataclasses import dataclass

import numpy as np

from detectors._breakouts.fitting.changes import LEVEL
from detectors._breakouts.fitting.dominant import SHORT
from detectors._breakouts.lines import typical_size
from detectors._breakouts.model import Breaks, find_breaks
from detectors._breakouts.penalised.search import Search
from detectors._breakouts.tracking.state import NO_ENTRIES, entries
from detectors._breakouts.tracking.usual import find_across
from detectors._inputs import Floats, Integers

WINDOWS = 100
"""Breaks are charged as in a series this many windows long, since each window is another chance
of a false alarm."""


def _index_before(t: Floats, stop: int, samples: int, duration: float) -> int:
    """The last index that is ``samples`` and ``duration`` before ``stop``, or else 0."""
    index = max(stop - samples, 0)
    if duration and index:
        index = min(index, max(int(t.searchsorted(t[stop - 1] - duration, "right")) - 1, 0))
    return index


def _is_early(t: Floats, x: Floats, cut: int, size: int, duration: float) -> bool:
    """Whether ``cut``, near the end, stands in for a jump that is too late to be a break yet."""
    if t.size - cut >= 3 * size and t[-1] - t[cut] >= 3 * duration:
        return False
    jump = cut + int(np.abs(x[cut:] - x[cut - 1 : -1]).argmax())
    return bool(t.size - jump < size or t[-1] - t[jump] < duration)


@dataclass(frozen=True)
class WindowSearch:
    """The tail holds ``context`` samples, and at least four times the least segment. A break is
    final once half a tail follows it."""

    search: Search
    context: int
    noise: bool
    max_gap: float

    def tail_start(self, t: Floats) -> int:
        return _index_before(t, t.size, self.context, 4 * self.search.duration)

    def find(self, t: Floats, x: Floats, final: Floats, cut_off: int, opening: bool) -> Floats:
        """The breaks after those at the times ``final``.

        ``cut_off`` is the size of the tail if its segment began before it, and otherwise 0.
        ``opening`` says that the window holds the whole stretch so far.
        """
        search, context, n = self.search, self.context, t.size
        if not search.has_room(t):
            return NO_ENTRIES
        known = t.searchsorted(final[final.searchsorted(t[0], "right") :])
        is_young = n <= context // 2
        horizon = 0 if is_young else WINDOWS * n
        # What precedes a final break only shows the noise, and more than a tail is not needed.
        if skipped := bisect_left(known, n - context):
            start = known.item(skipped - 1)
            t, x, known, n = t[start:], x[start:], known[skipped:] - start, n - start
        if not search.is_automatic:
            breaks = search.described(t, x, search.bounds(t - t[0], x.copy(), is_young))
        else:
            breaks = self._model(t, x, known, horizon)
            if opening and n > SHORT:
                # This may be all that there ever is, so large steps count as in a whole series.
                whole = self._model(t, x, breaks.bounds[1:-1], 0)
                given = np.isin(whole.bounds[1:-1], breaks.bounds)
                whole.kinds[given], whole.amounts[given] = breaks.kinds, breaks.amounts
                large = (whole.kinds == LEVEL) & (np.abs(whole.amounts) > x.std() / 2)
                breaks = whole.only(given | large)
        places = breaks.bounds[1:-1].tolist()
        if len(places) == known.size:
            return NO_ENTRIES
        # The tail's first quarter was judged before, with more samples to its left.
        judged = _index_before(t, cut_off, context - context // 4, 3 * search.duration)
        first = bisect_left(places, max(known.item(-1) + 1 if known.size else 0, judged))
        if not is_young and _is_early(t, x, places[-1], search.size, search.duration):
            places.pop()  # Rather no break yet than one at the wrong sample.
        # The model has to see a whole tail before it knows the noise.
        noise_is_known = n > context or not search.is_automatic
        last_final = _index_before(t, n, context // 2, 2 * search.duration) if noise_is_known else 0
        return entries(breaks, t, last_final)[first : len(places)]

    def _model(self, t: Floats, x: Floats, known: Integers, horizon: int) -> Breaks:
        least = self.search.size, self.search.duration

        def find(given: Integers) -> Breaks:
            return find_breaks(t, x, *least, noise=self.noise, horizon=horizon, known=given)

        return find_across(t, x, find, known, self.max_gap, typical_size(t, *least))
