"""A bounded sample of every series, and the days that the data covers."""

from collections.abc import Iterator, Mapping
from datetime import date
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ssd_dagster._config.calendar import DAY, to_datetime
from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._estimate.steps import Floats, Integers
from ssd_dagster._sql import literal

BUDGET = 4_000_000
"""Rows in all, unless that leaves a series fewer than ``FEWEST``."""
FEWEST, _MOST = 800, 100_000
_BLOCK, _BLOCKS, _MARKS = 400, 10, 8


class Extent(NamedTuple):
    first: date
    last: date
    start: int
    """The first reading on the day ``first``."""
    strays: int
    """Readings left before ``first``, such as those of a clock that was reset to 1970."""


class Sample(NamedTuple):
    """Of one series, by time. A block is consecutive readings."""

    blocks: Integers
    times: Integers
    values: Floats


def find_extent(connection: Connection, rows: str, zone: str) -> Extent:
    days = connection.sql(
        f"""SELECT min(time) AS first, max(time) AS last, count(*) AS rows FROM ({rows})
            GROUP BY time // {DAY} ORDER BY 1"""
    ).pl()
    if days.is_empty():
        raise SsdError("No reading has both a time and a number, so there is nothing to estimate.")
    firsts, lasts, counts = (column.to_numpy() for column in days)
    # A few readings, years before the rest, would make thousands of empty partitions.
    silences = firsts[1:] - lasts[:-1]
    far = silences > np.maximum(2 * (lasts[-1] - firsts[1:]), 366 * DAY)
    few = np.cumsum(counts)[:-1] <= 0.01 * counts.sum()
    start = int(np.flatnonzero(far & few).max(initial=-1)) + 1
    first, last = (to_datetime(edge, ZoneInfo(zone)).date() for edge in (firsts[start], lasts[-1]))
    return Extent(first, last, int(firsts[start]), int(counts[:start].sum()))


def quota_for(series: int) -> int:
    """How many readings to draw of each of so many series."""
    return min(max(BUDGET // max(series, 1), FEWEST), _MOST)


def by_series(frame: pl.DataFrame, *columns: str) -> Iterator[tuple[Any, list[Any]]]:
    """Each series of a sorted frame, with its part of these columns."""
    arrays, start = [frame[name].to_numpy() for name in columns], 0
    for size, series in frame["series"].rle().struct.unnest().iter_rows():
        yield series, [array[start : start + size] for array in arrays]
        start += size


def draw(
    connection: Connection, rows: str, sizes: Mapping[str, int], quota: int
) -> dict[str, Sample]:
    """About ``quota`` readings of each series, in order. ``sizes`` says how many each has.

    A short series is one block. A long one gives blocks spread over its samples; their edges
    come from times picked by hash, which avoids sorting the table.
    """
    if not sizes:
        return {}
    if max(sizes.values()) <= quota:
        drawn = connection.sql(f"SELECT *, 0 AS block FROM ({rows})").pl()
    else:
        drawn = _draw_blocks(connection, rows, sizes, quota)
    drawn = drawn.with_columns(pl.col("series").cast(pl.Enum(sorted(sizes))))
    # Of the readings at one time, any will do for an estimate, as long as it is always the same.
    drawn = drawn.sort("series", "time", "value").filter(_new("series") | _new("time"))
    return {name: Sample(*own) for name, own in by_series(drawn, "block", "time", "value")}


def _new(column: str) -> pl.Expr:
    return pl.col(column).ne_missing(pl.col(column).shift())


def _draw_blocks(
    connection: Connection, rows: str, sizes: Mapping[str, int], quota: int
) -> pl.DataFrame:
    blocks = min(quota // _BLOCK, _BLOCKS)
    stride = quota // (blocks * _MARKS)
    marks = dict(
        connection.sql(
            f"""SELECT series, list_sort(list_distinct(list(time))) FROM ({rows})
                WHERE hash(hash(time, series)) % {stride} = 0 GROUP BY 1"""
        ).fetchall()
    )
    spans = []
    for series, size in sizes.items():
        times, edges = marks.get(series, ()), [-(2**62), 2**62] * blocks
        if size > quota and len(times) > blocks * _MARKS:
            spare = len(times) - _MARKS - 1
            starts = [spare * (2 * block + 1) // (2 * blocks) for block in range(blocks)]
            edges = [times[start + end] for start in starts for end in (0, _MARKS)]
        spans.append(f"({literal(series)}, {', '.join(map(str, edges))})")
    names = ", ".join(f"low{block}, high{block}" for block in range(blocks))
    cases = " ".join(f"WHEN time >= low{i} AND time < high{i} THEN {i}" for i in range(blocks))
    return connection.sql(
        f"""SELECT series, time, value, CASE {cases} END AS block FROM ({rows})
            JOIN (VALUES {", ".join(spans)}) AS spans(series, {names}) USING (series)
            WHERE block IS NOT NULL"""
    ).pl()
