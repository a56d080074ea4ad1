"""The views over a part of what is stored, so that a night's queries do not grow with the history.

DuckDB cannot move a condition through a view's windows and joins, so here it is put on the tables.
"""

import re
from collections.abc import Collection

from ssd_dagster._config import Config
from ssd_dagster._kinds import KINDS
from ssd_dagster._sql import identifier, instant, literal
from ssd_dagster._warehouse.views import TABLES

_OF_KINDS = {table for kind in KINDS.values() for table in kind.stored}


def since(config: Config, query: str, start: int) -> str:
    """``query`` as if the partitions before ``start`` had no rows.

    A row that several partitions make up, as an event over midnight, lacks its earlier parts.
    """
    tables = _OF_KINDS | {"quality", "covered", "pairs"}
    return _narrowed(config, query, tables, f"partition_start >= {instant(start)}")


def written_since(config: Config, table: str, start: int) -> str:
    """A public table without the partitions before ``start``."""
    return since(config, identifier(config.name, table), start)


def of_series(config: Config, query: str, names: Collection[str]) -> str:
    """``query`` as if nothing had been found in other series. Their samples still count."""
    return _narrowed(config, query, _OF_KINDS, f"series IN ({', '.join(map(literal, names))})")


def _narrowed(config: Config, query: str, tables: Collection[str], condition: str) -> str:
    public, store = identifier(config.name), identifier(config.store)

    def replace(found: re.Match[str]) -> str:
        schema, name = found.groups()
        if schema == store and name in tables:
            return f"(FROM {found[0]} WHERE {condition})"
        if schema == public and (own := TABLES[name].query):
            names = ", ".join(identifier(column.name) for column in TABLES[name].columns)
            return f"(SELECT {names} FROM ({_narrowed(config, own(config), tables, condition)}))"
        return found[0]

    # Texts in quotes are matched only to be passed over.
    return re.sub(rf"""'[^']*'|({public}|{store})\."?(\w+)"?""", replace, query)
