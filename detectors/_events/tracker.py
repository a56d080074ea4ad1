"""The special-pair index of a series that arrives in pieces."""

import numpy as np

from detectors._compile import kernel
from detectors._events.special import as_span, find_special
from detectors._events.witnesses import POSITION, TIME, VALUE, find_witnesses
from detectors._inputs import Floats, Integers, Length, as_amount, as_count, frozen

SPARE_PAIRS = 1024
"""What a piece may hold beyond its allowance per sample, so that short pieces are not capped."""

NO_PAIRS = frozen(np.empty((0, 4)))


@kernel
def _describe(witnesses: Floats, pairs: Integers) -> Floats:
    rows = np.empty((len(pairs), 4))
    for row in range(len(pairs)):
        start, end = pairs[row, 0], pairs[row, 1]
        rows[row, 0], rows[row, 1] = witnesses[TIME, start], witnesses[TIME, end]
        rows[row, 2] = witnesses[VALUE, end] - witnesses[VALUE, start]
        rows[row, 3] = witnesses[POSITION, end] - witnesses[POSITION, start]
    return rows


class IndexTracker:
    """Finds the special pairs of both directions that end in each piece of a gap-free stretch.

    A pair is within ``max_span`` if either its steps or its duration are. The state is the tail
    of samples from which a later pair can start, and obeys the rules of ``Tracker.advance``.
    """

    def __init__(self, max_span: Length, min_change: float, pairs_per_sample: int) -> None:
        self.max_span = as_span(max_span)
        self.min_change = as_amount(min_change, "min_change")
        self.pairs_per_sample = as_count(pairs_per_sample, "pairs_per_sample", least=0)

    def advance(
        self, state: Floats, times: Floats, values: Floats
    ) -> tuple[Floats, Floats, Floats, bool]:
        """Take the next piece, and return ``(state, pairs, witnesses, capped)``.

        ``pairs`` has the columns start time, end time, signed change and steps, sorted by end
        and then start. It is empty, and ``capped`` true, if it would exceed its allowance.

        ``witnesses`` has the columns time, value and position in the piece (negative in the
        tail), sorted by time. Within the bounds, the events that end at its positions from 0,
        and which of them are special, are those of the whole series.

        Takes O(tail + piece + pairs) time.
        """
        state, witnesses = find_witnesses(state, times, values, *self.max_span, self.min_change)
        state.setflags(write=False)
        if not witnesses.size:
            return state, NO_PAIRS, witnesses.T, False
        limit = self.pairs_per_sample * values.size + SPARE_PAIRS
        series = witnesses[VALUE], witnesses[TIME], witnesses[POSITION]
        pairs = find_special(*series, self.max_span, self.min_change, limit, True)
        if pairs is None:
            return state, NO_PAIRS, witnesses.T, True
        return state, _describe(witnesses, pairs), witnesses.T, False
