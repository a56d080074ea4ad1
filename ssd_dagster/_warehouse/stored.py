"""Stored rows that later steps compute from. Instants are microseconds since 1970."""

import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._sql import during, identifier, literal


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
