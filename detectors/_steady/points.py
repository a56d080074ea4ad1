"""Operating points: the levels that steady samples gather around."""

import math
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._compile import kernel
from detectors._inputs import Clock, Floats, Integers, as_count, as_series, frozen
from detectors._steady.clusters import cluster
from detectors._steady.columns import as_columns, per_column
from detectors._times import as_instants, moved_by

_SPARE_SEEDS = 24


class OperatingPoints(NamedTuple):
    """k centres, sorted by their first column, then by the next, and last by time."""

    centres: Floats
    """Shape (k,) or (k, d), as ``x`` is (n,) or (n, d), in the units of ``x``."""
    labels: Integers
    """Shape (n,): each row's centre."""
    sizes: Floats
    """Shape (k,): each centre's rows, or the sum of their weights."""
    scale: Floats
    """What each column was divided by; then time, if given (seconds for datetimes)."""
    times: NDArray[Any] | None
    """Shape (k,): each centre's mean time, if times were given."""


def operating_points(
    x: ArrayLike,
    k: int | None = None,
    *,
    times: ArrayLike | None = None,
    weights: ArrayLike | None = None,
    resolution: ArrayLike | None = None,
    max_k: int = 20,
    seed: int = 0,
) -> OperatingPoints:
    """The k-means centres of the rows of ``x``: steady samples, or steady segments' means.

    Each column is divided by its standard deviation. ``times`` become one more column, and
    ``weights`` (above 0) say how much each row counts. There are fewer than ``k`` centres if there
    are fewer distinct rows. O(n·d·(k + d)) for each of Lloyd's rounds.

    Without ``k``, it is the largest number up to ``max_k`` for which all clusters lie clearly
    apart, and 1 if there is none. ``resolution`` guides that choice: the noise's standard
    deviation, for all columns or for each. Levels within about 4 of them are one point, and a
    level further from all others is a point even if a single row has it.

    >>> from detectors import operating_points
    >>> points = operating_points([20.1, 9.9, 10.1, 19.9, 10.0, 20.0])
    >>> points.centres.round(6).tolist(), points.labels.tolist()
    ([10.0, 20.0], [1, 0, 0, 1, 0, 1])
    """
    values = as_series(x, columns=True)
    columns = as_columns(values)
    count = len(columns)
    most = as_count(max_k, "max_k") if k is None else as_count(k, "k")
    most = min(most, len(values))
    floors = [] if resolution is None else per_column(resolution, "resolution", count)
    if times is not None:
        clock = Clock(times, len(values))
        columns = frozen(np.vstack([columns, clock.ticks / clock.ticks_per_unit]))
    draws = _draws(as_count(seed, "seed", least=0), most + _SPARE_SEEDS)
    centres, labels, sizes, scale = _points(
        columns, _as_weights(weights, len(values)), draws, most, k is None, np.array(floors)
    )
    when = None if times is None else _as_times(centres[:, count], np.asarray(times), clock)
    centres = centres[:, 0] if values.ndim == 1 else centres[:, :count]
    return OperatingPoints(np.ascontiguousarray(centres), labels, sizes, scale, when)


@lru_cache(maxsize=256)
def _draws(seed: int, count: int) -> Floats:
    return frozen(np.random.default_rng(seed).random(count))


def _as_weights(weights: ArrayLike | None, size: int) -> Floats:
    if weights is None:
        return frozen(np.ones(size))
    array = as_series(weights, "weights")
    if array.size != size:
        raise ValueError(f"weights must have one number for each of {size} rows, not {array.size}")
    if size and array[lightest := array.argmin()] <= 0:
        raise ValueError(f"weights must be above 0, but index {lightest} is {array[lightest]}")
    return array


def _as_times(centres: Floats, times: NDArray[Any], clock: Clock) -> NDArray[Any]:
    """Centres on the clock, in the caller's terms."""
    if not clock.dated:
        return centres + (times[:1].astype(np.float64) - clock.ticks[:1])
    elapsed = np.round(centres * clock.ticks_per_unit).astype("timedelta64[us]")
    if times.dtype.kind == "O":
        return np.array([moved_by(times[0], each) for each in elapsed.tolist()], object)
    return as_instants(times[:1]) + elapsed


@kernel
def _standardise(column: Floats, shares: Floats, scaled: Floats) -> float:
    """Write ``(column - column[0]) / scale`` and return the scale, which is 1 for a constant."""
    extent = mean = variance = 0.0
    for row in range(column.size):
        extent = max(extent, abs(column[row] - column[0]))
    if extent == 0:
        return 1.0
    if not math.isfinite(extent):
        raise ValueError("x spans more than a float can hold: rescale it")
    for row in range(column.size):
        scaled[row] = (column[row] - column[0]) / extent
        mean += shares[row] * scaled[row]
    for row in range(column.size):
        variance += shares[row] * (scaled[row] - mean) * (scaled[row] - mean)
    spread = math.sqrt(variance)
    for row in range(column.size):
        scaled[row] /= spread
    return spread * extent


@kernel
def _ranks(centres: Floats, sizes: Floats) -> tuple[Integers, int]:
    """The place in lexical order of each centre that has rows, and how many do."""
    ranks, used = np.zeros(sizes.size, np.int64), 0
    for later in range(sizes.size):
        if sizes[later] == 0:
            continue
        used += 1
        for earlier in range(later):
            axis = 0
            while axis + 1 < centres.shape[1] and centres[earlier, axis] == centres[later, axis]:
                axis += 1
            if sizes[earlier]:
                ranks[later if centres[earlier, axis] <= centres[later, axis] else earlier] += 1
    return ranks, used


@kernel
def _points(
    columns: Floats, weights: Floats, draws: Floats, most: int, choose: bool, floors: Floats
) -> tuple[Floats, Integers, Floats, Floats]:
    axes, size = columns.shape
    shares, points, scale = np.empty(size), np.zeros((axes, size)), np.empty(axes)
    total = 0.0
    for row in range(size):
        total += weights[row]
    for row in range(size):
        shares[row] = weights[row] / total
    resolution = np.zeros(axes if floors.size else 0)
    for axis in range(axes):
        scale[axis] = _standardise(columns[axis], shares, points[axis])
        if axis < floors.size and size:
            # Levels that differ only by rounding are never distinct.
            resolution[axis] = max(floors[axis], 1e-14 * abs(columns[axis, 0])) / scale[axis]
    if size == 0:
        return np.empty((0, axes)), np.empty(0, np.int64), shares, scale
    found, labels, found_sizes = cluster(points, shares, draws, most, choose, resolution)
    ranks, used = _ranks(found, found_sizes)
    centres, sizes = np.empty((used, axes)), np.zeros(used)
    for own in range(len(found)):
        for axis in range(axes if found_sizes[own] else 0):
            centres[ranks[own], axis] = columns[axis, 0] + scale[axis] * found[own, axis]
    for row in range(size):
        labels[row] = ranks[labels[row]]
        sizes[labels[row]] += weights[row]
    return centres, labels, sizes, scale
