"""The best breaks, by dynamic programming with pruning (PELT)."""

import numpy as np

from detectors._breakouts.lines import FIELDS, LOSS, begin, extend_all, long_enough
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

WORK_PER_CALL = 50_000_000
"""Line updates after which a quadratic kernel returns, so that Python sees a Ctrl-C."""

PRUNE_EVERY = 16


@kernel
def _advance(
    t: Floats,
    y: Floats,
    size: int,
    duration: float,
    penalty: float,
    fits: Floats,
    links: Integers,
    progress: Integers,
    work: int,
) -> None:
    """Go on from ``progress`` for about ``work`` updates.

    Each live start has a line up to the present, whose loss includes the best cost before
    that start. Costs are relative to the last optimum, so a wild value blurs no later choice.
    The first ``ripe`` starts are far enough back to begin a segment.
    """
    previous, starts, beaten = links[0], links[1], links[2]
    costs = fits[LOSS]
    stop, live, ripe, best = progress[0], progress[1], progress[2], progress[3]
    while stop < y.size and work > 0:
        extend_all(fits, live, t[stop], y[stop], costs[best] if ripe else 0.0)
        if ripe or not stop:
            begin(fits, live, t[stop], y[stop], penalty)
            starts[live], beaten[live] = stop, 0
            live += 1
        stop += 1
        work -= live
        while ripe < live and long_enough(t, starts[ripe], stop, size, duration):
            ripe += 1
        # Counting compiles to vector code, searching does not, and the best seldom changes.
        least, better = costs[best], 0
        for k in range(ripe):
            better += costs[k] < least
        if better:
            for k in range(ripe):
                if costs[k] < least:
                    least, best = costs[k], k
        previous[stop] = starts[best]
        if ripe and stop % PRUNE_EVERY == 0 and stop < y.size:
            # A start that loses to a break here loses for ever, but only from the moment
            # when the segment after that break is long enough.
            kept = 0
            for k in range(live):
                if k != best and beaten[k] and long_enough(t, beaten[k], stop, size, duration):
                    continue
                if not beaten[k] and costs[k] > least + penalty:
                    beaten[k] = stop
                if kept < k:
                    starts[kept], beaten[kept] = starts[k], beaten[k]
                    for field in range(FIELDS):
                        fits[field, kept] = fits[field, k]
                    if k == best:
                        best = kept
                kept += 1
            ripe -= live - kept
            live = kept
    progress[0], progress[1], progress[2], progress[3] = stop, live, ripe, best


def trace(previous: Integers) -> Integers:
    """The bounds of the segments, given where the last one starts for every stop."""
    bounds = [previous.size - 1]
    while bounds[-1]:
        bounds.append(int(previous[bounds[-1]]))
    return np.array(bounds[::-1], dtype=np.int64)


def exact_bounds(t: Floats, y: Floats, size: int, duration: float, penalty: float) -> Integers:
    """0, the breaks that minimise loss + penalty, and n. Quadratic in the longest segment."""
    fits = np.empty((FIELDS, y.size))
    links = np.zeros((3, y.size + 1), dtype=np.int64)
    progress = np.zeros(4, dtype=np.int64)
    while progress[0] < y.size:
        _advance(t, y, size, duration, penalty, fits, links, progress, WORK_PER_CALL)
    return trace(links[0])
