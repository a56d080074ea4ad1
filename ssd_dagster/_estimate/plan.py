"""From the readings to what each series is, its scales, and the settings of a pipeline."""

import glob
from collections.abc import Callable, Collection, Mapping
from contextlib import AbstractContextManager
from datetime import date, timedelta
from typing import NamedTuple, cast

import numpy as np

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, Calendar
from ssd_dagster._config.signals import Signal, resolver
from ssd_dagster._connection import Connection
from ssd_dagster._estimate.recognition import recognise, spaced
from ssd_dagster._estimate.sample import Extent, Sample, draw, find_extent, quota_for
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
    signals: dict[str, Settings]
    scales: dict[str, Scales]
    """Of the samples that detectors will see."""

    @property
    def sparse(self) -> list[str]:
        """Series whose samples are mostly further apart than ``max_gap``."""
        scales = self.scales.items()
        return [name for name, own in scales if own.step > self.max_gap and own.samples > 1]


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
    estimates = _estimate(opener, config.model_copy(update={"partitions": partitions}), rows)
    slow = min((own.step for own in _well_sampled(estimates.scales)), default=0) >= 0.95 * DAY
    if slow and (extent.last - extent.first).days > 3 * 365:
        return Plan(extent, extent.first.replace(day=1), "monthly", estimates)
    return Plan(extent, extent.first, "daily", estimates)


def estimate_more(
    opener: Opener, config: Config, series: Collection[str], in_use: Collection[str]
) -> Estimates:
    """For some series of a pipeline. Those ``in_use`` get no signal: their rules would not fit."""
    max_gap, edges = config.source.max_gap // MICROSECOND, Calendar(config.partitions).edges
    if not series:
        return Estimates(max_gap, {}, {})
    with opener(without_signals(config)) as source:
        rows = f"""FROM ({source.usable_rows()}) WHERE time >= {edges[0]} AND time < {edges[-1]}
                   AND {Scope(names=tuple(series)).condition("series")}"""
    return _estimate(opener, config, rows, max_gap, in_use)


def _estimate(
    opener: Opener, config: Config, rows: str, max_gap: int = 0, in_use: Collection[str] = ()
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
            if signals.get(name, {}).keys() - {"invalid"} or given(name).settings()
        }
        plain = {name: own for name, own in census.items() if name not in shaped}
        cycles = dict(cycles_of(source.connection, rows, plain, zone))
    max_gap = max_gap or _max_gap(scales, signals)
    signals = {name: spaced(own, max_gap * MICROSECOND) for name, own in signals.items()}
    if shaped:
        with opener(_with_signals(config, signals, max_gap)) as source:
            first, last = min(census[n].first for n in shaped), max(census[n].last for n in shaped)
            seen = source.samples(first, last + 1, Scope(names=tuple(shaped)))
            again = _measure_again(source.connection, seen, quota, zone)
        scales |= again
        # A counter that is read less often than max_gap has no rate.
        signals = {name: own for name, own in signals.items() if name in again or name in plain}
    scales |= {name: scales[name]._replace(cycle=cycle) for name, cycle in cycles.items()}
    return Estimates(max_gap, signals, scales)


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


def _well_sampled(scales: Mapping[str, Scales]) -> list[Scales]:
    most = max((own.samples for own in scales.values()), default=0)
    return [own for own in scales.values() if own.samples >= min(most, WINDOW)]


def _max_gap(scales: Mapping[str, Scales], signals: Mapping[str, Settings]) -> int:
    """One setting serves all, so it suits the slow series, short of the slowest tenth.

    The silences of a held series are no gaps, so it has a say only if no other has samples enough.
    """
    held = {name: cast(timedelta, own["every"]) for name, own in signals.items() if "every" in own}
    polled = _well_sampled({name: own for name, own in scales.items() if name not in held})
    if held and not any(own.samples >= WINDOW for own in polled):
        return round_duration(6 * max(held.values()) / MICROSECOND)
    return int(np.quantile([own.gap for own in polled], 0.9, method="higher"))


def without_signals(config: Config) -> Config:
    return config.model_copy(update={"signals": {}})


def _with_signals(config: Config, signals: Mapping[str, Settings], max_gap: int) -> Config:
    entries = {
        f"estimate for {name}": Signal.model_validate({**own, "series": [glob.escape(name)]})
        for name, own in signals.items()
    }
    source = config.source.model_copy(update={"max_gap": max_gap * MICROSECOND})
    return config.model_copy(update={"signals": config.signals | entries, "source": source})
