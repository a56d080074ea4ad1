"""The Numenta Anomaly Benchmark's standard score, on the files in ../shared/data/nab-scored.

The windows were labelled by NAB's authors.
"""

import json
from collections.abc import Iterable
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import ArrayLike

FOLDER = Path(__file__).resolve().parents[2] / "shared" / "data" / "nab-scored"
FALSE_ALARM = 0.11
_SCHEMA = {"timestamp": pl.Datetime("us"), "value": pl.Float64}


class Labelled(NamedTuple):
    """A file's rows as they stand, repeated times included. Times are epoch microseconds."""

    name: str
    times: np.ndarray
    values: np.ndarray
    windows: list[tuple[int, int]]
    """The first and last row of each."""

    def rows_at(self, times: ArrayLike) -> np.ndarray:
        """The first row by which each time is reached; the row count for one past the end."""
        return np.searchsorted(np.maximum.accumulate(self.times), times)

    def cleaned(self) -> tuple[np.ndarray, np.ndarray]:
        """Rising times, each with its mean value, as the pipeline hands them to a detector."""
        times, places, counts = np.unique(self.times, return_inverse=True, return_counts=True)
        return times, np.bincount(places, self.values) / counts


class Tally(NamedTuple):
    points: float
    windows: int
    found: int
    false_alarms: int

    @property
    def score(self) -> float:
        """0 for no alerts, and 100 for one at the start of each window and no other."""
        return 100 * (self.points + self.windows) / (2 * self.windows)

    def __str__(self) -> str:
        return f"{self.found} of {self.windows} windows, {self.false_alarms} false alarms"


def load(folder: Path = FOLDER) -> list[Labelled]:
    """In order of name."""
    files = []
    for name, spans in sorted(json.loads((folder / "windows.json").read_text()).items()):
        rows = pl.read_csv(folder / name, schema=_SCHEMA)
        times, values = (column.to_physical().to_numpy() for column in rows)
        file = Labelled(name, times, values, [])
        for span in spans:
            first, last = file.rows_at(np.array(span, "datetime64[us]").astype(np.int64))
            file.windows.append((int(first), int(last)))
        files.append(file)
    return files


def _sigmoid(position: float) -> float:
    return -1.0 if position > 3 else float(2 / (1 + np.exp(5 * position)) - 1)


def tally(file: Labelled, alert_times: ArrayLike) -> Tally:
    """Score the alerts of one file, given in epoch microseconds."""
    rows = np.unique(file.rows_at(alert_times))
    rows = rows[rows >= min(int(0.15 * file.times.size), 750)]
    points, found, outside = 0.0, 0, np.ones(rows.size, bool)
    for first, last in file.windows:
        inside = (first <= rows) & (rows <= last)
        outside &= ~inside
        if inside.any():
            found += 1
            points += _sigmoid((rows[inside][0] - last - 1) / (last - first + 1)) / _sigmoid(-1)
        else:
            points -= 1
    for row in rows[outside]:
        before = [(row - last) / (last - first) for first, last in file.windows if last < row]
        points += FALSE_ALARM * (_sigmoid(before[-1]) if before else -1)
    return Tally(points, len(file.windows), found, int(outside.sum()))


def total(tallies: Iterable[Tally]) -> Tally:
    return Tally(*map(sum, zip(*tallies, strict=True)))
