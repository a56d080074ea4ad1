"""The events of given starts: listing them, and counting them without a list."""

import numpy as np

from detectors._compile import kernel
from detectors._events.search import farthest, next_block
from detectors._inputs import Floats, Integers


@kernel
def list_events(
    values: Floats,
    ticks: Floats,
    highs: Floats,
    starts: Integers,
    span: float,
    change: float,
    limit: int,
    out: Integers,
) -> int:
    """Write as many events as fit ``out``, and count them until there are more than ``limit``.

    ``highs`` is the tree of ``values``. Each start and each event costs O(log span) at most.
    """
    count = 0
    for start in starts:
        base, first = values[start], start + 1
        stop = farthest(ticks, start, span, 1, values.size - first) + 1
        while first < stop:
            block, first = next_block(highs, first, stop, base, change)
            for end in range(block, first):
                if count < len(out):
                    out[count, 0], out[count, 1] = start, end
                count += values[end] - base >= change
        if count > limit:
            break
    return count


@kernel
def count_events(
    values: Floats,
    ticks: Floats,
    descending: Floats,
    ranks: Integers,
    starts: Integers,
    span: float,
    change: float,
) -> int:
    """The number of events of the sorted ``starts``, in O(n log n) however many there are.

    ``descending[ranks[i]]`` is ``values[i]``. A Fenwick tree counts by rank the samples
    ``[first, stop)`` in reach of the start, and its ends are those up to some rank.
    """
    size = values.size
    tree = np.zeros(size + 1, np.int64)
    count = first = stop = 0
    for start in starts:
        following = farthest(ticks, start, span, 1, size - 1 - start) + 1
        for weight, lower, upper in (
            (-1, first, min(stop, start + 1)),
            (1, max(stop, start + 1), following),
        ):
            for index in range(lower, upper):
                node = ranks[index] + 1
                while node <= size:
                    tree[node] += weight
                    node += node & -node
        first, stop = start + 1, following

        node, beyond = 0, size
        while node < beyond:
            middle = (node + beyond) >> 1
            if descending[middle] - values[start] >= change:
                node = middle + 1
            else:
                beyond = middle
        while node:
            count += tree[node]
            node &= node - 1
    return count
