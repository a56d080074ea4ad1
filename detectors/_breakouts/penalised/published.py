"""The recurrence of the article "Time series Breakout Detection", flaws included."""

import numpy as np

from detectors._breakouts.lines import FIELDS, LOSS, begin, extend_all, long_enough
from detectors._breakouts.penalised.exact import WORK_PER_CALL, trace
from detectors._compile import kernel
from detectors._inputs import Floats, Integers


@kernel
def _advance(
    t: Floats,
    y: Floats,
    size: int,
    duration: float,
    beta: float,
    fits: Floats,
    tallies: Floats,
    previous: Integers,
    first: int,
    last: int,
) -> None:
    """Take in samples ``[first, last)``. Column k of ``fits`` is the line from k to the present."""
    losses = fits[LOSS]
    scores, breaks, last_losses = tallies[0], tallies[1], tallies[2]
    for newest in range(first, last):
        extend_all(fits, newest, t[newest], y[newest], 0.0)
        begin(fits, newest, t[newest], y[newest], 0.0)
        stop = newest + 1
        for cut in range(size, stop - size + 1):
            if t[cut - 1] - t[0] < duration or not long_enough(t, cut, stop, size, duration):
                continue
            start = previous[cut]
            # last_losses is 0 for a first segment, and the first break pays no beta.
            gain = losses[start] - last_losses[cut] - losses[cut]
            score = gain * (cut - start) * (stop - cut) / (stop - start) ** 2 - breaks[cut] * beta
            score += scores[cut]
            if score > scores[stop]:
                scores[stop], breaks[stop] = score, breaks[cut] + 1
                previous[stop], last_losses[stop] = cut, losses[cut]


def published_bounds(t: Floats, y: Floats, size: int, duration: float, beta: float) -> Integers:
    """0, the article's breaks, and n, in O(n²)."""
    fits, tallies = np.empty((FIELDS, y.size)), np.zeros((3, y.size + 1))
    previous = np.zeros(y.size + 1, dtype=np.int64)
    step = WORK_PER_CALL // y.size + 1
    for first in range(0, y.size, step):
        last = min(first + step, y.size)
        _advance(t, y, size, duration, beta, fits, tallies, previous, first, last)
    return trace(previous)
