"""Choosing what a report holds: the range, the series, their order, and each one's share."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from datetime import date, timedelta

import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._fields import matcher
from ssd_dagster._report import kinds
from ssd_dagster._report.kinds import KINDS, RANKED_BY
from ssd_dagster._report.queries import Window
from ssd_dagster._warehouse.reading import open_results


@dataclass
class Series:
    name: str
    first: int
    last: int
    covered: int
    """Microseconds inside gap-free stretches."""
    steady: int = 0
    """Microseconds that are steady under some rule."""
    counts: dict[str, int] = field(default_factory=dict)
    samples: pl.DataFrame | None = None
    findings: dict[str, pl.DataFrame] = field(default_factory=dict)


@dataclass
class Contents:
    first: int
    last: int
    """The first and last instant with data; without any, those of the range asked for."""
    globs: tuple[str, ...]
    series: list[Series]
    """All that have data in the range, the most eventful first."""
    unfinished: list[str] = field(default_factory=list)
    """The partitions between ``first`` and ``last`` that some table lacks."""


def read(
    config: Config, first_day: date | None, last_day: date | None, globs: tuple[str, ...]
) -> Contents:
    calendar = Calendar(config.partitions)
    start, stop = _bounds(calendar, first_day, last_day)
    with open_results(config) as connection:
        window = Window(connection, config.name, start, stop)
        series = _ranked(window, globs)
        if not series:
            return Contents(start, stop - 1, globs, [])
        _add_findings(window, series[: kinds.MOST_PLOTTED])
        _add_samples(window, series[: kinds.MOST_PLOTTED], config.compute.batch_rows)
        tables = [kind.view for kind in KINDS.values() if kind.times and kind.rules(config)]
        finished = window.finished(["data_quality", *tables])
    first, last = min(one.first for one in series), max(one.last for one in series)
    partitions = calendar.overlapping(first, last + 1)
    unfinished = [calendar.label(p) for p in partitions if calendar.edges[p] not in finished]
    return Contents(first, last, globs, series, unfinished)


def _bounds(calendar: Calendar, first_day: date | None, last_day: date | None) -> tuple[int, int]:
    start, stop = calendar.edges[0], calendar.edges[-1]
    first_day = first_day or calendar.day_of(start)
    last_day = last_day or calendar.day_of(stop - 1)
    calendar.days(first_day, last_day)  # Refuses days outside the partitions, or out of order.
    return calendar.midnight(first_day), calendar.midnight(last_day + timedelta(1))


def _ranked(window: Window, globs: tuple[str, ...]) -> list[Series]:
    known = sorted(window.names()) if globs else []
    for glob in globs:
        if not any(map(matcher((glob,)), known)):
            raise SsdError(
                f"No series matches {glob!r}{suggest(glob, known)}. "
                f"The results hold {listing(known)}."
            )
    wanted = matcher(globs or None)
    series = [Series(*extent) for extent in window.extents("stretches") if wanted(extent[0])]
    steady = {name: time for name, _, _, time in window.extents("steady_segments")}
    counts = {key: window.counts(kind) for key, kind in KINDS.items()}
    for one in series:
        one.steady = steady.get(one.name, 0)
        one.counts = {key: counts[key].get(one.name, 0) for key in KINDS}
    return sorted(series, key=_rank)


def _rank(series: Series) -> tuple[int, int, str]:
    counts = series.counts
    return -sum(counts[key] for key in RANKED_BY), -counts["ramps"] - counts["steady"], series.name


def _add_findings(window: Window, plotted: list[Series]) -> None:
    sizes = [count for one in plotted for count in one.counts.values()]
    # The most that one table may hold, so that small tables stay whole and all fit.
    most = bisect_right(
        range(1, max(sizes) + 1), kinds.MOST_ROWS, key=lambda cap: sum(min(n, cap) for n in sizes)
    )
    for key, kind in KINDS.items():
        if by_name := {one.name: one for one in plotted if one.counts[key]}:
            for name, rows in _by_series(window.findings(kind, by_name, most)).items():
                by_name[name].findings[key] = rows


def _add_samples(window: Window, plotted: list[Series], batch_rows: int) -> None:
    most = min(kinds.MOST_POINTS // len(plotted), kinds.MOST_SERIES_POINTS)
    widths = {one.name: (one.last - one.first) // (most // 2) + 1 for one in plotted}
    samples: dict[str, pl.DataFrame] = {}
    for batch in _batches(widths, window.sizes(), batch_rows):
        samples |= _by_series(window.extremes({name: widths[name] for name in batch}))
    # A series that fits is shown whole, even if its samples come in bursts.
    if fitting := [name for name, rows in samples.items() if len(rows) < rows["total"][0] <= most]:
        samples |= _by_series(window.every_sample(fitting))
    for one in plotted:
        one.samples = samples.get(one.name)


def _batches(names: Iterable[str], sizes: dict[str, int], rows: int) -> Iterator[list[str]]:
    """A few series at a time, since merging duplicates holds all the samples read in memory."""
    batch: list[str] = []
    for name in names:
        if batch and sum(sizes.get(each, 0) for each in (*batch, name)) > rows:
            yield batch
            batch = []
        batch.append(name)
    yield batch


def _by_series(frame: pl.DataFrame) -> dict[str, pl.DataFrame]:
    return {str(name): rows for (name,), rows in frame.partition_by("series", as_dict=True).items()}
