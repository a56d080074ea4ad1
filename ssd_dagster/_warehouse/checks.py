"""What must hold of the results, and what the source was like, over a span of time."""

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._kinds import KINDS, Relations
from ssd_dagster._kinds.tables import Table
from ssd_dagster._sql import during, identifier, instant, literal
from ssd_dagster._warehouse.parts import FIRST_INSTANT, reaching, since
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
    relations = relations_of(config)
    conditions = invariants(relations)
    flags = ", ".join(f"({test}) AS bad_{k}" for k, test in enumerate(conditions.values()))
    found = ", ".join(
        f"count(*) FILTER (bad_{k}), min(series) FILTER (bad_{k})" for k in range(len(conditions))
    )
    [row] = connection.sql(
        f"""SELECT {found} FROM (
                SELECT series, partition_start, {flags}
                FROM {_with_neighbours(relations, TABLES[table], span)})
            WHERE {during(*span)}"""
    ).fetchall()
    return {
        what: f"{count} rows, as in series {series!r}"
        for what, count, series in zip(conditions, row[::2], row[1::2], strict=True)
        if count
    }


def _with_neighbours(relations: Relations, table: Table, span: tuple[int, int]) -> str:
    """A table's rows of some partitions, and the earlier partitions' rows that they may overlap.

    Rows that were made with other settings are left out, since they are known to be stale.
    """
    kind = KINDS.get(str(table.task))
    if kind is None or kind.from_index:
        return f"(FROM {since(relations, span[0]).public(table.name)} WHERE {during(*span)})"
    horizons = f"""(SELECT series AS of_series, min({FIRST_INSTANT}) AS horizon
                    FROM {relations.stored(kind.section)} WHERE {during(*span)} GROUP BY series)"""
    ledger = f"{relations.stored('ledger')} WHERE task = {literal(kind.section)}"
    return f"""(
        FROM {reaching(relations, kind, horizons).public(table.name)}
        WHERE {during(*span)} OR partition_start IN (
            SELECT partition_start FROM {ledger} AND partition_start < {instant(span[0])}
            AND settings_id IN (SELECT settings_id FROM {ledger} AND {during(*span)})))"""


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
