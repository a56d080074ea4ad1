"""What Dagster is told of stored partitions: their versions, row counts and previews."""

from collections.abc import Collection, Mapping
from typing import Any, NamedTuple

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, log
from ssd_dagster._dagster import previews
from ssd_dagster._dagster.specs import SOURCE, Graph, digest
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.unwatched import unwatched
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.summaries import (
    Ledger,
    Written,
    count_beginnings,
    count_rows,
    read_ledger,
    read_sketches,
)
from ssd_dagster._warehouse.views import TABLES, TASK_OF_TABLE

UNWATCHED = "unwatched"
_PREVIEWS, _PREVIEW_ROWS = 100, 1_000_000
"""The last so many partitions are drawn, as far back as is quick to read."""


class Outcome(NamedTuple):
    """One partition of one table."""

    written: Written
    code_version: str
    data_version: str
    metadata: dict[str, Any]
    """The partition's own."""


class Outcomes(NamedTuple):
    """Both are by table."""

    metadata: dict[str, dict[str, Any]]
    partitions: dict[str, dict[int, Outcome]]


def table_metadata(connection: Connection, config: Config, table: str) -> dict[str, Any]:
    total = count_rows(connection, config, table)
    return {"dagster/table_name": f"{config.name}.{table}", "dagster/row_count": total}


def stored_version(graph: Graph, plan: Plan, table: str, written: Written) -> str:
    """The asset's code version, unless these rows were made with other settings."""
    current = written.settings_id == plan.ids[TASK_OF_TABLE[table]]
    return (current and graph.specs[table].code_version) or written.settings_id


def gather(graph: Graph, plan: Plan, chosen: Mapping[str, Collection[int]]) -> Outcomes:
    """Describe some partitions of some tables."""
    config, every = plan.config, {partition for own in chosen.values() for partition in own}
    if not every:
        return Outcomes({}, {})
    span = range(min(every), max(every) + 1)
    edges = plan.calendar.edges[span.start : span.stop + 1]
    with open_results(config) as connection:
        ledger = read_ledger(connection, config, (edges[0], edges[-1]))
        metadata = {table: table_metadata(connection, config, table) for table in chosen}
        counts = {table: count_beginnings(connection, config, table, edges) for table in chosen}
        drawn = _previewed(ledger, edges)
        sketches = {
            table: read_sketches(connection, config, table, drawn)
            for table in chosen
            if TABLES[table].drawing
        }
    try:
        pictures = previews.draw(config, plan.calendar, sketches, drawn)
    except SsdError as error:
        log.warning("There are no previews: %s", error)
        pictures = {}
    if SOURCE in chosen:
        metadata[SOURCE] |= _unwatched(plan, span)
    partitions: dict[str, dict[int, Outcome]] = {table: {} for table in chosen}
    for table, own in chosen.items():
        for partition in sorted(own):
            start = plan.calendar.edges[partition]
            if (written := ledger[TASK_OF_TABLE[table]].get(start)) is None:
                continue  # Another run has removed it meanwhile.
            facts: dict[str, Any] = {
                "dagster/partition_row_count": counts[table][partition - span.start]
            }
            if picture := pictures.get((table, start)):
                facts["preview"] = dg.MetadataValue.md(picture)
            code = stored_version(graph, plan, table, written)
            # The source's readings do not depend on those before them.
            data = digest(code, written.fingerprint, table != SOURCE and written.state_in)
            partitions[table][partition] = Outcome(written, code, data, facts)
    return Outcomes(metadata, partitions)


def _unwatched(plan: Plan, span: range) -> dict[str, str]:
    """Metadata on what the settings overlook. The rows are stored, so this must not fail a run."""
    try:
        sentences = unwatched(plan, span)
    except SsdError as error:
        sentences = [f"It is not known whether all series are watched. {error}"]
    return {UNWATCHED: " ".join(sentences)} if sentences else {}


def _previewed(ledger: Ledger, edges: list[int]) -> list[int]:
    sizes = {start: each.source_rows for own in ledger.values() for start, each in own.items()}
    first, rows = len(edges) - 2, sizes.get(edges[-2], 0)
    while first > max(len(edges) - 1 - _PREVIEWS, 0):
        rows += sizes.get(edges[first - 1], 0)
        if rows > _PREVIEW_ROWS:
            break
        first -= 1
    return edges[first:]
