"""Weighted k-means that can choose k.

Seeded k-means++ draws more centres than are needed. Ward's method merges their clusters two at
a time, which offers every k for the price of one. Lloyd's iteration then polishes the chosen one.

``points`` has shape (d, n), so that the loops over the rows run along memory.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats, Integers

# Two clusters are distinct when their centres are this many times their summed standard
# deviations apart. The halves of a normal distribution reach 1.32, and those of a uniform 1.73.
_APART = 2.2
# Without a resolution, a lone row counts as this wide in units of the data's spread, and r rows
# as 1 / r² of it. So a stray sample beside a level does not become a level of its own.
_STRAY = 0.1
_MOST_ROUNDS = 300


class _Clusters(NamedTuple):
    """The first rows of each array describe the clusters."""

    rows: Floats
    weight: Floats
    squared_weight: Floats
    centre: Floats
    scatter: Floats


@kernel
def cluster(
    points: Floats, weights: Floats, draws: Floats, most: int, choose: bool, resolution: Floats
) -> tuple[Floats, Integers, Floats]:
    """Centres, labels and sizes of ``most`` clusters, or if ``choose``, of as many as are distinct.

    ``draws`` are uniform numbers, one for each seed. ``resolution`` is the least standard
    deviation to assume in each dimension; it is empty if unknown.
    """
    labels, count = _seed(points, weights, draws)
    clusters = _measure(points, weights, labels, count)
    while count > most or (choose and count > 1 and not _distinct(clusters, count, resolution)):
        _merge_closest(clusters, count)
        count -= 1
    return _polish(points, weights, clusters.centre[:count])


@kernel
def _claim(
    points: Floats, centre: Floats, label: int, labels: Integers, nearest: Floats, distance: Floats
) -> None:
    """Give ``label`` to the rows that are nearer to ``centre`` than to any centre before."""
    for row in range(distance.size):
        distance[row] = 0.0
    for axis in range(centre.size):
        column, position = points[axis], centre[axis]
        for row in range(distance.size):
            distance[row] += (column[row] - position) * (column[row] - position)
    for row in range(distance.size):
        nearer = distance[row] < nearest[row]
        labels[row] = label if nearer else labels[row]
        nearest[row] = distance[row] if nearer else nearest[row]


@kernel
def _seed(points: Floats, weights: Floats, draws: Floats) -> tuple[Integers, int]:
    """Each row's nearest seed, and the number of seeds, which is at most the distinct rows."""
    size = weights.size
    labels, nearest, odds = np.empty(size, np.int64), np.empty(size), np.empty(size)
    centre = np.empty(len(points))
    total = 0.0
    for row in range(size):
        total += weights[row]
        labels[row], nearest[row], odds[row] = 0, np.inf, total
    for seed in range(draws.size):
        # `odds` is cumulative. The row drawn is the first beyond the mark, so its own are not 0.
        mark, low, high = draws[seed] * total, 0, size - 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if odds[middle] > mark else (middle + 1, high)
        for axis in range(centre.size):
            centre[axis] = points[axis, low]
        _claim(points, centre, seed, labels, nearest, odds)
        total = 0.0
        for row in range(size):
            total += weights[row] * nearest[row]
            odds[row] = total
        if total < 1e-300:
            return labels, seed + 1
    return labels, draws.size


@kernel
def _measure(points: Floats, weights: Floats, labels: Integers, count: int) -> _Clusters:
    axes = len(points)
    rows, weight, squared = np.zeros(count), np.zeros(count), np.zeros(count)
    centre, scatter = np.zeros((count, axes)), np.zeros((count, axes, axes))
    for row in range(weights.size):
        own = labels[row]
        share = weights[row] / (weight[own] + weights[row])
        for one in range(axes):
            pull = weight[own] * share * (points[one, row] - centre[own, one])
            for other in range(axes):
                scatter[own, one, other] += pull * (points[other, row] - centre[own, other])
        for axis in range(axes):
            centre[own, axis] += share * (points[axis, row] - centre[own, axis])
        rows[own] += 1
        weight[own] += weights[row]
        squared[own] += weights[row] * weights[row]
    return _Clusters(rows, weight, squared, centre, scatter)


@kernel
def _merge_closest(clusters: _Clusters, count: int) -> None:
    """Merge the pair that adds least to the squared error. The last cluster fills the hole."""
    rows, weight, squared, centre, scatter = clusters
    axes, least, kept, gone = centre.shape[1], np.inf, 0, 1
    for b in range(count):
        for a in range(b):
            cost = 0.0
            for axis in range(axes):
                cost += (centre[a, axis] - centre[b, axis]) * (centre[a, axis] - centre[b, axis])
            cost *= weight[a] * weight[b]
            if cost < least * (weight[a] + weight[b]):
                least, kept, gone = cost / (weight[a] + weight[b]), a, b
    share, last = weight[gone] / (weight[kept] + weight[gone]), count - 1
    for one in range(axes):
        pull = weight[kept] * share * (centre[gone, one] - centre[kept, one])
        for other in range(axes):
            between = pull * (centre[gone, other] - centre[kept, other])
            scatter[kept, one, other] += scatter[gone, one, other] + between
            scatter[gone, one, other] = scatter[last, one, other]
    for axis in range(axes):
        centre[kept, axis] += share * (centre[gone, axis] - centre[kept, axis])
        centre[gone, axis] = centre[last, axis]
    for sums in (rows, weight, squared):
        sums[kept] += sums[gone]
        sums[gone] = sums[last]


@kernel
def _distinct(clusters: _Clusters, count: int, resolution: Floats) -> bool:
    """Whether every two clusters lie clearly apart, along the line between their centres."""
    rows, weight, squared, centre, scatter = clusters
    axes = centre.shape[1]
    # A cluster of few rows borrows the covariance pooled over those that scatter at all.
    pooled, degrees, repeated = np.zeros((axes, axes)), 0.0, 0
    unbias = np.zeros(count)
    for own in range(count):
        repeated += rows[own] > 1
        trace = 0.0
        for axis in range(axes):
            trace += scatter[own, axis, axis]
        if trace > 0:
            effective = max(weight[own] - squared[own] / weight[own], 1e-12 * weight[own])
            unbias[own] = (rows[own] - 1) / effective
            degrees += rows[own] - 1
            for one in range(axes):
                for other in range(axes):
                    pooled[one, other] += unbias[own] * scatter[own, one, other]
    if degrees == 0 and resolution.size == 0:
        # Any numbers are distinct. They are levels only if they recur.
        return 2 * repeated > count
    # Few rows fall into tight groups by chance, so their scatter is taken to be larger.
    doubt = 20 ** (1 / max(degrees, 1.0) ** 0.7)
    for b in range(count):
        for a in range(b):
            # Each of these is a variance along the line, times the line's squared length.
            along_a = along_b = shared = least = length = 0.0
            for one in range(axes):
                step = centre[a, one] - centre[b, one]
                length += step * step
                least += (step * resolution[one]) ** 2 if resolution.size else 0.0
                for other in range(axes):
                    both = step * (centre[a, other] - centre[b, other])
                    along_a += both * scatter[a, one, other]
                    along_b += both * scatter[b, one, other]
                    shared += both * pooled[one, other]
            floor, widths = math.sqrt(least), 0.0
            for own, along in ((a, along_a), (b, along_b)):
                variance = (unbias[own] * along + shared / max(degrees, 1.0)) / rows[own]
                widths += floor + doubt * max(math.sqrt(max(variance, 0.0)) - floor, 0.0)
                if resolution.size == 0:
                    widths += _STRAY * math.sqrt(length) / (rows[own] * rows[own])
            if length <= _APART * widths:
                return False
    return True


@kernel
def _polish(points: Floats, weights: Floats, centres: Floats) -> tuple[Floats, Integers, Floats]:
    """Lloyd's iteration, until the centres stop. A cluster that loses its rows has size 0."""
    size, (count, axes) = weights.size, centres.shape
    labels, nearest, distance = np.zeros(size, np.int64), np.empty(size), np.empty(size)
    sizes, pulls = np.empty(count), np.empty((count, axes))
    for _ in range(_MOST_ROUNDS):
        for row in range(size):
            nearest[row] = np.inf
        for own in range(count):
            _claim(points, centres[own], own, labels, nearest, distance)
            sizes[own] = 0.0
            for axis in range(axes):
                pulls[own, axis] = 0.0
        for row in range(size):
            own = labels[row]
            sizes[own] += weights[row]
            for axis in range(axes):
                pulls[own, axis] += weights[row] * (points[axis, row] - centres[own, axis])
        moved = 0.0
        for own in range(count):
            for axis in range(axes):
                shift = pulls[own, axis] / sizes[own] if sizes[own] else 0.0
                centres[own, axis] += shift
                moved = max(moved, abs(shift))
        if moved < 1e-9:
            break
    return centres, labels, sizes
