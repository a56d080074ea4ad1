"""The breaks that nearly minimise deviance + charges for given noise, in linear time.

``mark_joints``, ``mark_jumps`` and ``mark_cuts`` mark candidates, and ``choose`` keeps the best
subset. A set of candidates is either a mask with an entry for each index from 0 to n, or a sorted
array of those indices, which is called ``bounds``. The mask ``fixed`` marks 0, n and known breaks.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from detectors._breakouts.fitting.whitened import (
    Noise,
    Series,
    cost,
    following,
    inner,
    merged,
    opening,
    segment,
)
from detectors._breakouts.lines import FIELDS, LOSS, load, long_enough, store
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

Mask = NDArray[np.bool_]

BATCH = 1024
"""How many blocks are merged at a time, so that they stay in the cache."""

GRID = 12
"""How many cuts of a stretch are tried before closing in on the best."""

RIVALS = 12
"""How many starts of the present segment ``choose`` follows, which keeps it linear."""


@kernel
def marked(marks: Mask) -> Integers:
    """The indices that are marked."""
    indices, count = np.empty(marks.size, dtype=np.int64), 0
    for i in range(marks.size):
        if marks[i]:
            indices[count] = i
            count += 1
    return indices[:count]


@kernel
def copy_marks(source: Mask, target: Mask) -> None:
    """``target[:] = source``, which would take far longer to compile."""
    for i in range(source.size):
        target[i] = source[i]


@kernel
def followed_back(bounds: Integers, previous: Integers) -> Integers:
    """The chain of ``bounds`` that ends in the last. ``previous`` indexes their predecessors."""
    chosen = np.empty(bounds.size, dtype=np.int64)
    k = place = bounds.size - 1
    while k:
        chosen[place] = bounds[k]
        k, place = previous[k], place - 1
    chosen[place] = 0
    return chosen[place:]


class Terms(NamedTuple):
    """The least segment, and what a break and a slope add to the deviance."""

    size: int
    duration: float
    charge: float
    slope_charge: float


@kernel
def tabulate(series: Series, rho: Floats, bounds: Integers, heads: Floats, tails: Floats) -> None:
    """Fit the piece after ``bounds[k]`` as a segment's beginning, and as a later part.

    For column c of d, the fits go to row k·d + c of ``heads`` and of ``tails``. In white noise
    the two are the same.
    """
    t, y, w = series.t, series.y, series.weights
    for k in range(bounds.size - 1):
        for c in range(rho.size):
            start, row = bounds[k], k * rho.size + c
            rest = inner(t, y, w, c, rho[c], start, bounds[k + 1])
            fit = merged(opening(t, y, w, c, rho[c], start), rest)
            store(heads, row, fit)
            if rho[c]:
                fit = merged(following(t, y, w, c, rho[c], max(start, 1)), rest)
            store(tails, row, fit)


@kernel
def mark_joints(series: Series, noise: Noise, terms: Terms, block: int, marks: Mask) -> int:
    """Merge blocks pair by pair, and mark and count the joints that cost 0.4 of a charge."""
    d, n = series.y.shape
    blocks = max(n // block, 1)
    room = min(blocks, 2 * BATCH)
    starts = np.empty(room + 1, dtype=np.int64)
    heads, tails = np.empty((room * d, FIELDS)), np.empty((room * d, FIELDS))
    pairs = np.empty((d, FIELDS))
    count = done = joints = 0
    while done < blocks:
        fresh = min(room - count, blocks - done)
        for k in range(fresh + 1):
            starts[count + k] = (done + k) * block if done + k < blocks else n
        edges = starts[count : count + fresh + 1]
        tabulate(series, noise.rho, edges, heads[count * d :], tails[count * d :])
        count, done = count + fresh, done + fresh
        while True:
            k = kept = 0
            while k < count:
                rise = 0.0 if k + 1 < count else np.inf
                for c in range(d if k + 1 < count else 0):
                    left, right, precision = k * d + c, (k + 1) * d + c, 1.0 / noise.variance[c]
                    both = merged(load(heads, left), load(tails, right))
                    store(pairs, c, both)
                    rise += cost(both, precision, terms.slope_charge)
                    rise -= cost(load(heads, left), precision, terms.slope_charge)
                    rise -= cost(load(heads, right), precision, terms.slope_charge)
                joins = rise <= (terms.charge + d - 1) / 2.5
                for c in range(d):
                    head, tail = load(heads, k * d + c), load(tails, k * d + c)
                    if joins:
                        head = load(pairs, c)
                        tail = merged(tail, load(tails, (k + 1) * d + c)) if noise.rho[c] else head
                    store(heads, kept * d + c, head)
                    store(tails, kept * d + c, tail)
                starts[kept] = starts[k]
                k, kept = k + 1 + joins, kept + 1
            count, last = kept, 16 * (count - kept) < count  # A pass that merges little.
            if last:
                break
        if count > BATCH or done == blocks:
            for k in range(count):
                marks[starts[k]] = True
            count, joints = 0, joints + count
    return joints - 1


@kernel
def mark_jumps(series: Series, noise: Noise, terms: Terms, marks: Mask) -> None:
    """Mark the moves that stand out from the drift on both sides by about a charge."""
    t, y, w = series.t, series.y, series.weights
    for c in range(y.shape[0]):
        limit = terms.charge * noise.variance[c] * (1.5 - noise.rho[c])
        for i in range(t.size - 3):
            move, step = y[c, i + 2] - y[c, i + 1], t[i + 2] - t[i + 1]
            others = (y[c, i + 3] - y[c, i] - move) / (t[i + 3] - t[i] - step)
            marks[i + 2] |= w[c, i + 2] * min(move * move, 2 * (move - others * step) ** 2) > limit


@kernel
def mark_cuts(
    series: Series,
    noise: Noise,
    terms: Terms,
    bounds: Integers,
    tried: Integers,
    walls: Mask,
    marks: Mask,
) -> None:
    """Mark the best single cut of every one, two and three segments in a row.

    These let ``choose`` add a break, move one, or put one in the place of two. Runs that
    are also in ``tried`` have had their turn, and none crosses one of the ``walls``. A cut is
    found on a grid that closes in on it.
    """
    t, d = series.t, noise.rho.size
    grid = np.empty(GRID + 3, dtype=np.int64)
    heads, tails = np.empty(((GRID + 2) * d, FIELDS)), np.empty(((GRID + 2) * d, FIELDS))
    outer = np.empty((2 * d, FIELDS))  # What lies before the grid, and after it.
    lefts, rights = np.empty(((GRID + 3) * d, FIELDS)), np.empty(((GRID + 3) * d, FIELDS))
    costs = np.empty(GRID + 3)
    old = unchanged = 0
    for k in range(1, bounds.size):
        stop = bounds[k]
        while old < tried.size - 1 and tried[old] < bounds[k - 1]:
            old += 1
        same = old < tried.size - 1 and tried[old] == bounds[k - 1] and tried[old + 1] == stop
        unchanged = unchanged + 1 if same else 0
        for back in range(1, min(3, k) + 1):
            start = bounds[k - back]
            if back > 1 and walls[bounds[k - back + 1]]:
                break
            long_middle = back == 3 and 3 * (bounds[k - 1] - bounds[k - 2]) > stop - start
            if back <= unchanged or long_middle:
                continue
            low, high = start + terms.size, stop - terms.size
            while low <= high and t[low - 1] - t[start] < terms.duration:
                low += 1
            while low <= high and t[stop - 1] - t[high] < terms.duration:
                high -= 1
            first, last, best = start, stop, 0
            while low <= high:
                # The pieces of [first, last), whose inner edges are the cuts to try.
                cuts = min(GRID + 1, high - low + 1)
                grid[0], grid[cuts + 1] = first, last
                for j in range(cuts):
                    grid[j + 1] = low + j * (high - low) // max(cuts - 1, 1)
                tabulate(series, noise.rho, grid[: cuts + 2], heads, tails)
                for j in range(cuts + 1):
                    costs[j] = 0.0
                for c in range(d):
                    left, precision = load(heads, c), 1.0 / noise.variance[c]
                    if first > start:
                        left = merged(load(outer, c), load(tails, c))
                    for j in range(1, cuts + 1):
                        store(lefts, j * d + c, left)
                        costs[j] += cost(left, precision, terms.slope_charge)
                        left = merged(left, load(tails, j * d + c))
                    right = load(outer, d + c) if last < stop else (0.0, 0.0, 0.0, 0.0, 0.0, 0.0)
                    store(rights, (cuts + 1) * d + c, right)
                    for j in range(cuts, -1, -1):
                        begun = merged(load(heads, j * d + c), right)
                        costs[j] += cost(begun, precision, terms.slope_charge)
                        right = merged(load(tails, j * d + c), right) if noise.rho[c] else begun
                        store(rights, j * d + c, right)
                at = 1
                for j in range(2, cuts + 1):
                    at = j if costs[j] < costs[at] else at
                if not best and costs[0] - costs[at] < terms.charge / 4:
                    break
                best = grid[at]
                if cuts == high - low + 1:
                    break
                low, high = max(low, grid[at - 1] + 1), min(high, grid[at + 1] - 1)
                for c in range(d):
                    if at > 1:
                        store(outer, c, load(lefts, (at - 1) * d + c))
                    store(outer, d + c, load(rights, (at + 1) * d + c))
                first, last = grid[at - 1], grid[at + 1]
            marks[best] = True


@kernel
def choose(
    series: Series, noise: Noise, terms: Terms, bounds: Integers, fixed: Mask, rivals: int
) -> Integers:
    """The subset of ``bounds`` with the least deviance + charges, by dynamic programming.

    Costs are relative to the last optimum, so that a wild value blurs no later choice. Of more
    than ``rivals`` possible starts of the present segment, the costliest is dropped.
    """
    t, d, count = series.t, noise.rho.size, bounds.size
    heads, tails = np.empty((d, FIELDS)), np.empty((d, FIELDS))
    fits = np.empty((count * d, FIELDS))
    starts, previous = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    before = np.empty(count)  # The cost up to each live start, with its charge.
    live, least, worst = 0, 0.0, -1
    for k in range(1, count):
        stop = bounds[k]
        tabulate(series, noise.rho, bounds[k - 1 : k + 1], heads, tails)
        if fixed[bounds[k - 1]]:
            live, worst = 0, -1
        rebate = least if least < np.inf else 0.0
        if least < np.inf:
            starts[live], before[live] = k - 1, terms.charge + rebate
            live += 1
        dropped, kept, ripe = worst, 0, 0
        least, most, previous[k] = np.inf, -np.inf, 0
        for j in range(live):
            if j == dropped:
                continue
            start = starts[j]
            starts[kept], before[kept] = start, before[j] - rebate
            if start == k - 1:
                before[kept] = terms.charge
            total = before[kept]
            for c in range(d):
                fit = load(heads, c)
                if start < k - 1:
                    fit = merged(load(fits, j * d + c), load(tails, c))
                store(fits, kept * d + c, fit)
                total += cost(fit, 1.0 / noise.variance[c], terms.slope_charge)
            given = fixed[stop] and fixed[bounds[start]]
            if given or long_enough(t, bounds[start], stop, terms.size, terms.duration):
                ripe += 1
                if total < least:
                    least, previous[k] = total, start
                if total >= most and not fixed[bounds[start]]:
                    most, worst = total, kept
            kept += 1
        live = kept
        if ripe <= rivals:
            worst = -1
    return followed_back(bounds, previous)


@kernel
def discount(series: Series, noise: Noise, terms: Terms, bounds: Integers) -> bool:
    """Give segments that are significantly noisier than the rest their own variance, if any is."""
    d, found = noise.rho.size, False
    for k in range(bounds.size - 1):
        freedom = max(bounds[k + 1] - bounds[k] - 2, 1)
        for c in range(d):
            loss = segment(series, c, noise.rho[c], bounds[k], bounds[k + 1])[LOSS]
            ratio = loss / noise.variance[c] / freedom
            if ratio > 2.0 and freedom * (ratio - 1.0 - math.log(ratio)) > terms.charge / 2:
                found = True
                for i in range(bounds[k], bounds[k + 1]):
                    series.weights[c, i] /= ratio
    return found
