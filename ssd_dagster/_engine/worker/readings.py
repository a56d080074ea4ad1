"""Source rows grouped by series, and cut into shards for the workers."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._pipeline import Floats, Integers, kernel
from ssd_dagster._config import Config
from ssd_dagster._config.signals import changes_rows, resolver
from ssd_dagster._source import EXCLUDED, INVALID, KEPT, Fingerprint, Scope, open_source


@dataclass
class Readings:
    """Series ``k`` has the rows ``offsets[k]:offsets[k + 1]``. NaN stands for null."""

    names: list[str]
    offsets: Integers
    times: Floats
    values: Floats
    fingerprints: list[Fingerprint] = field(default_factory=list)
    """By partition, of all that was read with them. Of several cuts, the first has them."""
    dropped: pl.DataFrame | None = None
    """With signals, the counts of ``invalid`` and ``excluded`` by series and partition."""

    def cut(self, first: int, stop: int) -> "Readings":
        rows = slice(self.offsets[first], self.offsets[stop])
        offsets = self.offsets[first : stop + 1] - self.offsets[first]
        own = self.names[first:stop], offsets, self.times[rows], self.values[rows]
        dropped = self.dropped
        if dropped is not None:
            dropped = dropped.filter(pl.col("series").is_in(own[0]))
        return Readings(*own, [] if first else self.fingerprints, dropped)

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
    names, limits = frame["series"].unique().sort(), np.array(edges, np.int64)
    totals = np.zeros((len(edges) - 1, 2), np.uint64)
    for when, hashes in _chunks(frame["time", "hash"]):
        _add_up(when, hashes, limits, totals)
    frame, dropped = frame.drop("hash"), None
    if changes_rows(config.signals):
        signal_of = resolver(config.signals)
        for name in names:
            signal_of(name)  # Refuses entries that contradict each other.
        frame, dropped = _sifted(frame, limits)
    codes = frame["series"].cast(pl.Enum(names)).to_physical().cast(pl.UInt32)
    sizes = np.bincount(codes.to_numpy(), minlength=len(names))
    offsets = np.concatenate(([0], sizes.cumsum()))
    frame = frame.select(codes, "time", pl.col("value").fill_nan(np.inf))
    times, values, ends = np.empty(offsets[-1]), np.empty(offsets[-1]), offsets[:-1].copy()
    for own, when, what in _chunks(frame):
        _deal(own, when, what, ends, times, values)
    fingerprints = [Fingerprint(*total) for total in totals.tolist()]
    return Readings(names.to_list(), offsets, times, values, fingerprints, dropped)


def _chunks(frame: pl.DataFrame) -> Iterator[list[NDArray[Any]]]:
    for chunk in frame.iter_slices(1 << 17):
        yield [column.to_numpy(writable=True) for column in chunk]


def _sifted(frame: pl.DataFrame, edges: Integers) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The rows that signals keep, and counts of the others.

    A row that merges duplicates is repeated, so that cleaning counts or refuses them as any others.
    """
    status, copies = pl.col("status"), pl.col("copies").cast(pl.Int64)
    others = frame.filter(status != KEPT)
    starts = edges[edges.searchsorted(others["time"].to_numpy(), "right") - 1]
    dropped = (
        others.with_columns(partition_start=starts)
        .group_by("partition_start", "series")
        .agg(
            invalid=copies.filter(status == INVALID).sum(),
            excluded=copies.filter(status == EXCLUDED).sum(),
        )
    )
    kept = frame.filter(status == KEPT) if len(others) else frame
    merged = kept.filter(copies > 1)
    repeats = merged[np.repeat(np.arange(len(merged)), merged["copies"].to_numpy() - 1)]
    return pl.concat([kept, repeats]), dropped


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
