"""The views over a part of what is stored, so that a night's queries do not grow with the history.

DuckDB cannot move a condition through a view's windows and joins, so here it is put on the tables.
"""

from collections.abc import Mapping
from dataclasses import replace

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._kinds import KINDS, Kind, Relations
from ssd_dagster._sql import instant
from ssd_dagster._warehouse.relations import relations_of
from ssd_dagster._warehouse.views import TABLES

_OF_KINDS = {table for kind in KINDS.values() for table in kind.stored}
NEVER = 2**61
"""Later than any instant, in microseconds since 1970."""
FIRST_INSTANT = "least(*COLUMNS('time$'))"
"""SQL for the earliest instant that a kind's stored row tells of."""


def _narrowed(relations: Relations, clauses: Mapping[str, str]) -> Relations:
    """As if some stored tables had only the rows that a ``WHERE`` or a ``SEMI JOIN`` leaves."""

    def stored(name: str) -> str:
        whole = relations.stored(name)
        return f"(FROM {whole} {clauses[name]})" if name in clauses else whole

    def public(name: str) -> str:
        table = TABLES[name]
        return f"({table.select(table.query(part))})" if table.query else relations.public(name)

    part = replace(relations, stored=stored, public=public)
    return part


def since(relations: Relations, start: int) -> Relations:
    """As if the partitions before ``start`` had no results.

    A row that several partitions make up, as an event over midnight, lacks its earlier parts.
    """
    tables = _OF_KINDS | {"quality", "pairs"}
    return _narrowed(relations, dict.fromkeys(tables, f"WHERE partition_start >= {instant(start)}"))


def reaching(relations: Relations, kind: Kind, horizons: str) -> Relations:
    """As if a kind had only the rows that end at their series' horizon or later.

    ``horizons`` is a relation of ``of_series`` and ``horizon``. The public rows that begin at the
    horizon or later are as in the whole view.
    """
    rows = kind.stored[0]
    late = f"SEMI JOIN {horizons} ON series = of_series AND end_time >= horizon"
    revising = f"""SEMI JOIN (SELECT series AS revised, min(partition_start) AS first_written
                              FROM {relations.stored(rows)} {late} GROUP BY series)
                   ON series = revised AND partition_start > first_written"""
    return _narrowed(relations, {rows: late, "revisions": revising})


def written_since(config: Config, table: str, start: int) -> str:
    """A public table without the partitions before ``start``."""
    return since(relations_of(config), start).public(table)


def difference(new: str, old: str) -> str:
    """The rows that only one query has, with a ``sign`` that is 1 for those of ``new``."""
    return f"""SELECT *, 1 AS sign FROM ({new} EXCEPT ALL {old})
               UNION ALL SELECT *, -1 FROM ({old} EXCEPT ALL {new})"""


def earliest(connection: Connection, column: str, rows: str) -> int:
    """The first instant in a column of a query, or ``NEVER`` if it has none."""
    # With min(), DuckDB 1.5.0 fails if the transaction added rows and a filter rules out all.
    query = f"SELECT coalesce(epoch_us(arg_min({column}, {column})), {NEVER}) FROM ({rows})"
    [(first,)] = connection.execute(query).fetchall()
    return int(first)
