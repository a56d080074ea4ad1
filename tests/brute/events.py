"""Rare variations, straight from their definitions.

``t`` counts steps, or is a duration when ``times`` is given; None is no bound.
"""

import math


def _rises(x, direction):
    return [{"rise": 1, "fall": -1}[direction] * float(value) for value in x]


def _ends(start, size, t, times):
    for end in range(start + 1, size):
        if t is not None and (end - start if times is None else times[end] - times[start]) > t:
            return
        yield end


def all_pairs(x, t, d, direction="rise", times=None):
    """Every (t, d)-event as (i, j), sorted."""
    x = _rises(x, direction)
    return [(i, j) for i in range(len(x)) for j in _ends(i, len(x), t, times) if x[j] - x[i] >= d]


def beginnings(x, t, d, direction="rise", times=None):
    return sorted({i for i, _ in all_pairs(x, t, d, direction, times)})


def special_pairs(x, t=None, d=0.0, direction="rise", times=None):
    """The (t, d)-events whose start is strictly below, and end strictly above, all the rest."""
    x = _rises(x, direction)
    pairs = []
    for i in range(len(x)):
        highest = x[i]
        for j in _ends(i, len(x), t, times):
            if x[j] <= x[i]:
                break
            if x[j] > highest and x[j] - x[i] >= d:
                pairs.append((i, j))
            highest = max(highest, x[j])
    return pairs


def merge(rows):
    """(start, end, change) rows merged where they share a sample, with the largest change."""
    merged = []
    for start, end, change in sorted(map(tuple, rows)):
        if merged and start <= merged[-1][1]:
            first, last, largest = merged[-1]
            merged[-1] = (first, max(last, end), max(largest, change, key=abs))
        else:
            merged.append((start, end, change))
    return merged


def episodes(x, t, d, direction="rise", times=None):
    """(first index, last index, largest change) of each episode; a fall's change is negative."""
    pairs = special_pairs(x, t, d, direction, times)
    return merge((i, j, float(x[j]) - float(x[i])) for i, j in pairs)


def rare_change(x, t, p, direction="rise", times=None):
    """The smallest positive change that occurs and has at most ``p`` events."""
    x = _rises(x, direction)
    changes = [x[j] - x[i] for i, j in all_pairs(x, t, 0, times=times) if x[j] > x[i]]
    rare = [d for d in set(changes) if sum(change >= d for change in changes) <= p]
    return min(rare, default=math.inf)
