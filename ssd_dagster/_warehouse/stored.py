"""Stored rows that later steps compute from. Instants are microseconds since 1970."""

from typing import TYPE_CHECKING, NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._sql import during, identifier

if TYPE_CHECKING:
    import polars as pl


class Extent(NamedTuple):
    """A series in one partition. If it goes on from the one before, ``first`` lies in that."""

    series: str
    first: int
    last: int
    samples: int


def _in_microseconds(*columns: str) -> str:
    return f"* REPLACE ({', '.join(f'epoch_us({name}) AS {name}' for name in columns)})"


def read_index(
    connection: Connection, config: Config, start: int, stop: int, scope: Scope = EVERY_SERIES
) -> "tuple[pl.DataFrame, pl.DataFrame]":
    """The pairs, and the witnesses of the pieces that had too many pairs to store."""
    store = identifier(config.store)
    chosen = f"{during(start, stop)} AND {scope.condition('series')}"
    pairs = f"""SELECT {_in_microseconds("partition_start", "start_time", "end_time")}
                FROM {store}.pairs WHERE {chosen} ORDER BY series, end_time"""
    witnesses = f"""SELECT {_in_microseconds("partition_start", "piece_start", "time")}
                    FROM (FROM {store}.witnesses WHERE {chosen})
                    SEMI JOIN {store}.capped USING (series, piece_start)
                    ORDER BY series, piece_start, time"""
    return connection.sql(pairs).pl(), connection.sql(witnesses).pl()


def read_extents(connection: Connection, config: Config, start: int) -> list[Extent]:
    """Of the partition that starts at ``start``."""
    store, chosen = identifier(config.store), during(start, start + 1)
    rows = connection.sql(
        f"""SELECT series, epoch_us(min(start_time)), epoch_us(max(end_time)), max(samples)
            FROM (FROM {store}.covered WHERE {chosen})
            JOIN (FROM {store}.quality WHERE {chosen}) USING (series) GROUP BY series"""
    ).fetchall()
    return [Extent(*row) for row in rows]


def read_first_partitions(connection: Connection, config: Config) -> dict[str, int]:
    """Each stored series, with the start of the first partition in which it had rows."""
    query = f"""SELECT series, epoch_us(min(partition_start))
                FROM {identifier(config.store)}.quality GROUP BY series"""
    return dict(connection.sql(query).fetchall())


def read_indexed_series(connection: Connection, config: Config) -> list[str]:
    """The series that have witnesses, pairs or events stored."""
    tables = (identifier(config.store, name) for name in ("witnesses", "pairs", "episodes"))
    query = " UNION ".join(f"SELECT series FROM {table}" for table in tables)
    return [name for (name,) in connection.sql(query).fetchall()]


def read_steady_means(connection: Connection, config: Config) -> "pl.DataFrame":
    return connection.sql(
        f"""SELECT rule, series, start_time, mean, samples, std
            FROM {identifier(config.name)}.steady_segments ORDER BY rule, series, start_time"""
    ).pl()
