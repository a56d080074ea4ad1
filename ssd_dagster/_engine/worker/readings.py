"""Source rows grouped by series, and cut into shards for the workers."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._pipeline import Floats, Integers, kernel
from ssd_dagster._config import Config
from ssd_dagster._source import Fingerprint, Scope, open_source


@dataclass
class Readings:
    """Series ``k`` has the rows ``offsets[k]:offsets[k + 1]``. NaN stands for null."""

    names: list[str]
    offsets: Integers
    times: Floats
    values: Floats
    fingerprints: list[Fingerprint] = field(default_factory=list)
    """By partition, of all that was read with them. Of several cuts, the first has them."""

    def cut(self, first: int, stop: int) -> "Readings":
        rows = slice(self.offsets[first], self.offsets[stop])
        offsets = self.offsets[first : stop + 1] - self.offsets[first]
        own = self.names[first:stop], offsets, self.times[rows], self.values[rows]
        return Readings(*own, [] if first else self.fingerprints)

    def picked(self, names: Collection[str]) -> "Readings":
        """A copy of some series, which holds on to no other's memory."""
        return joined([self.cut(k, k + 1) for k, name in enumerate(self.names) if name in names])


def joined(parts: Sequence[Readings]) -> Readings:
    sizes = np.concatenate([[0], *(np.diff(part.offsets) for part in parts)])
    return Readings(
        [name for part in parts for name in part.names],
        sizes.cumsum(),
        np.concatenate([[], *(part.times for part in parts)]),
        np.concatenate([[], *(part.values for part in parts)]),
    )


def read(config: Config, edges: Sequence[int], scope: Scope) -> Readings:
    """The rows of the partitions between ``edges``."""
    with open_source(config) as source:
        frame = source.read(edges[0], edges[-1], scope)
    names = frame["series"].unique().sort()
    codes = frame["series"].cast(pl.Enum(names)).to_physical().cast(pl.UInt32)
    sizes = np.bincount(codes.to_numpy(), minlength=len(names))
    offsets = np.concatenate(([0], sizes.cumsum()))
    frame = frame.select(codes, "time", pl.col("value").fill_nan(np.inf), "hash")
    times, values, ends = np.empty(offsets[-1]), np.empty(offsets[-1]), offsets[:-1].copy()
    limits, totals = np.array(edges, np.int64), np.zeros((len(edges) - 1, 2), np.uint64)
    for chunk in frame.iter_slices(1 << 17):
        own, when, what, hashes = (column.to_numpy(writable=True) for column in chunk)
        _deal(own, when, what, ends, times, values)
        _add_up(when, hashes, limits, totals)
    fingerprints = [Fingerprint(*total) for total in totals.tolist()]
    return Readings(names.to_list(), offsets, times, values, fingerprints)


@kernel
def _add_up(
    times: Integers, hashes: NDArray[np.uint64], edges: Integers, totals: NDArray[np.uint64]
) -> None:
    """Add each row to its partition's count and sum of hashes."""
    partition = 0
    for row in range(times.size):
        if not edges[partition] <= times[row] < edges[partition + 1]:
            partition = int(np.searchsorted(edges[1:-1], times[row], "right"))
        totals[partition, 0] += np.uint64(1)
        totals[partition, 1] += hashes[row]


@kernel
def _deal(
    codes: NDArray[np.uint32],
    times: Integers,
    values: Floats,
    ends: Integers,
    dealt_times: Floats,
    dealt_values: Floats,
) -> None:
    """One step of a counting sort: each row goes to the end of its series."""
    for row in range(codes.size):
        place = ends[codes[row]]
        dealt_times[place], dealt_values[place] = times[row], values[row]
        ends[codes[row]] = place + 1


def partition_names(
    names: list[str], sizes: Integers, most: int, whole: Scope
) -> list[tuple[Scope, int, int]]:
    """Cut sorted names into runs of about ``most`` rows: ``(scope, first, stop)``.

    The scopes tile ``whole``, so a series with state but no rows belongs to one as well.
    """
    cuts, rows = [0], 0
    for index, size in enumerate(sizes.tolist()):
        if rows and rows + size > most:
            cuts.append(index)
            rows = 0
        rows += size
    limits = [whole.low, *(names[cut] for cut in cuts[1:]), whole.high]
    cuts.append(len(names))
    return [(Scope(limits[k], limits[k + 1]), cuts[k], cuts[k + 1]) for k in range(len(cuts) - 1)]
