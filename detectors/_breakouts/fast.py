"""Near-best breaks in near-linear time: few candidates, and the best choice among them.

``candidates`` merges short blocks until only doubtful joints are left. From there, ``propose``
adds the best sample to cut at around each joint, and ``choose`` keeps the best subset.
All three take and return bounds: 0, the cuts, and n.
"""

import numpy as np

from detectors._breakouts.lines import (
    FIELDS,
    LOSS,
    Fit,
    fit_line,
    fit_lines,
    joined,
    load,
    long_enough,
    store,
    value_at,
)
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

BLOCK = 4
"""The fewest samples in a starting block."""

RIVALS = 12
"""How many starts of the present segment ``choose`` follows, which keeps it linear."""

ROUNDS = 8
"""The most rounds of proposing and choosing. Two or three are usual."""

UNTRIED = np.zeros(1, dtype=np.int64)


@kernel
def candidates(t: Floats, y: Floats, size: int, duration: float, penalty: float) -> Integers:
    """Merge neighbours, pair by pair, while that costs under half a penalty. O(n)."""
    n = y.size
    block = max(BLOCK, max(size, int(duration / (t[n - 1] - t[0]) * n)) // 4)
    count = max(n // block, 1)
    bounds = np.empty(count + 1, dtype=np.int64)
    for k in range(count):
        bounds[k] = k * block
    bounds[count] = n
    fits = fit_lines(t, y, bounds)
    while True:
        k = kept = 0
        while k < count:
            fit = load(fits, k)
            bounds[kept] = bounds[k]
            k += 1
            if k < count:
                both = joined(fit, load(fits, k))
                if both[LOSS] - fit[LOSS] - fits[k, LOSS] <= penalty / 2:
                    fit = both
                    k += 1
            store(fits, kept, fit)
            kept += 1
        bounds[kept] = n
        if 16 * (count - kept) < count:  # Passes that merge little are not worth their time.
            return bounds[: kept + 1]
        count = kept


@kernel
def _add_gains(
    t: Floats, y: Floats, line: Fit, first: int, last: int, step: int, gains: Floats
) -> None:
    """What a line of their own saves on the samples from ``first`` to each later one.

    The saving goes to the cut on the far side of that sample. ``step`` is 1 or -1.
    """
    count = su = suu = sr = sur = 0.0
    origin, far = t[first], (step + 1) // 2
    for k in range((last - first) * step):
        i = first + k * step
        time = t[np.uint64(i)]
        u, r = time - origin, y[np.uint64(i)] - value_at(line, time)
        count += 1.0
        su += u
        suu += u * u
        sr += r
        sur += u * r
        saving = sr * (sr * suu - 2.0 * sur * su) + count * sur * sur
        gains[np.uint64(i + far)] += saving / (count * suu - su * su)


@kernel
def propose(
    t: Floats, y: Floats, size: int, duration: float, bounds: Integers, tried: Integers
) -> Integers:
    """``bounds``, and the best single cut of every one, two and three segments in a row.

    These let ``choose`` add a break, move one, or put one in the place of two. Runs of
    segments that are also in ``tried`` have had their turn. O(n).
    """
    n = y.size
    fits = fit_lines(t, y, bounds)
    gains = np.empty(n + 1)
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
            if back < unchanged or (back == 2 and 3 * (bounds[k] - bounds[k - 1]) > stop - start):
                continue
            low, high = start + size, stop - size
            while low <= high and t[low - 1] - t[start] < duration:
                low += 1
            while low <= high and t[stop - 1] - t[high] < duration:
                high -= 1
            if low > high:
                continue
            for cut in range(np.uint64(start), np.uint64(stop + 1)):
                gains[cut] = 0.0
            for step in range(-1, 2, 2):
                first, last = (start, high) if step > 0 else (stop - 1, low - 1)
                _add_gains(t, y, line, first, last, step, gains)
            best, most = low, -1.0
            for cut in range(np.uint64(low), np.uint64(high + 1)):
                if gains[cut] > most:
                    best, most = np.int64(cut), gains[cut]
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
    the last optimum. Where too many survive the pruning, the costliest is dropped.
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
                fit = joined((*fit[:LOSS], fit[LOSS] - rebate), piece)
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
    k = place = count - 1
    while k:
        starts[place] = bounds[k]
        k, place = previous[k], place - 1
    starts[place] = 0
    return starts[place:]


def rough_bounds(t: Floats, y: Floats, size: int, duration: float, penalty: float) -> Integers:
    """A first choice, whose clear breaks are already at the right sample."""
    joints = candidates(t, y, size, duration, penalty)
    return choose(t, y, size, duration, penalty, propose(t, y, 2, 0.0, joints, UNTRIED))


def polished(
    t: Floats, y: Floats, size: int, duration: float, penalty: float, bounds: Integers
) -> Integers:
    """Add, move and drop breaks until nothing improves."""
    tried = UNTRIED
    for _ in range(ROUNDS):
        offered = propose(t, y, size, duration, bounds, tried)
        tried, bounds = bounds, choose(t, y, size, duration, penalty, offered)
        if bounds.tobytes() == tried.tobytes():
            break
    return bounds


def fast_bounds(t: Floats, y: Floats, size: int, duration: float, penalty: float) -> Integers:
    """0, breaks that nearly minimise loss + penalty, and n, in O(n)."""
    return polished(t, y, size, duration, penalty, rough_bounds(t, y, size, duration, penalty))
