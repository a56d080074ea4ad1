"""Source rows grouped by series, and cut into shards for the workers."""

from dataclasses import dataclass

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._pipeline import Floats, Integers, kernel
from ssd_dagster._config import Config
from ssd_dagster._source import Scope, open_source


@dataclass
class Readings:
    """Series ``k`` has the rows ``offsets[k]:offsets[k + 1]``. NaN stands for null."""

    names: list[str]
    offsets: Integers
    times: Floats
    values: Floats

    def cut(self, first: int, stop: int) -> "Readings":
        rows = slice(self.offsets[first], self.offsets[stop])
        offsets = self.offsets[first : stop + 1] - self.offsets[first]
        return Readings(self.names[first:stop], offsets, self.times[rows], self.values[rows])


def read(config: Config, start: int, stop: int, scope: Scope) -> Readings:
    with open_source(config) as source:
        frame = source.read(start, stop, scope)
    names = frame["series"].unique().sort()
    codes = frame["series"].cast(pl.Enum(names)).to_physical().cast(pl.UInt32)
    sizes = np.bincount(codes.to_numpy(), minlength=len(names))
    offsets = np.concatenate(([0], sizes.cumsum()))
    frame = frame.select(codes, "time", pl.col("value").fill_nan(np.inf))
    times, values, ends = np.empty(offsets[-1]), np.empty(offsets[-1]), offsets[:-1].copy()
    for chunk in frame.iter_slices(1 << 17):
        own, when, what = (column.to_numpy(writable=True) for column in chunk)
        _deal(own, when, what, ends, times, values)
    return Readings(names.to_list(), offsets, times, values)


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
