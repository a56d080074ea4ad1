"""Getting at the source: on a connection of its own, or on one to the results."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager
from pathlib import Path
from zoneinfo import ZoneInfo

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._config.source import kind_of
from ssd_dagster._connection import Connection, first_line
from ssd_dagster._errors import SsdError
from ssd_dagster._source.copy.copied import Copied
from ssd_dagster._source.copy.watch import Watch
from ssd_dagster._source.delta import Delta
from ssd_dagster._source.iceberg import Iceberg
from ssd_dagster._source.origin import Origin
from ssd_dagster._source.parquet import Parquet, table_format
from ssd_dagster._source.postgres import Postgres
from ssd_dagster._source.s3 import S3
from ssd_dagster._source.source import Source
from ssd_dagster._source.table import Table
from ssd_dagster._source.zones import warn_of_other_tables

ORIGINS: dict[str, type[Origin]] = {
    "table": Table,
    "parquet": Parquet,
    "postgres": Postgres,
    "s3": S3,
    "delta": Delta,
    "iceberg": Iceberg,
}
"""By the ``kind_of`` source that each reads."""


@contextmanager
def open_source(config: Config) -> Iterator[Source]:
    """The source on a read-only connection of its own."""
    origin = _origin(config)
    with origin.open() as connection, _explained():
        yield Source(connection, origin, beside_results=False)


def refresh_source(config: Config, edges: Sequence[int]) -> None:
    """Bring the copy of a source that lies elsewhere up to date. Hold no connection meanwhile."""
    with _explained():
        _origin(config).refresh(edges)
        if edges[0] >= 0:  # Before 1970, the tables differ by design.
            warn_of_other_tables(ZoneInfo(config.partitions.timezone), edges[0], edges[-1])


def attached(connection: Connection, config: Config) -> AbstractContextManager[None]:
    """Let a connection to the results read the source. Enter it outside any transaction."""
    return _origin(config).attach(connection)


@contextmanager
def source_on(connection: Connection, config: Config) -> Iterator[Source]:
    """The source on a connection to the results, to which it is ``attached``."""
    with _explained():
        yield Source(connection, _origin(config), beside_results=True)


@contextmanager
def peek(
    config: Config, connection: Connection, time: str | None
) -> Iterator[tuple[str, str | None]]:
    """Some rows of a source whose columns are not known yet, and the name of their table."""
    origin = _origin(config)
    assert isinstance(origin, Copied | Parquet)
    with _explained(), origin.peek(connection, time) as sample:
        yield sample


def table_format_at(config: Config) -> str | None:
    """The format of the table whose folder is given as ``source.parquet``, if it is one."""
    [place] = config.source.parquet or ()
    if isinstance(place, Path):
        return table_format(place)
    bucket = S3(config)
    return bucket.ask(Watch(config.limits.source_wait), lambda: bucket.table_format(place))


def _origin(config: Config) -> Origin:
    return ORIGINS[kind_of(config.source)](config)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise SsdError(f"Cannot read the source: {first_line(error)}.") from error
