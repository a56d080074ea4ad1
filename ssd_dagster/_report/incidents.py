"""The worst incidents of a report, and the time that it shows around each."""

from collections.abc import Collection
from dataclasses import dataclass
from typing import NamedTuple

import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.signals import max_gaps
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._report import layers


class Finding(NamedTuple):
    series: str
    kind: str
    time: int
    score: float
    summary: str


@dataclass
class Incident:
    start: int
    end: int
    """Of its findings that score at least half as high as the worst."""
    delay: int
    """How long the slowest of those that are an instant, such as a turn, took to show."""
    first_series: str
    series: list[str]
    """All, worst first."""
    count: int
    findings: list[Finding]
    """The worst few, worst first."""


def worst_by_series(findings: pl.DataFrame) -> dict[str, Finding]:
    """``findings`` are those of the report, worst first, with times in microseconds."""
    worst = findings.unique("series", keep="first").select(Finding._fields)
    return {row[0]: Finding(*row) for row in worst.iter_rows()}


def ranked(findings: pl.DataFrame, names: Collection[str]) -> tuple[list[Incident], int]:
    """The worst incidents in these series, and how many they have in all."""
    own = findings.filter(pl.col("series").is_in(list(names)))
    order = own["incident"].unique(maintain_order=True)
    shown = own.filter(pl.col("incident").is_in(order.head(layers.MOST_INCIDENTS).implode()))
    incidents = []
    for rows in shown.partition_by("incident", maintain_order=True):
        main = rows.filter(pl.col("score") >= pl.col("score").max() / 2)
        start, end = main.select(pl.min("time"), pl.max("end_time")).row(0)
        delays = main.filter(pl.col("time") == pl.col("end_time"))["known_time"] - start
        incidents.append(
            Incident(
                start,
                end,
                max(delays, default=0),
                rows["first_series"][0],
                rows["series"].unique(maintain_order=True).to_list(),
                len(rows),
                [
                    Finding(*row)
                    for row in rows.select(Finding._fields).head(layers.MOST_MEMBERS).rows()
                ],
            )
        )
    return incidents, len(order)


def view_of(incident: Incident, config: Config) -> tuple[int, int]:
    """With room on either side for a slow change, and for tens of samples of its worst series."""
    [max_gap] = max_gaps(config.signals, config.source.max_gap, incident.series[:1])
    margin = max(incident.end - incident.start, incident.delay, 8 * max_gap // MICROSECOND)
    return incident.start - margin, incident.end + margin
