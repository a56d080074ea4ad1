"""From the readings to what each series is, its scales, and the settings of a pipeline."""

import glob
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from datetime import date, timedelta
from typing import NamedTuple, cast

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, Calendar
from ssd_dagster._config.signals import Signal, resolver
from ssd_dagster._connection import Connection
from ssd_dagster._estimate.gaps import Pace, Paces, commonest_gap, own_gaps, pace_of, well_sampled
from ssd_dagster._estimate.recognition import recognise, spaced
from ssd_dagster._estimate.sample import FEWEST, Extent, Sample, draw, find_extent, quota_for
from ssd_dagster._estimate.scales import measure
from ssd_dagster._estimate.sentinels import Census, take_census, without_sentinels
from ssd_dagster._estimate.summaries import cycles_of
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds.kind import Settings
from ssd_dagster._kinds.scales import WINDOW, Scales, round_duration
from ssd_dagster._source import Scope, Source

Opener = Callable[[Config], AbstractContextManager[Source]]


class Estimates(NamedTuple):
    """The mappings are by series, in order."""

    max_gap: int
    gaps: dict[str, int]
    """Of the series that need another than ``max_gap``."""
    signals: dict[str, Settings]
    scales: dict[str, Scales]
    """Of the samples that detectors will see."""
    sparse: list[str]
    """The series whose samples are still mostly further apart than their gap."""


class Plan(NamedTuple):
    extent: Extent
    start: date
    grain: str
    estimates: Estimates


def make_plan(opener: Opener, config: Config) -> Plan:
    """For a new pipeline. Of ``config``, only the source's columns and the time zone count."""
    with opener(config) as source:
        rows = source.usable_rows()
        extent = find_extent(source.connection, rows, config.partitions.timezone)
    partitions = config.partitions.model_copy(update={"start": extent.first})
    rows = f"FROM ({rows}) WHERE time >= {extent.start}" if extent.strays else rows
    estimates = _estimate(opener, config.model_copy(update={"partitions": partitions}), rows, {})
    paces = well_sampled(_paces(estimates.scales)).values()
    slow = min((own.step for own in paces), default=0) >= 0.95 * DAY
    if slow and (extent.last - extent.first).days > 3 * 365:
        return Plan(extent, extent.first.replace(day=1), "monthly", estimates)
    return Plan(extent, extent.first, "daily", estimates)


def estimate_more(
    opener: Opener, config: Config, series: Collection[str], in_use: Mapping[str, int]
) -> Estimates:
    """For some series of a pipeline. ``in_use`` has the sizes of all those that have rules.

    Such a series gets no signal, since its rules would not fit. It gets a gap if its steps are
    mostly gaps now, also if it is not one of ``series``.
    """
    max_gap, edges = config.source.max_gap // MICROSECOND, Calendar(config.partitions).edges
    given = resolver(config.signals)
    with opener(without_signals(config)) as source:
        usable = f"FROM ({source.usable_rows()}) WHERE time >= {edges[0]} AND time < {edges[-1]}"

        def rows_of(names: Collection[str]) -> str:
            return f"{usable} AND {Scope(names=tuple(names)).condition('series')}"

        sizes = {name: size for name, size in in_use.items() if _takes_default_gap(given(name))}
        samples = draw(source.connection, rows_of(sizes), sizes, FEWEST)
    established = {name: pace_of(own.blocks, own.times) for name, own in samples.items()}
    if not series:
        return Estimates(max_gap, own_gaps({}, established, max_gap), {}, {}, [])
    return _estimate(opener, config, rows_of(series), established, max_gap, in_use)


def _estimate(
    opener: Opener,
    config: Config,
    rows: str,
    established: Paces,
    max_gap: int = 0,
    in_use: Collection[str] = (),
) -> Estimates:
    """First the readings as they are; then, through their signals, the series that have one."""
    given, zone = resolver(config.signals), config.partitions.timezone
    with opener(config) as source:
        census = take_census(source.connection, rows)
        rows, quota = without_sentinels(rows, census), quota_for(len(census))
        samples = draw(source.connection, rows, _sizes(census), quota)
        signals = {
            name: found
            for name, own in samples.items()
            if name not in in_use and (found := recognise(own, census[name], given(name)))
        }
        scales = _measured(samples, census)
        shaped = {
            name
            for name in samples
            if signals.get(name, {}).keys() - {"invalid"} or _is_shaped(given(name))
        }
        plain = {name: own for name, own in census.items() if name not in shaped}
        cycles = dict(cycles_of(source.connection, rows, plain, zone))
    polled = {
        name: own
        for name, own in _paces(scales).items()
        if "hold" not in signals.get(name, {}) and _takes_default_gap(given(name))
    }
    max_gap = max_gap or _max_gap(polled, signals)
    new = {name: own for name, own in polled.items() if name not in in_use}
    gaps = own_gaps(new, established, max_gap)

    def gap_of(name: str) -> timedelta:
        return given(name).max_gap or gaps.get(name, max_gap) * MICROSECOND

    signals = {name: spaced(own, gap_of(name)) for name, own in signals.items()}
    if shaped:
        entries = {name: {**signals.get(name, {}), "max_gap": gap_of(name)} for name in shaped}
        with opener(_with_signals(config, entries, max_gap)) as source:
            first, last = min(census[n].first for n in shaped), max(census[n].last for n in shaped)
            seen = source.samples(first, last + 1, Scope(names=tuple(shaped)))
            again = _measure_again(source.connection, seen, quota, zone)
        scales |= again
        # A counter that is read less often than max_gap has no rate.
        signals = {name: own for name, own in signals.items() if name in again or name in plain}
    scales |= {name: scales[name]._replace(cycle=cycle) for name, cycle in cycles.items()}
    sparse = [
        name
        for name, own in scales.items()
        if own.step > gap_of(name) / MICROSECOND and own.samples > 1
    ]
    return Estimates(max_gap, gaps, signals, scales, sparse)


def _is_shaped(given: Signal) -> bool:
    return bool(given.settings().keys() - {"max_gap"})


def _takes_default_gap(given: Signal) -> bool:
    """Whether a series' own settings leave its gap open. A held series' silences are no gaps."""
    return not (given.max_gap or given.hold)


def _measure_again(connection: Connection, seen: str, quota: int, zone: str) -> dict[str, Scales]:
    # Rates and held values take a sort, which is then done once.
    connection.execute(f"CREATE OR REPLACE TEMP TABLE ssd_seen AS {seen}")
    rows = "SELECT series, time, value FROM temp.ssd_seen WHERE isfinite(value)"
    census = take_census(connection, rows)
    scales = _measured(draw(connection, rows, _sizes(census), quota), census)
    for name, cycle in cycles_of(connection, rows, census, zone):
        scales[name] = scales[name]._replace(cycle=cycle)
    connection.execute("DROP TABLE temp.ssd_seen")
    return scales


def _sizes(census: Mapping[str, Census]) -> dict[str, int]:
    return {name: own.readings for name, own in census.items()}


def _measured(samples: Mapping[str, Sample], census: Mapping[str, Census]) -> dict[str, Scales]:
    return {name: measure(*own, census[name].readings) for name, own in samples.items()}


def _paces(scales: Mapping[str, Scales]) -> Paces:
    return {name: Pace(own.samples, own.step, own.gap) for name, own in scales.items()}


def _max_gap(polled: Paces, signals: Mapping[str, Settings]) -> int:
    """A held series has a say only if no other has samples enough."""
    spacings = [cast(timedelta, own["every"]) for own in signals.values() if "every" in own]
    if spacings and not any(own.samples >= WINDOW for own in polled.values()):
        return round_duration(6 * max(spacings) / MICROSECOND)
    return commonest_gap(polled)


def without_signals(config: Config) -> Config:
    return config.model_copy(update={"signals": {}})


def _with_signals(config: Config, signals: Mapping[str, Settings], max_gap: int) -> Config:
    entries = {
        f"estimate for {name}": Signal.model_validate({**own, "series": [glob.escape(name)]})
        for name, own in signals.items()
    }
    source = config.source.model_copy(update={"max_gap": max_gap * MICROSECOND})
    return config.model_copy(update={"signals": config.signals | entries, "source": source})
