"""A bounded sample of every series, and the days that the data covers."""

from datetime import date
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ssd_dagster._config.calendar import DAY, to_datetime
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.connection import Connection
from ssd_dagster._warehouse.source import NAMELESS
from ssd_dagster._warehouse.sql import identifier, literal

BUDGET = 3_000_000
"""Rows in all, unless that leaves a series fewer than ``_FEWEST``."""
_FEWEST, _MOST = 400, 100_000
_BLOCK, _BLOCKS, _MARKS = 400, 10, 8


class Extent(NamedTuple):
    first: date
    last: date
    strays: int
    """Readings left before ``first``, such as those of a clock that was reset to 1970."""


def long_query(relation: str, time: str, series: list[str], values: list[str]) -> str:
    """The usable rows, as ``series``, ``time`` in microseconds, and ``value``."""
    if series:
        names = f'coalesce(r.{identifier(*series)}::VARCHAR COLLATE "binary", {literal(NAMELESS)})'
        numbers = f"r.{identifier(*values)}::DOUBLE"
    else:
        names = f"unnest([{', '.join(map(literal, values))}])"
        numbers = f"unnest([{', '.join(f'r.{identifier(name)}::DOUBLE' for name in values)}])"
    stamp = f"r.{identifier(time)}"
    return f"""FROM (SELECT {names} AS series, epoch_us({stamp}) AS time, {numbers} AS value
                     FROM {relation} AS r WHERE isfinite({stamp}))
               WHERE isfinite(value) AND series != ''"""


def find_extent(connection: Connection, rows: str, zone: str) -> Extent:
    """``zone`` is that in which the rows' times give the right day."""
    days = connection.sql(
        f"""SELECT min(time) AS first, max(time) AS last, count(*) AS rows FROM ({rows})
            WHERE time BETWEEN epoch_us(DATE '1700-01-02') AND epoch_us(DATE '2200-12-30')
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
    counts = connection.sql(f"SELECT series, count(*) AS size FROM ({rows}) GROUP BY 1").pl()
    quota = min(max(BUDGET // len(counts), _FEWEST), _MOST)
    sample = f"SELECT *, 0 AS block FROM ({rows})"
    if (counts["size"] > quota).any():
        blocks = min(quota // _BLOCK, _BLOCKS)
        stride = quota // (blocks * _MARKS)
        sample = f"""
            WITH sizes AS (SELECT series, count(*) AS size FROM ({rows}) GROUP BY 1),
            marks AS (
                SELECT series, list(DISTINCT time ORDER BY time) AS times FROM ({rows})
                WHERE hash(hash(time, series)) % {stride} = 0 GROUP BY 1),
            picks AS (
                SELECT series, block, times,
                       size <= {quota} OR coalesce(len(times), 0) <= {blocks * _MARKS} AS whole,
                       1 + (len(times) - {_MARKS + 1}) * (2 * block + 1) // {2 * blocks} AS mark
                FROM sizes LEFT JOIN marks USING (series), range({blocks}) AS blocks(block)),
            spans AS (
                SELECT series, block, if(whole, {-(2**62)}, times[mark]) AS low,
                       if(whole, {2**62}, times[mark + {_MARKS}]) AS high
                FROM picks WHERE block = 0 OR NOT whole)
            SELECT r.series, time, value, block FROM ({rows}) AS r
            JOIN spans ON r.series = spans.series AND time >= low AND time < high"""
    drawn = connection.sql(sample).pl()
    merged = drawn.group_by("series", "time").agg(pl.min("block"), pl.mean("value"))
    return merged.sort("series", "time")
