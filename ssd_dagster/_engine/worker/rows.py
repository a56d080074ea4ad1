"""Many small arrays of rows, gathered into one frame."""

from collections.abc import Sequence

import numpy as np
import polars as pl

from detectors._pipeline import Floats

Frames = dict[str, pl.DataFrame]
"""By stored table."""


def stacked(labels: pl.DataFrame, arrays: Sequence[Floats], columns: Sequence[str]) -> pl.DataFrame:
    """The arrays' rows, each beside the row of ``labels`` that stands for its array."""
    sizes = list(map(len, arrays))
    numbers = np.empty((sum(sizes), len(columns)), order="F")
    if sizes:
        np.concatenate(arrays, out=numbers)
    frame = pl.DataFrame(numbers, schema=list(columns), orient="row")
    return labels[np.repeat(np.arange(len(sizes), dtype=np.uint32), sizes)].hstack(frame)
