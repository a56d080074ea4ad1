"""Reading results."""

from collections.abc import Iterator
from contextlib import contextmanager

from ssd_dagster._config import Config
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.connection import Connection, connect
from ssd_dagster._warehouse.history import open_store
from ssd_dagster._warehouse.source import attach_source


@contextmanager
def open_results(config: Config) -> Iterator[Connection]:
    """A read-only connection on which every view works, also those that read the source."""
    with open_store(config) as connection:
        if connection is None:
            raise SsdError(f"{config.database} holds no results yet. Make them with `ssd run`.")
        attach_source(connection, config)
        yield connection


@contextmanager
def open_for_queries(config: Config) -> Iterator[Connection]:
    """As ``open_results``, but the user's own tables can be queried before the first run."""
    with open_store(config) as connection:
        if connection:
            if config.source.database and config.source.database.exists():
                attach_source(connection, config)
            yield connection
            return
    with connect(config.database, wait=config.limits.lock_wait) as connection:
        yield connection
