"""Near-best breaks in near-linear time: few candidates, and the best choice among them.

``candidates`` merges short blocks until only doubtful joints are left. From there, ``propose``
adds the best sample to cut at around each joint, and ``choose`` keeps the best subset.
All three take and return bounds: 0, the cuts, and n.

``_best_cut`` finds that sample. What two lines gain over one is what each explains of that one
line's residuals r, which follows from running sums on either side of the cut. Each side's time u
counts from its own outer end, so that a short side loses no precision.
"""

import numpy as np

from detectors._breakouts.fitting.partition import RIVALS, followed_back
from detectors._breakouts.lines import (
    FIELDS,
    LOSS,
    SLOPE,
    Fit,
    fit_line,
    fit_lines,
    joined,
    load,
    long_enough,
    store,
    typical_size,
    value_at,
    vector_sums,
)
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

Sums = tuple[float, float, float, float]
"""Σu, Σu², Σr and Σu·r."""

CHUNK = 128
"""The gain is taken every so many samples, and at each sample only where that is promising."""

BLOCK = 8
"""The fewest samples in a starting block."""

BATCH = 2048
"""How many blocks are merged at a time, so that they stay in the cache."""

ROUNDS = 8
"""The most rounds of proposing and choosing."""


@kernel
def _explained(count: float, su: float, suu: float, sr: float, sur: float) -> float:
    """The part of Σr² that a line in u accounts for."""
    return (sr * (sr * suu - 2.0 * sur * su) + count * sur * sur) / (count * suu - su * su)


@kernel
def _plus(sums: Sums, count: int, chunk: Sums, lead: float) -> Sums:
    """Add the sums of a chunk whose u counts from ``lead``."""
    su, suu, sr, sur = chunk
    return (
        sums[0] + su + count * lead,
        sums[1] + suu + (2.0 * su + count * lead) * lead,
        sums[2] + sr,
        sums[3] + sur + sr * lead,
    )


@kernel
def _workspace(longest: int) -> tuple[Floats, Floats]:
    """Scratch memory for ``_best_cut`` on up to ``longest`` samples."""
    return np.empty((longest // CHUNK + 1, 8)), np.empty((7, CHUNK))


@kernel
def _best_cut(
    t: Floats,
    y: Floats,
    line: Fit,
    stretch: tuple[int, int, int, int],
    penalty: float,
    scratch: tuple[Floats, Floats],
) -> int:
    """Where a cut gains most over ``line``, or 0 if that is not over half the ``penalty``.

    ``stretch`` is its start, the first and the last cut allowed, and its stop.
    """
    start, low, high, stop = stretch
    table, work = scratch
    first, last = t[start], t[stop - 1]
    chunks = (stop - start - 1) // CHUNK + 1
    right = 0.0, 0.0, 0.0, 0.0
    for k in range(chunks - 1, -1, -1):  # Each chunk's own sums, and those of all after it.
        begin = start + k * CHUNK
        end, time = min(begin + CHUNK, stop), t[begin]
        own = vector_sums(t, y, begin, end, time, value_at(line, time), line[SLOPE])[:4]
        table[k, 0], table[k, 1], table[k, 2], table[k, 3] = own
        table[k, 4], table[k, 5], table[k, 6], table[k, 7] = right
        right = _plus(right, end - begin, own, time - last)

    best, most = 0, penalty / 2
    left, opening = (0.0, 0.0, 0.0, 0.0), np.inf
    for k in range(chunks):
        begin = start + k * CHUNK
        end = min(begin + CHUNK, stop)
        su, suu, sr, sur = left
        own = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
        sv, svv, later, moment = table[k, 4], table[k, 5], table[k, 6], table[k, 7]
        left = _plus(left, end - begin, own, t[begin] - first)
        # Away from the ends the gain changes slowly, so a chunk's two edges vouch for it.
        closing = np.inf
        if stop - end >= CHUNK:
            closing = _explained(float(end - start), *left)
            closing += _explained(float(stop - end), sv, svv, later, moment)
        promising, opening = max(opening, closing) > most / 4, closing
        if not promising:
            continue
        times, values = t[begin:end], y[begin:end]
        n = times.size
        for i in range(n):
            back = np.uint64(n - 1 - i)
            work[0, i], work[1, i], work[2, i], work[3, i] = su, suu, sr, sur
            u, v, r = times[i] - first, times[back] - last, values[i] - value_at(line, times[i])
            su, suu, sr, sur = su + u, suu + u * u, sr + r, sur + u * r
            sv, svv = sv + v, svv + v * v
            work[4, back], work[5, back] = sv, svv
        for i in range(n):
            rest = sr - work[2, i]
            svr = moment + (sur - work[3, i]) - (last - first) * rest
            gain = _explained(
                float(begin - start + i), work[0, i], work[1, i], work[2, i], work[3, i]
            )
            work[6, i] = gain + _explained(
                float(stop - begin - i), work[4, i], work[5, i], later + rest, svr
            )
        for i in range(max(low - begin, 0), min(high + 1 - begin, n)):
            if work[6, i] > most:
                best, most = begin + i, work[6, i]
    return best


@kernel
def _merge(fits: Floats, bounds: Integers, first: int, count: int, limit: float) -> int:
    """Merge rows ``[first, count)`` pair by pair, while that costs at most ``limit``.

    Returns the new ``count``. ``bounds`` holds each row's start.
    """
    while True:
        k = kept = first
        while k < count:
            fit = load(fits, k)
            bounds[kept] = bounds[k]
            k += 1
            if k < count:
                both = joined(fit, load(fits, k))
                if both[LOSS] - fit[LOSS] - fits[k, LOSS] <= limit:
                    fit = both
                    k += 1
            store(fits, kept, fit)
            kept += 1
        if 16 * (count - kept) < count - first:  # A pass that merges little is the last.
            return kept
        count = kept


@kernel
def candidates(t: Floats, y: Floats, block: int, penalty: float) -> Integers:
    """The joints between short blocks that cost over half a penalty to remove. O(n)."""
    blocks = max(y.size // block, 1)
    bounds = np.empty(blocks + 1, dtype=np.int64)
    fits = np.empty((blocks, FIELDS))
    count = 0
    for batch in range(0, blocks, BATCH):
        first = count
        for k in range(batch, min(batch + BATCH, blocks)):
            stop = (k + 1) * block if k + 1 < blocks else y.size
            bounds[count] = k * block
            store(fits, count, fit_line(t, y, k * block, stop))
            count += 1
        # The last batch is merged together with what is left of all the others.
        count = _merge(fits, bounds, first if batch + BATCH < blocks else 0, count, penalty / 2)
    bounds[count] = y.size
    return bounds[: count + 1]


@kernel
def propose(
    t: Floats,
    y: Floats,
    size: int,
    duration: float,
    penalty: float,
    bounds: Integers,
    tried: Integers,
) -> Integers:
    """``bounds``, and the best single cut of every one, two and three segments in a row.

    These let ``choose`` add a break, move one, or put one in the place of two. Runs of
    segments that are also in ``tried`` have had their turn. O(n).
    """
    fits = fit_lines(t, y, bounds)
    longest = 0
    for k in range(1, bounds.size):
        longest = max(longest, bounds[k] - bounds[max(k - 3, 0)])
    scratch = _workspace(longest)
    cuts = np.empty(4 * bounds.size, dtype=np.int64)
    cuts[0] = 0
    total, old, unchanged = 1, 0, 0
    for k in range(bounds.size - 1):
        stop = bounds[k + 1]
        cuts[total] = stop
        total += 1
        while old < tried.size - 1 and tried[old] < bounds[k]:
            old += 1
        same = old < tried.size - 1 and tried[old] == bounds[k] and tried[old + 1] == stop
        unchanged = unchanged + 1 if same else 0
        line = load(fits, k)
        for back in range(min(3, k + 1)):
            start = bounds[k - back]
            if back:
                line = joined(load(fits, k - back), line)
            if back < unchanged or (back == 2 and 5 * (bounds[k] - bounds[k - 1]) > stop - start):
                continue
            low, high = start + size, stop - size
            while low <= high and t[low - 1] - t[start] < duration:
                low += 1
            while low <= high and t[stop - 1] - t[high] < duration:
                high -= 1
            if low > high:
                continue
            best = _best_cut(t, y, line, (start, low, high, stop), penalty, scratch)
            if not best:
                continue
            place = total
            while cuts[place - 1] > best:
                place -= 1
            if cuts[place - 1] != best:
                for later in range(total, place, -1):
                    cuts[later] = cuts[later - 1]
                cuts[place] = best
                total += 1
    return cuts[:total]


@kernel
def choose(
    t: Floats, y: Floats, size: int, duration: float, penalty: float, bounds: Integers
) -> Integers:
    """The subset of ``bounds`` with the least loss + penalty, by dynamic programming. O(n).

    As in the exact method, a live start's loss includes the best cost before it, relative to
    the last optimum. Where too many survive the pruning, the costliest is dropped. With no
    weights, columns or correlation, this is quicker than ``partition.choose``.
    """
    count = bounds.size
    fits = np.empty((count, FIELDS))
    starts = np.empty(count, dtype=np.int64)
    beaten = np.empty(count, dtype=np.int64)
    previous = np.empty(count, dtype=np.int64)
    live, least, worst = 0, 0.0, -1
    for k in range(1, count):
        stop = bounds[k]
        piece = fit_line(t, y, bounds[k - 1], stop)
        reachable = least < np.inf
        rebate = least if reachable else 0.0
        if reachable:
            store(fits, live, piece)
            fits[live, LOSS] += penalty
            starts[live], beaten[live] = k - 1, 0
            live += 1
        dropped, kept, ripe = worst, 0, 0
        least, most, previous[k] = np.inf, -np.inf, 0
        for j in range(live):
            start, since = starts[j], beaten[j]
            if j == dropped or (since and long_enough(t, since, stop, size, duration)):
                continue
            fit = load(fits, j)
            if start < k - 1:
                if reachable and not since and fit[LOSS] - rebate > penalty:
                    since = bounds[k - 1]
                fit = joined((fit[0], fit[1], fit[2], fit[3], fit[4], fit[LOSS] - rebate), piece)
            store(fits, kept, fit)
            starts[kept], beaten[kept] = start, since
            if long_enough(t, bounds[start], stop, size, duration):
                ripe += 1
                if fit[LOSS] < least:
                    least, previous[k] = fit[LOSS], start
                if fit[LOSS] >= most:
                    most, worst = fit[LOSS], kept
            kept += 1
        live = kept
        if ripe < RIVALS:
            worst = -1
    return followed_back(bounds, previous)


@kernel
def _search(
    t: Floats, y: Floats, size: int, duration: float, penalty: float, block: int
) -> Integers:
    """Make a first choice, and then add, move and drop breaks until nothing improves."""
    joints = candidates(t, y, block, penalty)
    bounds = propose(t, y, min(size, 2), 0.0, penalty, joints, joints[:1])
    if bounds.size > 2:
        bounds = choose(t, y, size, duration, penalty, bounds)
    tried = bounds[:1]
    for _ in range(ROUNDS):
        offered = propose(t, y, size, duration, penalty, bounds, tried)
        if offered.size == bounds.size and tried.size > 1:  # Chosen from, and nothing new.
            break
        tried, bounds = bounds, choose(t, y, size, duration, penalty, offered)
    return bounds


def fast_bounds(t: Floats, y: Floats, size: int, duration: float, penalty: float) -> Integers:
    """0, breaks that nearly minimise loss + penalty, and n, in O(n)."""
    return _search(t, y, size, duration, penalty, max(BLOCK, typical_size(t, size, duration) // 2))
