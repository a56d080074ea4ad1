"""Many small arrays of rows, gathered into one frame."""

from collections.abc import Sequence

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ssd_dagster._engine.carries import Key

# Trackers give slopes per microsecond, and NaN where a segment starts with no break.
_CONVERSIONS = {"slope": 1e6, "slope_before": 1e6, "level_shift": 1}


class Rows:
    """Each array is labelled with its key and partition, and no frame is made until the end."""

    def __init__(self, columns: Sequence[str], *more_labels: str) -> None:
        self._columns, self._more_labels = columns, dict.fromkeys(more_labels, pl.Float64)
        self._arrays: list[NDArray[np.generic]] = []
        self._labels: list[tuple[object, ...]] = []

    def add(self, key: Key, partition_start: int, rows: NDArray[np.generic], *more: float) -> None:
        if len(rows):
            self._arrays.append(rows)
            self._labels.append((partition_start, key.rule, key.series, *more))

    def frame(self) -> pl.DataFrame:
        sizes = [len(rows) for rows in self._arrays]
        numbers = np.empty((sum(sizes), len(self._columns)), order="F")
        if sizes:
            np.concatenate(self._arrays, out=numbers)
        frame = pl.DataFrame(numbers, schema=list(self._columns), orient="row").with_columns(
            pl.col(name).fill_nan(None) * factor
            for name, factor in _CONVERSIONS.items()
            if name in self._columns
        )
        owners = np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)
        return labelled(self._labels, **self._more_labels)[owners].hstack(frame)


def labelled(rows: Sequence[tuple[object, ...]], **more: type[pl.DataType]) -> pl.DataFrame:
    """A frame of tuples that begin with the partition's start, the rule and the series."""
    schema = {"partition_start": pl.Int64, "rule": pl.String, "series": pl.String, **more}
    return pl.DataFrame(rows, schema=schema, orient="row")
