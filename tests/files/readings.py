"""Made-up series as a file."""

import numpy as np
import polars as pl

MINUTE = 60_000_000
MARCH = 1_709_251_200_000_000


def minutes(size, step=1):
    return MARCH + np.arange(size) * step * MINUTE


def write(series, path="rows.parquet"):
    """From a mapping of names to times, in microseconds, and values."""
    frames = [
        pl.DataFrame({"series": name, "time": times, "value": np.asarray(values, float)})
        for name, (times, values) in series.items()
    ]
    pl.concat(frames).cast({"time": pl.Datetime("us", "UTC")}).write_parquet(path)
    return path
