"""``ssd.alerts`` after a plain ``ssd init``: NAB's score, and false alarms on uneventful series.

The engine is called as ``ssd run`` calls it, but in one process and without Dagster.
"""

import tempfile
from collections.abc import Iterator
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import polars as pl

from benchmarks import nab
from benchmarks.measure import report
from benchmarks.projects import answer_after_init
from ssd_dagster._kinds import FINDING_QUERIES

START = datetime(2024, 1, 1)
WEEK, DAYS = 7, 100
RATES = {"1 min": (60, 4), "5 min": (300, 10), "15 min": (900, 20), "1 h": (3600, 20)}
"""Seconds between samples, and how many series."""


def alerts_of(file: Path, folder: Path) -> pl.DataFrame:
    """Their ``series``, ``kind`` and ``known`` time in microseconds."""
    query = "SELECT series, kind, epoch_us(known_time) AS known FROM ssd.alerts"
    return answer_after_init(file, folder, query)


def uneventful(seconds: int, count: int, seed: int = 0) -> Iterator[tuple[str, pl.DataFrame]]:
    """Wide tables of white noise, and of daily sine waves of 3 to 100 times that noise."""
    random = np.random.default_rng([seconds, seed])
    days = np.arange(0, (WEEK + DAYS) * 86_400, seconds) / 86_400
    times = pl.datetime_range(
        START, START + timedelta(WEEK + DAYS), f"{seconds}s", closed="left", eager=True
    )
    sizes = {"white noise": np.zeros(count), "a daily cycle": np.geomspace(3, 100, count)}
    for name, amplitudes in sizes.items():
        columns = {
            f"sensor {number}": amplitude * np.sin(2 * np.pi * (days + random.random()))
            + random.normal(size=days.size)
            for number, amplitude in enumerate(amplitudes)
        }
        yield name, pl.DataFrame({"time": times, **columns})


def score_nab(scratch: Path) -> None:
    files = nab.load()
    found = [alerts_of(nab.FOLDER / file.name, scratch / str(n)) for n, file in enumerate(files)]

    def tally(chosen: pl.Expr, part: slice = slice(None)) -> nab.Tally:
        pairs = zip(files[part], found[part], strict=True)
        return nab.total(nab.tally(file, rows.filter(chosen)["known"]) for file, rows in pairs)

    whole = tally(pl.lit(True))
    report(f"NAB, {len(files)} files", whole.score, str(whole), at_least=65, unit="")
    for name, part in (("tuned on", slice(0, None, 2)), ("held out", slice(1, None, 2))):
        half = tally(pl.lit(True), part)
        report(f"  every other file, {name}", half.score, str(half), unit="")
    for kind in FINDING_QUERIES:
        alone, without = tally(pl.col("kind") == kind), tally(pl.col("kind") != kind)
        report(f"  {kind} alone", alone.score, f"{alone}; {without.score:.1f} without", unit="")


def count_false_alarms(scratch: Path) -> None:
    settled = pl.lit(START + timedelta(WEEK)).dt.epoch("us")
    for rate, (seconds, count) in RATES.items():
        for name, readings in uneventful(seconds, count):
            file = scratch / f"{name} {seconds}.parquet"
            readings.write_parquet(file)
            kinds = alerts_of(file, file.with_suffix("")).filter(pl.col("known") >= settled)["kind"]
            tally = ", ".join(f"{n} {kind}" for kind, n in sorted(kinds.value_counts().rows()))
            what = f"Alerts per series in {DAYS} days of {name}, every {rate}"
            report(what, len(kinds) / count, f"{tally or 0} in {count} series", at_most=1, unit="")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        if nab.FOLDER.is_dir():
            score_nab(Path(folder))
        else:
            print(f"NAB is skipped: there is no {nab.FOLDER}.")
        count_false_alarms(Path(folder))
