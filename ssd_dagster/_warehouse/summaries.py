"""What is told of stored partitions: who wrote them, their rows, and a few rows to draw.

``edges`` are those of neighbouring partitions. Instants are microseconds since 1970.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Sequence
from math import gcd
from typing import NamedTuple

import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY
from ssd_dagster._connection import Connection
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._sql import during, identifier, instant
from ssd_dagster._warehouse.parts import written_since
from ssd_dagster._warehouse.views import TABLES

_MOST_DRAWN = 500
_LEAD = 31 * DAY
"""Reaches the partition before, of any grain, in which an event may have begun."""


class Written(NamedTuple):
    settings_id: str
    fingerprint: int
    source_rows: int
    state_in: int
    run_id: str
    written_at: int


Ledger = dict[str, dict[int | None, Written]]
"""By task, then by the partition's first instant, which is None for the operating points."""


def read_ledger(
    connection: Connection, config: Config, span: tuple[int, int] | None = None
) -> Ledger:
    rows = connection.sql(
        f"""SELECT task, epoch_us(partition_start), {", ".join(Written._fields[:-1])},
                   epoch_us(written_at)
            FROM {identifier(config.store)}.ledger WHERE {during(*span) if span else "true"}"""
    ).fetchall()
    ledger: Ledger = defaultdict(dict)
    for task, start, *entry in rows:
        ledger[task][start] = Written(*entry)
    return ledger


def count_rows(
    connection: Connection,
    config: Config,
    table: str,
    span: tuple[int, int] | None = None,
    scope: Scope = EVERY_SERIES,
) -> int:
    """A public table's rows in all, or those written by the partitions of a span of time."""
    rows = identifier(config.name, table)
    if span:
        rows = f"{written_since(config, table, span[0])} WHERE {during(*span)}"
        rows += f" AND {scope.condition('series')}"
    [(count,)] = connection.sql(f"SELECT count(*) FROM {rows}").fetchall()
    return int(count)


def count_beginnings(
    connection: Connection, config: Config, table: str, edges: Sequence[int]
) -> list[int]:
    """How many of a table's rows begin in each partition."""
    time = (*TABLES[table].times, "partition_start")[0]
    slot = gcd(*(edge - edges[0] for edge in edges))  # No slot straddles an edge.
    counts = [0] * (len(edges) - 1)
    for number, count in connection.sql(
        f"""SELECT (epoch_us({time}) - ({edges[0]})) // {slot}, count(*)
            FROM {written_since(config, table, edges[0] - _LEAD)}
            WHERE {time} >= {instant(edges[0])} AND {time} < {instant(edges[-1])} GROUP BY 1"""
    ).fetchall():
        counts[bisect_right(edges, edges[0] + number * slot) - 1] += count
    return counts


def read_sketches(
    connection: Connection, config: Config, table: str, edges: Sequence[int]
) -> pl.DataFrame:
    """For each partition, by its ``edge``, the rows that touch it in the series that has most."""
    first, last = TABLES[table].times[0], TABLES[table].times[-1]
    return connection.sql(
        f"""WITH touching AS MATERIALIZED (
                FROM (SELECT *, epoch_us({first}) AS opens, epoch_us({last}) AS closes
                      FROM {written_since(config, table, edges[0])})
                JOIN (SELECT unnest({list(edges[:-1])}::BIGINT[]) AS edge,
                             unnest({list(edges[1:])}::BIGINT[]) AS next_edge)
                  ON opens < next_edge AND closes >= edge)
            FROM touching SEMI JOIN (
                SELECT edge, series FROM touching GROUP BY edge, series
                QUALIFY row_number() OVER (PARTITION BY edge ORDER BY count(*) DESC, series) = 1)
            USING (edge, series)
            QUALIFY row_number() OVER (PARTITION BY edge ORDER BY opens) <= {_MOST_DRAWN}"""
    ).pl()
