"""Episodes: special pairs merged where they share a sample."""

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
from detectors._events.special import Direction, as_span, find_widest, sign_of
from detectors._inputs import Floats, Integers, Length


@kernel
def _merge(group: Integers, start: Floats, end: Floats, change: Floats) -> int:
    """Merge in place, and return how many rows are left. The rows kept so far are disjoint."""
    kept = 0
    for row in range(group.size):
        first, largest = start[row], change[row]
        while kept and group[kept - 1] == group[row] and end[kept - 1] >= first:
            kept -= 1
            first = min(first, start[kept])
            if abs(change[kept]) > abs(largest):
                largest = change[kept]
        group[kept], start[kept], end[kept], change[kept] = group[row], first, end[row], largest
        kept += 1
    return kept


def merge_episodes(
    group: ArrayLike, start: ArrayLike, end: ArrayLike, change: ArrayLike
) -> tuple[Integers, Floats, Floats, Floats]:
    """Merge the pairs of each group whose ``[start, end]`` overlap or touch, in O(k).

    The rows must be sorted by group and then end; starts may come in any order. They may be
    episodes themselves. Returns the same four columns in the same order, each episode with
    its change of greatest magnitude.

    >>> merged = merge_episodes([0, 0, 1], [0, 2, 3], [2, 4, 5], [-1, -3, 2])
    >>> [column.tolist() for column in merged]
    [[0, 1], [0.0, 3.0], [4.0, 5.0], [-3.0, 2.0]]
    """
    groups = np.array(group, np.int64)
    starts, ends, changes = (np.array(column, np.float64) for column in (start, end, change))
    if not groups.shape == starts.shape == ends.shape == changes.shape == (groups.size,):
        raise ValueError("group, start, end and change must be columns of one length")
    if np.where(groups[1:] == groups[:-1], ends[1:] < ends[:-1], groups[1:] < groups[:-1]).any():
        raise ValueError("pairs must be sorted by group and then end")
    kept = _merge(groups, starts, ends, changes)
    return groups[:kept].copy(), starts[:kept].copy(), ends[:kept].copy(), changes[:kept].copy()


def merge_rises(values: Floats, pairs: Integers) -> tuple[Integers, Integers, Floats]:
    """The first index, last index and largest rise of each episode of ``pairs`` sorted by end."""
    change = values[pairs[:, 1]] - values[pairs[:, 0]]
    start, end = np.array(pairs.T, np.float64, order="C")
    kept = _merge(np.zeros(len(pairs), np.int64), start, end, change)
    return start[:kept].astype(np.int64), end[:kept].astype(np.int64), change[:kept].copy()


def scan_episodes(witnesses: Floats, within: Length, change: float, direction: Direction) -> Floats:
    """The episodes of the special events that end in a piece, from its witnesses, in O(m).

    ``change`` is a magnitude. The rows are start time, end time and signed largest change.
    """
    sign = sign_of(direction)
    times, values, positions = np.array(np.transpose(witnesses), np.float64, order="C")
    values *= sign
    pairs = find_widest(values, times, positions, as_span(within), float(change))
    first, last, largest = merge_rises(values, pairs)
    return np.column_stack((times[first], times[last], sign * largest))
