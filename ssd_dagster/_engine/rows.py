"""Many small arrays of rows, gathered into one frame."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ssd_dagster._engine.carries import Key

_PER_SECOND = ("slope", "slope_before")


class Rows:
    """Each array is labelled with its key and partition, and no frame is made until the end."""

    def __init__(self, columns: Sequence[str]) -> None:
        self._columns = columns
        self._arrays: list[NDArray[np.generic]] = []
        self._labels: list[tuple[int, str, str]] = []

    def add(self, key: Key, partition_start: int, rows: NDArray[np.generic]) -> None:
        if len(rows):
            self._arrays.append(rows)
            self._labels.append((partition_start, key.rule, key.series))

    def frame(self) -> pl.DataFrame:
        numbers = np.concatenate([np.empty((0, len(self._columns))), *self._arrays])
        frame = pl.DataFrame(numbers, schema=list(self._columns), orient="row").fill_nan(None)
        per_second = [pl.col(name) * 1e6 for name in _PER_SECOND if name in self._columns]
        owners = np.repeat(np.arange(len(self._arrays)), [len(rows) for rows in self._arrays])
        return labelled(self._labels)[owners].hstack(frame.with_columns(per_second))


def labelled(rows: Sequence[tuple[object, ...]], **more: type[pl.DataType]) -> pl.DataFrame:
    """A frame of tuples that begin with the partition's start, the rule and the series."""
    schema = {"partition_start": pl.Int64, "rule": pl.String, "series": pl.String, **more}
    return pl.DataFrame(rows, schema=schema, orient="row")
