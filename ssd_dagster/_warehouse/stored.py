"""Stored rows that later steps compute from. Instants are microseconds since 1970."""

import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._sql import during, identifier, instant, literal
from ssd_dagster._warehouse.views import TABLES


def _in_microseconds(*columns: str) -> str:
    return f"* REPLACE ({', '.join(f'epoch_us({name}) AS {name}' for name in columns)})"


def read_index(
    connection: Connection, config: Config, start: int, stop: int, series: str | None = None
) -> tuple[pl.DataFrame, pl.DataFrame]:
    """The pairs, and the witnesses of the pieces that had too many pairs to store."""
    store = identifier(config.store)
    chosen = during(start, stop) + ("" if series is None else f" AND series = {literal(series)}")
    pairs = f"""SELECT {_in_microseconds("partition_start", "start_time", "end_time")}
                FROM {store}.pairs WHERE {chosen} ORDER BY series, end_time"""
    witnesses = f"""SELECT {_in_microseconds("partition_start", "piece_start", "time")}
                    FROM (FROM {store}.witnesses WHERE {chosen})
                    SEMI JOIN {store}.capped USING (series, piece_start)
                    ORDER BY series, piece_start, time"""
    return connection.sql(pairs).pl(), connection.sql(witnesses).pl()


def read_steady_means(connection: Connection, config: Config) -> pl.DataFrame:
    return connection.sql(
        f"""SELECT rule, series, start_time, mean, samples, std
            FROM {identifier(config.name)}.steady_segments ORDER BY rule, series, start_time"""
    ).pl()


def count_rows(
    connection: Connection, config: Config, table: str, span: tuple[int, int] | None = None
) -> tuple[int, int]:
    """A public table's rows in all, and those written by the partitions of a span of time."""
    [(total, inside)] = connection.sql(
        f"""SELECT count(*), count(*) FILTER ({during(*span) if span else "true"})
            FROM {identifier(config.name, table)}"""
    ).fetchall()
    return total, inside


def read_sketch(
    connection: Connection, config: Config, table: str, start: int, stop: int
) -> pl.DataFrame:
    """A table's rows that touch a span of time, for the series that has the most of them."""
    first, last = TABLES[table].times[0], TABLES[table].times[-1]
    return connection.sql(
        f"""WITH touching AS (
                SELECT *, epoch_us({first}) AS opens, epoch_us({last}) AS closes
                FROM {identifier(config.name, table)}
                WHERE partition_start >= {instant(start)} AND {first} < {instant(stop)})
            FROM touching WHERE series = (
                SELECT series FROM touching GROUP BY series ORDER BY count(*) DESC, series LIMIT 1)
            ORDER BY opens LIMIT 500"""
    ).pl()
