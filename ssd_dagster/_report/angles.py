"""Drawing the levels of an angle, whose samples go on past a full turn."""

import numpy as np
import polars as pl

from ssd_dagster._kinds.tables import LEVELS


def beside_samples(rows: pl.DataFrame, samples: pl.DataFrame, turn: float) -> pl.DataFrame:
    """Move each level by whole turns, to where the samples are at its time, in microseconds."""
    times, values = samples["time"].to_numpy(), samples["value"].to_numpy()

    def shift(level: str, near: np.ndarray) -> np.ndarray:
        return np.nan_to_num(turn * np.round((near - rows[level].to_numpy()) / turn))

    shifts = {
        level: shift(level, np.interp(rows[time].to_numpy(), times, values))
        for level, time in LEVELS.items()
        if level in rows.columns and time in rows.columns
    }
    if "mean" in shifts:
        shifts |= dict.fromkeys({"min", "max"} & set(rows.columns), shifts["mean"])
    if "value" in rows.columns:  # An operating point has no time.
        shifts["value"] = shift("value", np.median(values))
    return rows.with_columns(pl.col(level) + pl.Series(by) for level, by in shifts.items())
