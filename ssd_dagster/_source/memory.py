"""Going through many rows in little memory. Left alone, DuckDB keeps all that it touches."""

from collections.abc import Callable
from typing import TypeVar

import duckdb

from ssd_dagster._connection import Connection
from ssd_dagster._sql import literal

Result = TypeVar("Result")


def with_memory_limit(connection: Connection, work: Callable[[], Result]) -> Result:
    """Do it within a low limit, or once more without. Have no transaction open."""
    settings = "SELECT current_setting('memory_limit'), current_setting('threads')"
    [(limit, threads)] = before = connection.sql(settings).fetchall()
    try:
        connection.execute(f"SET memory_limit = '{192 + 32 * threads}MiB'")
        return work()
    except duckdb.OutOfMemoryException:
        pass  # A view or a very wide table needs more.
    finally:
        # The limit is reported rounded down, and would shrink if it were set each time.
        if connection.execute(f"RESET memory_limit; {settings}").fetchall() != before:
            connection.execute(f"SET memory_limit = {literal(limit)}")
    return work()
