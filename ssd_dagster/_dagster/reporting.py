"""Materializations that Dagster does not make itself, with the versions that it would give them.

Those are repairs beyond a run's range, long runs of the command line, and runs that took place
outside the instance.
"""

from collections.abc import Callable, Collection, Mapping
from typing import Any

import dagster as dg

from ssd_dagster._dagster.outcomes import Outcomes
from ssd_dagster._dagster.partitions import key_of
from ssd_dagster._dagster.specs import Graph, digest
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._warehouse.views import TABLES, TASK_OF_TABLE

CODE_VERSION, DATA_VERSION = "dagster/code_version", "dagster/data_version"
WRITTEN_BY = "written_by_run"


def with_children(
    graph: Graph, plan: Plan, chosen: Mapping[str, Collection[int]]
) -> dict[str, set[int]]:
    """Add what was made from the same source rows: a newer parent would have it look stale."""
    every: dict[str, set[int]] = {}

    def rows_of(table: str, partition: int) -> int | None:
        entry = plan.written(TASK_OF_TABLE[table], partition)
        return entry and entry.fingerprint

    for table in graph.partitioned:
        parent = TABLES[table].parent
        same = (p for p in every.get(parent, ()) if rows_of(table, p) == rows_of(parent, p))
        every[table] = {*chosen.get(table, ()), *same}
    return {table: partitions for table, partitions in every.items() if partitions}


class Reporter:
    def __init__(
        self,
        graph: Graph,
        instance: dg.DagsterInstance,
        emit: Callable[[Any], object] | None = None,
    ) -> None:
        """``emit`` stores an event in a run. Without it, events belong to none."""
        self._graph, self._instance = graph, instance
        self.emit = emit or instance.report_runless_asset_event

    def partitions(
        self, plan: Plan, outcomes: Outcomes, chosen: Mapping[str, Collection[int]]
    ) -> None:
        graph = self._graph
        for table in (table for table in graph.partitioned if table in chosen):
            inputs = self._inputs(table)  # Asked in turn, since the parent has just been reported.
            for partition, own in outcomes.partitions[table].items():
                if partition in chosen[table]:
                    made = dg.AssetMaterialization(
                        graph.key(table),
                        partition=key_of(graph.partitions, plan.calendar, partition),
                        metadata=outcomes.metadata[table]
                        | own.metadata
                        | {WRITTEN_BY: own.written.run_id},
                        tags=inputs
                        | {CODE_VERSION: own.code_version, DATA_VERSION: own.data_version},
                    )
                    self.emit(made)

    def whole(self, table: str, metadata: Mapping[str, Any], current: bool = True) -> None:
        """An asset without partitions."""
        spec, inputs = self._graph.specs[table], self._inputs(table)
        code = (current and spec.code_version) or "outdated"
        versions = {CODE_VERSION: code, DATA_VERSION: digest(code, inputs, metadata)}
        self.emit(dg.AssetMaterialization(spec.key, metadata=metadata, tags=inputs | versions))

    def _inputs(self, table: str) -> dict[str, str]:
        """The tags that tie a materialization to the latest ones of its parents."""
        instance, tags = self._instance, {}
        for parent in (dep.asset_key for dep in self._graph.specs[table].deps):
            records = (
                instance.fetch_materializations(parent, 1).records
                or instance.fetch_observations(parent, 1).records
            )
            name, pointer, own = parent.to_user_string(), "NULL", {}
            for record in records:
                pointer, own = str(record.storage_id), dict(record.event_log_entry.tags or {})
            tags[f"dagster/input_data_version/{name}"] = own.get(DATA_VERSION, "INITIAL")
            tags[f"dagster/input_event_pointer/{name}"] = pointer
        return tags
