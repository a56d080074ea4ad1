"""Choosing what a report holds: the range, the series, their order, and each one's share."""

from bisect import bisect_right
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field, replace
from datetime import date, timedelta

import polars as pl

from ssd_dagster._config import Config, rules_of
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._config.signals import angles_among, max_gaps
from ssd_dagster._engine.planning.plan import MISSING, Plan
from ssd_dagster._engine.planning.survey import covered, points_are_stale
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._fields import matcher
from ssd_dagster._kinds import KINDS, series_by_rule
from ssd_dagster._report import incidents, layers
from ssd_dagster._report.angles import beside_samples
from ssd_dagster._report.incidents import Finding, Incident
from ssd_dagster._report.layers import LAYERS
from ssd_dagster._report.queries import Window
from ssd_dagster._source import source_on
from ssd_dagster._warehouse.reading import open_results


@dataclass
class Series:
    name: str
    first: int
    last: int
    covered: int
    """Microseconds inside gap-free stretches."""
    max_gap: timedelta
    rules: dict[str, list[str]] = field(default_factory=dict)
    """By section, the names of the rules that apply to it."""
    durations: dict[str, int] = field(default_factory=dict)
    """For the layers whose overview is a share: the microseconds in a row of some rule."""
    worst: Finding | None = None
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
    """All that have data in the range, by their worst finding."""
    incidents: list[Incident]
    """The worst."""
    incident_count: int
    warnings: list[str]
    """Why the results may not be those of today's source and settings."""


def read(
    config: Config, first_day: date | None, last_day: date | None, globs: tuple[str, ...]
) -> Contents:
    plan = Plan(config)
    start, stop = _bounds(plan.calendar, first_day, last_day)
    with open_results(config) as connection, source_on(connection, config) as source:
        window = Window(source, config.name, start, stop)
        scored = window.scored()
        series = _ranked(window, config, globs, incidents.worst_by_series(scored))
        worst, count = incidents.ranked(scored, [one.name for one in series])
        if series:
            _add_findings(window, series[: layers.MOST_PLOTTED])
            _add_samples(window, series[: layers.MOST_PLOTTED], config.compute.batch_rows)
            _add_detail(window, series[: layers.MOST_PLOTTED], worst, config)
    angles = angles_among(config.signals, (one.name for one in series))
    for one in series:
        if one.name in angles and one.samples is not None:
            turn = angles[one.name].turn
            one.findings = {
                key: beside_samples(rows, one.samples, turn) for key, rows in one.findings.items()
            }
    first = min((one.first for one in series), default=start)
    last = max((one.last for one in series), default=stop - 1)
    return Contents(first, last, globs, series, worst, count, list(_warnings(plan, start, stop)))


def _warnings(plan: Plan, start: int, stop: int) -> Iterator[str]:
    """As ``ssd status`` would say of the range. The source is checked after the rows were read."""
    labels: dict[str, list[str]] = {}
    try:
        span = covered(plan, start, stop)
    except SsdError as error:  # A source that lies elsewhere is out of reach, but its copy is not.
        yield f"The results may be out of date. {error}"
        return
    for partition in span:
        for why in dict.fromkeys(plan.problems(partition).values()):
            labels.setdefault(why, []).append(plan.calendar.label(partition))
    for why, days in labels.items():
        some = ", ".join(days[:3]) + ", …" * (len(days) > 3)
        which = f"{len(days):,} partition{'s' * (len(days) > 1)}"
        if why == MISSING:
            yield (
                f"Findings may be missing for {which} not yet run in full ({some}). "
                "`ssd run` fills them in."
            )
        else:
            yield f"Results are stale in {which} ({some}): {why}. `ssd run` updates them."
    if not labels and points_are_stale(plan):
        yield "The operating points are stale. `ssd run` updates them."


def _bounds(calendar: Calendar, first_day: date | None, last_day: date | None) -> tuple[int, int]:
    start, stop = calendar.edges[0], calendar.edges[-1]
    first_day = first_day or calendar.day_of(start)
    last_day = last_day or calendar.day_of(stop - 1)
    calendar.days(first_day, last_day)  # Refuses days outside the partitions, or out of order.
    return calendar.midnight(first_day), calendar.midnight(last_day + timedelta(1))


def _ranked(
    window: Window, config: Config, globs: tuple[str, ...], worst: dict[str, Finding]
) -> list[Series]:
    known = sorted(window.names()) if globs else []
    for glob in globs:
        if not any(map(matcher((glob,)), known)):
            raise SsdError(
                f"No series matches {glob!r}{suggest(glob, known)}. "
                f"The results hold {listing(known)}."
            )
    wanted = matcher(globs or None)
    extents = [extent for extent in window.extents("stretches") if wanted(extent[0])]
    gaps = max_gaps(config.signals, config.source.max_gap, (name for name, *_ in extents))
    series = [Series(*extent, gap) for extent, gap in zip(extents, gaps, strict=True)]
    _add_rules(config, {one.name: one for one in series})
    for one in series:
        one.worst = worst.get(one.name)
    for key, layer in LAYERS.items():
        counts = window.counts(layer.table)
        for one in series:
            one.counts[key] = counts.get(one.name, 0)
        if layer.drawing.overview == "share":
            durations = {name: time for name, _, _, time in window.extents(layer.table.name)}
            for one in series:
                one.durations[key] = durations.get(one.name, 0)
    return sorted(series, key=_rank)


def _add_rules(config: Config, series: dict[str, Series]) -> None:
    for section in KINDS:
        for rule, names in series_by_rule(rules_of(config, section), series).items():
            for name in names:
                series[name].rules.setdefault(section, []).append(rule)


def _rank(series: Series) -> tuple[float, int, str]:
    rows = sum(count for key, count in series.counts.items() if LAYERS[key].drawing.overview)
    return -series.worst.score if series.worst else 1, -rows, series.name


def _add_findings(window: Window, plotted: list[Series]) -> None:
    sizes = [count for one in plotted for count in one.counts.values()]
    # The most that one table may hold, so that small tables stay whole and all fit.
    most = bisect_right(
        range(1, max(sizes) + 1), layers.MOST_ROWS, key=lambda cap: sum(min(n, cap) for n in sizes)
    )
    for key, layer in LAYERS.items():
        if by_name := {one.name: one for one in plotted if one.counts[key]}:
            for name, rows in _by_series(window.findings(layer, by_name, most)).items():
                by_name[name].findings[key] = rows


def _add_samples(window: Window, plotted: list[Series], batch_rows: int) -> None:
    most = min(layers.MOST_POINTS // len(plotted), layers.MOST_SERIES_POINTS)
    widths = {one.name: (one.last - one.first) // (most // 2) + 1 for one in plotted}
    samples: dict[str, pl.DataFrame] = {}
    for batch in _batches(widths, window.sizes(), batch_rows):
        samples |= _by_series(window.extremes({name: widths[name] for name in batch}))
    # A series that fits is shown whole, even if its samples come in bursts.
    if fitting := [name for name, rows in samples.items() if len(rows) < rows["total"][0] <= most]:
        samples |= _by_series(window.every_sample(fitting))
    for one in plotted:
        one.samples = samples.get(one.name)


def _add_detail(
    window: Window, plotted: list[Series], worst: list[Incident], config: Config
) -> None:
    """A long series is thinned, which would leave little to see on zooming to an incident."""
    thinned = {
        one.name: one
        for one in plotted
        if one.samples is not None and len(one.samples) < one.samples["total"][0]
    }
    for name in angles_among(config.signals, thinned):  # A part of one may be on another turn.
        del thinned[name]
    for incident in worst[: layers.MOST_DETAILED]:
        names = [name for name in incident.series if name in thinned][: layers.MOST_MEMBERS]
        start, stop = incidents.view_of(incident, config)
        near = replace(window, start=max(start, window.start), stop=min(stop, window.stop))
        width = (near.stop - near.start) // (layers.DETAIL_POINTS // 2) + 1
        if not names or near.stop - near.start > (window.stop - window.start) / 20:
            continue
        for name, rows in _by_series(near.extremes(dict.fromkeys(names, width))).items():
            known = thinned[name].samples
            assert known is not None
            more = rows.with_columns(total=pl.lit(known["total"][0], known["total"].dtype))
            thinned[name].samples = pl.concat([known, more]).unique("time").sort("time")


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
