"""Searches that the queries share: the bounds of a window, and the large values in a range."""

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats

BLOCK = 16
"""Values under one leaf of a tree. Scanning so few is quicker than descending to them."""


@inline_kernel
def farthest(ticks: Floats, origin: int, span: float, step: int, room: int) -> int:
    """The last index within ``span`` of ``origin``, at most ``room`` steps of 1 or -1 away.

    ``span`` counts steps if ``ticks`` is empty. Otherwise this takes O(log distance).
    """
    if ticks.size == 0:
        return origin + step * int(min(span, room))
    near, far = 0, 1
    while far <= room and abs(ticks[origin + step * far] - ticks[origin]) <= span:
        near, far = far, 2 * far
    far = min(far, room + 1)
    while far - near > 1:
        middle = (near + far) >> 1
        if abs(ticks[origin + step * middle] - ticks[origin]) <= span:
            near = middle
        else:
            far = middle
    return origin + step * near


@kernel
def max_tree(values: Floats, sign: float) -> Floats:
    """The maxima of ``sign * values`` over blocks; node ``k`` is over ``2k`` and ``2k + 1``."""
    leaves = 1
    while leaves * BLOCK < values.size:
        leaves *= 2
    tree = np.empty(2 * leaves)
    for leaf in range(leaves):
        high = -np.inf
        for index in range(leaf * BLOCK, min((leaf + 1) * BLOCK, values.size)):
            high = max(high, sign * values[index])
        tree[leaves + leaf] = high
    for node in range(leaves - 1, 0, -1):
        tree[node] = max(tree[2 * node], tree[2 * node + 1])
    return tree


@kernel
def next_block(tree: Floats, first: int, stop: int, base: float, change: float) -> tuple[int, int]:
    """The part of ``[first, stop)`` in the first block with a ``value - base >= change``.

    It is empty, and at ``stop``, if there is no such block. Takes O(log(stop - first)).
    """
    leaves = tree.size // 2
    node, width = leaves + first // BLOCK, BLOCK
    edge = first - first % BLOCK  # Where the values under the node begin.
    while tree[node] - base < change:
        edge += width
        if edge >= stop:
            return stop, stop
        node += 1
        if node % 2 == 0:
            node, width = node // 2, width * 2
    while node < leaves:
        node *= 2
        if tree[node] - base < change:
            node += 1
    edge = (node - leaves) * BLOCK
    return min(max(first, edge), stop), min(edge + BLOCK, stop)
