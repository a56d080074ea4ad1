"""Many small arrays of rows, gathered into one frame."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from detectors._pipeline import Floats

Frames = dict[str, pl.DataFrame]
"""By stored table."""

# Trackers give slopes per microsecond, and NaN where a segment starts with no break.
_CONVERSIONS = {"slope": 1e6, "slope_before": 1e6, "level_shift": 1}


def stacked(labels: pl.DataFrame, arrays: Sequence[Floats], columns: Sequence[str]) -> pl.DataFrame:
    """The arrays' rows, each beside the row of ``labels`` that stands for its array."""
    sizes = list(map(len, arrays))
    numbers = np.empty((sum(sizes), len(columns)), order="F")
    if sizes:
        np.concatenate(arrays, out=numbers)
    frame = pl.DataFrame(numbers, schema=list(columns), orient="row").with_columns(
        pl.col(name).fill_nan(None) * factor
        for name, factor in _CONVERSIONS.items()
        if name in columns
    )
    return labels[np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)].hstack(frame)
