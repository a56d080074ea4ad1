"""Sets of indices from 0 to n, as masks and as sorted lists."""

import numpy as np
from numpy.typing import NDArray

from detectors._compile import kernel
from detectors._inputs import Integers

Mask = NDArray[np.bool_]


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
    """The last of ``bounds`` and those that lead to it, given the place of each one's previous."""
    chosen = np.empty(bounds.size, dtype=np.int64)
    k = place = bounds.size - 1
    while k:
        chosen[place] = bounds[k]
        k, place = previous[k], place - 1
    chosen[place] = 0
    return chosen[place:]
