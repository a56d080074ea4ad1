"""Getting at the source: on a connection of its own, or on one to the results."""

from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, contextmanager

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, first_line
from ssd_dagster._errors import SsdError
from ssd_dagster._source.origin import Origin
from ssd_dagster._source.parquet import Parquet
from ssd_dagster._source.source import Source
from ssd_dagster._source.table import Table

ORIGINS: dict[str, type[Origin]] = {"table": Table, "parquet": Parquet}
"""By the key of the ``source`` section that chooses each."""


@contextmanager
def open_source(config: Config) -> Iterator[Source]:
    """The source on a read-only connection of its own."""
    origin = _origin(config)
    with origin.open() as connection, _explained():
        yield Source(connection, origin, beside_results=False)


def refresh_source(config: Config, edges: Sequence[int]) -> None:
    _origin(config).refresh(edges)


def attached(connection: Connection, config: Config) -> AbstractContextManager[None]:
    """Let a connection to the results read the source. Enter it outside any transaction."""
    return _origin(config).attach(connection)


@contextmanager
def source_on(connection: Connection, config: Config) -> Iterator[Source]:
    """The source on a connection to the results, to which it is ``attached``."""
    with _explained():
        yield Source(connection, _origin(config), beside_results=True)


def _origin(config: Config) -> Origin:
    return next(kind for key, kind in ORIGINS.items() if getattr(config.source, key))(config)


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except duckdb.Error as error:
        raise SsdError(f"Cannot read the source: {first_line(error)}.") from error
