"""``source.query`` as a relation that DuckDB can read, also from inside a stored view."""

from collections.abc import Collection, Mapping

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, first_line
from ssd_dagster._errors import SsdError
from ssd_dagster._source.origin import Part, described
from ssd_dagster._sql import identifier, tokens_of

READINGS = "readings"
"""What a query calls a source that has no tables."""


def queried(
    connection: Connection, config: Config, tables: Mapping[str, str], query: str | None = None
) -> Part:
    """The source's query, in which the names of ``tables`` stand for these relations."""
    query = query or str(config.source.query)
    try:
        kinds = [each.type.name for each in connection.extract_statements(query)]
        if kinds != ["SELECT"]:
            pivot = " A PIVOT must list its columns, with IN (...)." * ("pivot" in query.lower())
            raise SsdError(f"source.query must be one SELECT.{pivot}")
        # Left to itself, DuckDB would read all of a table that the query names twice.
        named = ", ".join(
            f"{identifier(name)} AS NOT MATERIALIZED (FROM {relation})"
            for name, relation in tables.items()
        )
        relation = f"(\n{bare(query)}\n)"
        relation = f"(WITH {named} FROM {relation})" if named else relation
        return Part(relation, described(connection, relation))
    except (duckdb.ParserException, duckdb.BinderException, duckdb.CatalogException) as error:
        hint = f" It reads from `{READINGS}`." * (list(tables) == [READINGS])
        raise SsdError(f"Cannot run source.query: {first_line(error)}.{hint}") from error


def queried_in(
    connection: Connection, config: Config, catalog: str, tables: Collection[tuple[str, str]]
) -> Part:
    """The source's query, which was written for the ``tables`` of an attached database."""
    tokens = tokens_of(str(config.source.query))
    words = [token.strip().strip('"').replace('""', '"').lower() for token in tokens]
    places = {(schema.lower(), ".", table.lower()) for schema, table in tables}
    for at in range(len(tokens)):
        if tuple(words[at : at + 3]) in places and words[at - 1] != ".":
            tokens[at] = f"{identifier(catalog)}.{tokens[at]}"
    named = {
        table: identifier(catalog, schema, table)
        for schema, table in tables
        if schema == "main" and table.lower() in words
    }
    return queried(connection, config, named, "".join(tokens))


def bare(query: str) -> str:
    """Without comments, and the semicolon that ends it."""
    return "".join(tokens_of(query))
