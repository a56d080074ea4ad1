"""The views over a part of what is stored, so that a night's queries do not grow with the history.

DuckDB cannot move a condition through a view's windows and joins, so here it is put on the tables.
"""

from collections.abc import Mapping
from dataclasses import replace

from ssd_dagster._config import Config
from ssd_dagster._kinds import KINDS, Relations
from ssd_dagster._sql import instant
from ssd_dagster._warehouse.relations import relations_of
from ssd_dagster._warehouse.views import TABLES

_OF_KINDS = {table for kind in KINDS.values() for table in kind.stored}


def narrowed(relations: Relations, conditions: Mapping[str, str]) -> Relations:
    """As if some stored tables had only the rows that meet their condition."""

    def stored(name: str) -> str:
        whole = relations.stored(name)
        return f"(FROM {whole} WHERE {conditions[name]})" if name in conditions else whole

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
    return narrowed(relations, dict.fromkeys(tables, f"partition_start >= {instant(start)}"))


def written_since(config: Config, table: str, start: int) -> str:
    """A public table without the partitions before ``start``."""
    return since(relations_of(config), start).public(table)
