"""Breakouts of a series that arrives in pieces."""

import numpy as np

from detectors._breakouts.lines import (
    COUNT,
    FIELDS,
    LARGEST,
    SLOPE,
    TIME,
    fit_line,
    fit_lines,
    joined,
    load,
    long_enough,
    store,
    value_at,
)
from detectors._breakouts.search import Search
from detectors._breakouts.segments import FIGURES, describe, drop_minor
from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats, Integers, Length, as_amount, as_count

# The state: the fit of the present segment's samples before the tail (all 0 if none), when that
# segment began, the previous line's slope and value there (NaN if none), the tail's first time,
# then the tail's times and its values. Other times count from the tail's first.
BEGAN, SLOPE_BEFORE, VALUE_BEFORE, ORIGIN, TAIL = range(FIELDS, FIELDS + 5)

WINDOWS = 100
"""The automatic penalty is that of a series this many windows long, since each window is
another chance of a false alarm."""


@kernel
def _window(state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, Floats]:
    """The state's numbers before the tail, and the times and values of tail and piece."""
    head = np.empty(TAIL)
    for k in range(TAIL):
        head[k] = state[k] if state.size else 0.0
    if not state.size:
        head[SLOPE_BEFORE], head[VALUE_BEFORE], head[ORIGIN] = np.nan, np.nan, times[0]
    tail = max(state.size - TAIL, 0) // 2
    t, x = np.empty(tail + times.size), np.empty(tail + times.size)
    for i in range(tail):
        t[i], x[i] = state[TAIL + i], state[TAIL + tail + i]
    origin = head[ORIGIN]
    for i in range(times.size):
        t[tail + i], x[tail + i] = times[i] - origin, min(max(values[i], -LARGEST), LARGEST)
    return head, t, x


@kernel
def _back(t: Floats, stop: int, samples: int, duration: float) -> int:
    """The last index that is ``samples`` and ``duration`` before ``stop``, or else 0."""
    index = max(stop - samples, 0)
    while index and t[stop - 1] - t[index] < duration:
        index -= 1
    return index


@kernel
def _is_early(t: Floats, x: Floats, cut: int, size: int, duration: float) -> bool:
    """Whether ``cut``, near the end, stands in for a jump that is too late to be a break yet."""
    if long_enough(t, cut, t.size, 3 * size, 3 * duration):
        return False
    jump, largest = cut, 0.0
    for i in range(cut, t.size):
        if abs(x[i] - x[i - 1]) > largest:
            jump, largest = i, abs(x[i] - x[i - 1])
    return not long_enough(t, jump, t.size, size, duration)


@inline_kernel
def _fit_window(
    head: Floats, t: Floats, x: Floats, bounds: Integers, tail: int, context: int, duration: float
) -> tuple[Integers, Floats]:
    """The bounds without those at a cut-off left edge, and their fits, the first one whole."""
    if head[COUNT]:
        # The tail's first quarter was judged before, with more samples to its left.
        edge = _back(t, tail, context - context // 4, 3 * duration)
        while bounds[1] < edge:
            bounds = bounds[1:]
        bounds[0] = 0
    fits = fit_lines(t, x, bounds)
    if head[COUNT]:
        earlier = head[0], head[1], head[2], head[3], head[4], head[5]
        store(fits, 0, joined(earlier, load(fits, 0)))
    return bounds, fits


@inline_kernel
def _settle(
    head: Floats,
    t: Floats,
    x: Floats,
    bounds: Integers,
    fits: Floats,
    rows: Floats,
    context: int,
    duration: float,
) -> tuple[Floats, int]:
    """The next state and the number of final rows. Turns the rows' times into epoch times."""
    n = t.size
    horizon = _back(t, n, context // 2, 2 * duration)
    settled = 0
    while bounds[settled + 1] <= horizon:
        settled += 1
    start = bounds[settled]
    first = max(start, _back(t, n, context, 4 * duration))
    earlier = head[0], head[1], head[2], head[3], head[4], head[5]
    if settled:
        earlier = 0.0, 0.0, 0.0, 0.0, 0.0, 0.0
        head[BEGAN], head[SLOPE_BEFORE] = t[start], fits[settled - 1, SLOPE]
        head[VALUE_BEFORE] = value_at(load(fits, settled - 1), t[start])
    if first > start:
        leaving = fit_line(t, x, start, first)
        earlier = joined(earlier, leaving) if earlier[COUNT] else leaving
    tail, shift = n - first, t[first]
    state = np.empty(TAIL + 2 * tail)
    for k in range(TAIL):
        state[k] = earlier[k] if k < FIELDS else head[k]
    if earlier[COUNT]:
        state[TIME] -= shift
    state[BEGAN] -= shift
    state[ORIGIN] += shift
    for i in range(tail):
        state[TAIL + i], state[TAIL + tail + i] = t[first + i] - shift, x[first + i]
    for k in range(rows.shape[0]):
        rows[k, 0] += head[ORIGIN]
        rows[k, 1] += head[ORIGIN]
    return state, settled


@kernel
def _conclude(
    head: Floats,
    t: Floats,
    x: Floats,
    bounds: Integers,
    piece: int,
    size: int,
    duration: float,
    context: int,
    min_shift: float,
    min_slope_change: float,
) -> tuple[Floats, Floats, int]:
    """What ``advance`` returns, given the window's bounds."""
    last = bounds.size - 2
    if last and t.size > context // 2 and _is_early(t, x, bounds[last], size, duration):
        bounds[last] = t.size  # Rather no break yet than one at the wrong sample.
        bounds = bounds[: last + 1]
    bounds, fits = _fit_window(head, t, x, bounds, t.size - piece, context, duration)
    bounds, fits = drop_minor(t, bounds, fits, min_shift, min_slope_change)
    rows = describe(t, bounds, fits, head[BEGAN], head[SLOPE_BEFORE], head[VALUE_BEFORE])
    state, settled = _settle(head, t, x, bounds, fits, rows, context, duration)
    return state, rows, settled


class BreakoutTracker:
    """Trend segments that tile a stretch, found in a window: a tail of the past and the piece.

    The tail holds ``context`` samples, and at least four times ``min_size``, but starts no
    earlier than the last settled break. A break is settled once half a tail follows it; later
    ones are decided again with the next piece. A row is always the least-squares line of its
    whole segment, however far that reaches back. Slopes are per microsecond.
    """

    columns: tuple[str, ...] = ("start_time", "end_time", "samples", *FIGURES)

    def __init__(
        self,
        min_size: Length,
        penalty: float | None = None,
        method: str = "fast",
        context: int = 500,
        min_shift: float = 0.0,
        min_slope_change: float = 0.0,
    ) -> None:
        self.search = Search.checked(min_size, penalty, method)
        self.context = max(as_count(context, "context"), min(4 * self.search.size, 2**62))
        self.minimums = (
            as_amount(min_shift, "min_shift"),
            as_amount(min_slope_change, "min_slope_change"),
        )

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, as ``Tracker.advance`` describes. O(context + piece) if fast."""
        context, size, duration = self.context, self.search.size, self.search.duration
        head, t, x = _window(state, times, values)
        young = t.size <= context // 2
        bounds = self.search.bounds(t, x.copy(), 0 if young else WINDOWS * t.size)
        state, rows, settled = _conclude(
            head, t, x, bounds, times.size, size, duration, context, *self.minimums
        )
        state.flags.writeable = False
        return state, rows, settled
