"""Reading results."""

import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import TYPE_CHECKING, Any

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, Opener, borrow, connect
from ssd_dagster._errors import SsdError
from ssd_dagster._source import attached, source_on
from ssd_dagster._warehouse.history import open_store
from ssd_dagster._warehouse.read_only import read_only

if TYPE_CHECKING:
    import polars as pl

_SOURCE_VIEWS = re.compile(r'\.\s*"?(samples|event_aftermath)\b', re.IGNORECASE)


@contextmanager
def open_results(config: Config, opener: Opener = borrow) -> Iterator[Connection]:
    """A read-only connection on which every view works, also those that read the source."""
    with open_store(config, opener) as connection:
        if connection is None:
            raise SsdError(f"{config.database} holds no results yet. Make them with `ssd run`.")
        with attached(connection, config):
            yield connection


def answer(config: Config, query: str, parameters: Sequence[Any] | None) -> "pl.DataFrame":
    """The answer to a program's query, with its times in UTC.

    The query runs in UTC too, unless it would then read other samples than a run does.
    """
    import polars as pl

    with open_results(config, connect) as connection:
        if config.partitions.timezone != "UTC" and _SOURCE_VIEWS.search(query):
            with source_on(connection, config) as source:
                if not source.depends_on_zone():
                    connection.execute("SET TimeZone = 'UTC'")
        frame = connection.sql(read_only(connection, query, parameters), params=parameters).pl()
    return frame.with_columns(pl.selectors.datetime(time_zone="*").dt.convert_time_zone("UTC"))


@contextmanager
def open_for_queries(config: Config) -> Iterator[Connection]:
    """As ``open_results``, but the user's own tables can be queried before the first run."""
    with open_store(config, connect) as connection:
        if connection:
            gone = config.source.database and not config.source.database.exists()
            with nullcontext() if gone else attached(connection, config):
                yield connection
            return
    with connect(config.database, wait=config.limits.lock_wait) as connection:
        yield connection


@contextmanager
def open_view(config: Config, name: str) -> Iterator[Connection]:
    """As ``open_results``, for a view that an earlier release did not make."""
    with open_results(config) as connection:
        query = """FROM duckdb_views() WHERE database_name = current_database()
                   AND schema_name = ? AND view_name = ?"""
        if not connection.sql(query, params=[config.name, name]).fetchall():
            raise SsdError(f"{config.database} has no {config.name}.{name} yet. `ssd run` adds it.")
        yield connection
