"""From each series' scales to the settings of a pipeline."""

from collections.abc import Callable
from datetime import date
from itertools import count
from typing import NamedTuple

import numpy as np
import polars as pl

from ssd_dagster._config.calendar import DAY
from ssd_dagster._estimate.sample import Extent, draw, find_extent
from ssd_dagster._estimate.scales import measure
from ssd_dagster._kinds.scales import WINDOW, Scales
from ssd_dagster._warehouse.connection import Connection

MOST_RULES = 30
"""In one section. More series than this share rules."""


class Group(NamedTuple):
    """Series that share a rule, with the largest of their scales."""

    name: str
    series: list[str]
    scales: Scales


class Plan(NamedTuple):
    extent: Extent
    start: date
    grain: str
    max_gap: int
    sparse: list[str]
    """Series whose samples are mostly further apart than ``max_gap``."""
    series: list[str]
    by_band: list[Group]
    by_change: list[Group]


def make_plan(connection: Connection, rows: str, zone: str) -> Plan:
    """Estimate from a source's ``usable_rows``, with days as they are in ``zone``."""
    extent = find_extent(connection, rows, zone)
    scales = _measure_all(draw(connection, rows))
    sampled = [own for own in scales.values() if own.samples >= WINDOW] or [
        max(scales.values(), key=lambda own: own.samples)
    ]
    # One setting serves all, so it suits the slow series, short of the slowest tenth.
    max_gap = int(np.quantile([own.gap for own in sampled], 0.9, method="higher"))
    slow = min(own.step for own in sampled) >= 0.95 * DAY
    monthly = slow and (extent.last - extent.first).days > 3 * 365
    return Plan(
        extent,
        extent.first.replace(day=1) if monthly else extent.first,
        "monthly" if monthly else "daily",
        max_gap,
        [name for name, own in scales.items() if own.step > max_gap and own.samples > 1],
        list(scales),
        _groups(scales, lambda own: own.band),
        _groups(scales, lambda own: own.change),
    )


def _measure_all(sample: pl.DataFrame) -> dict[str, Scales]:
    blocks, times, values = (sample[name].to_numpy() for name in ("block", "time", "value"))
    scales, start = {}, 0
    for size, name in sample["series"].rle().struct.unnest().iter_rows():
        own = slice(start, start := start + size)
        scales[name] = measure(blocks[own], times[own], values[own])
    return scales


def _groups(scales: dict[str, Scales], threshold: Callable[[Scales], float]) -> list[Group]:
    """One rule for each series, or the tightest grouping that makes few enough rules."""
    if len(scales) <= MOST_RULES:
        return [Group(name, [name], own) for name, own in scales.items()]
    for power in count(1):
        paces = _runs(list(scales), lambda name: scales[name].window, 1.5 ** (1 + power // 2))
        groups = [
            sorted(group)
            for pace in paces
            for group in _runs(pace, lambda name: threshold(scales[name]), 1.5**power)
        ]
        if len(groups) <= MOST_RULES:
            break
    return [
        Group(
            f"group_{number}", names, Scales(*map(max, zip(*map(scales.get, names), strict=True)))
        )
        for number, names in enumerate(groups, 1)
    ]


def _runs(names: list[str], size: Callable[[str], float], ratio: float) -> list[list[str]]:
    """Split by size, so that none in a run exceeds ``ratio`` times its smallest."""
    runs: list[list[str]] = []
    for name in sorted(names, key=size):
        if not runs or size(name) > ratio * size(runs[-1][0]):
            runs.append([])
        runs[-1].append(name)
    return runs
