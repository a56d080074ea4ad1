"""A table, view or query in the results' database, or in another DuckDB file."""

from contextlib import AbstractContextManager, nullcontext

from ssd_dagster._connection import Connection, attach, borrow
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._source.origin import Origin, Part, described
from ssd_dagster._source.query import queried, queried_in
from ssd_dagster._sql import identifier, literal


class Table(Origin):
    def open(self) -> AbstractContextManager[Connection]:
        config = self.config
        return borrow(config.source.database or config.database, wait=config.limits.lock_wait)

    def attach(self, connection: Connection) -> AbstractContextManager[None]:
        path = self.config.source.database
        if path is None or self._alias is None:
            return nullcontext()
        return attach(connection, path, self._alias, self.config.limits.lock_wait)

    def parts(self, connection: Connection, beside_results: bool, lasting: bool) -> list[Part]:
        catalog = self._alias if beside_results else None
        if self.config.source.query and catalog:
            return [queried_in(connection, self.config, catalog, _tables(connection, catalog))]
        if self.config.source.query:
            return [queried(connection, self.config, {})]
        relation = self._find(connection, catalog)
        return [Part(relation, described(connection, relation))]

    @property
    def _alias(self) -> str | None:
        config = self.config
        elsewhere = config.source.database not in (None, config.database)
        return f"{config.name}_source" if elsewhere else None

    def _find(self, connection: Connection, catalog: str | None) -> str:
        """A name with a dot is first tried whole, then as schema and table."""
        config = self.config
        wanted = str(config.source.table)
        found = _tables(connection, catalog)
        places = {f"{schema}.{table}": (schema, table) for schema, table in found}
        places |= {table: (schema, table) for schema, table in found if schema == "main"}
        for name, place in reversed(places.items()):
            if name.lower() == wanted.lower():
                parts = place[1:] if place[0] == "main" and not catalog else place
                return identifier(*filter(None, (catalog, *parts)))
        own = (config.name, config.store)
        known = [t if s == "main" else f"{s}.{t}" for s, t in reversed(found) if s not in own]
        raise SsdError(
            f"{config.source.database or config.database} has no table {wanted!r}"
            f"{suggest(wanted, known)}. Set source.table to one of its tables: {listing(known)}."
        )


def _tables(connection: Connection, catalog: str | None) -> list[tuple[str, str]]:
    return connection.sql(
        f"""SELECT table_schema, table_name FROM information_schema.tables
            WHERE table_catalog = {literal(catalog) if catalog else "current_database()"}
            ORDER BY table_schema = 'main', table_name"""
    ).fetchall()
