"""What must hold of the results, and what the source was like, over a span of time."""

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._sql import during, identifier
from ssd_dagster._warehouse.parts import written_since
from ssd_dagster._warehouse.relations import relations_of
from ssd_dagster._warehouse.views import TABLES

QUALITY = ("nulls", "non_finite", "duplicates", "gaps", "invalid")


def violations(
    connection: Connection, config: Config, table: str, span: tuple[int, int]
) -> dict[str, str]:
    """The invariants that rows of these partitions break, each with a count and a series."""
    invariants = TABLES[table].invariants
    if invariants is None:
        return {}
    conditions = invariants(relations_of(config))
    flags = ", ".join(f"({test}) AS bad_{k}" for k, test in enumerate(conditions.values()))
    found = ", ".join(
        f"count(*) FILTER (bad_{k}), min(series) FILTER (bad_{k})" for k in range(len(conditions))
    )
    [row] = connection.sql(
        f"""SELECT {found} FROM (
                SELECT series, {flags} FROM {written_since(config, table, span[0])}
                WHERE {during(*span)})"""
    ).fetchall()
    return {
        what: f"{count} rows, as in series {series!r}"
        for what, count, series in zip(conditions, row[::2], row[1::2], strict=True)
        if count
    }


def quality(
    connection: Connection, config: Config, span: tuple[int, int]
) -> tuple[dict[str, int], list[str]]:
    """The totals of ``data_quality``, and the series with something to count, worst first."""
    rows = connection.sql(
        f"""SELECT series, {", ".join(f"sum({name})::BIGINT" for name in ("samples", *QUALITY))}
            FROM {identifier(config.store)}.quality WHERE {during(*span)} GROUP BY series"""
    ).fetchall()
    totals = {name: sum(row[k] for row in rows) for k, name in enumerate(("samples", *QUALITY), 1)}
    flawed = sorted((-sum(row[2:]), row[0]) for row in rows if any(row[2:]))
    return totals, [series for _, series in flawed]
