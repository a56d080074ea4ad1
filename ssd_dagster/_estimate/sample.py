"""A bounded sample of every series, and the days that the data covers."""

from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ssd_dagster._config.calendar import DAY, to_datetime
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import literal
from ssd_dagster._warehouse.connection import Connection

BUDGET = 2_000_000
"""Rows in all, unless that leaves a series fewer than ``_FEWEST``."""
_FEWEST, _MOST = 400, 100_000
_BLOCK, _BLOCKS, _MARKS = 400, 10, 8


class Extent(NamedTuple):
    first: date
    last: date
    strays: int
    """Readings left before ``first``, such as those of a clock that was reset to 1970."""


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
    return Extent(first, last, int(counts[:start].sum()))


def draw(connection: Connection, rows: str) -> pl.DataFrame:
    """``series``, ``block``, ``time`` and ``value``, sorted. A block is consecutive samples.

    A short series is one block. A long one gives blocks spread over its samples; their edges
    come from times picked by hash, which avoids sorting the table.
    """
    sizes = dict(connection.sql(f"SELECT series, count(*) FROM ({rows}) GROUP BY 1").fetchall())
    quota = min(max(BUDGET // len(sizes), _FEWEST), _MOST)
    if max(sizes.values()) <= quota:
        drawn = connection.sql(f"SELECT *, 0 AS block FROM ({rows})").pl()
    else:
        drawn = _draw_blocks(connection, rows, sizes, quota)
    drawn = drawn.with_columns(pl.col("series").cast(pl.Enum(sorted(sizes))))
    # Of the readings at one time, any will do for an estimate, as long as it is always the same.
    return drawn.sort("series", "time", "value").filter(_new("series") | _new("time"))


def _new(column: str) -> pl.Expr:
    return pl.col(column).ne_missing(pl.col(column).shift())


def _draw_blocks(
    connection: Connection, rows: str, sizes: dict[str, int], quota: int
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
