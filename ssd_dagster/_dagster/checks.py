"""The asset checks on results."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import dagster as dg

from ssd_dagster._connection import Connection
from ssd_dagster._dagster.specs import SOURCE, Graph
from ssd_dagster._errors import listing
from ssd_dagster._warehouse.checks import QUALITY, quality, violations


class Verdict(NamedTuple):
    asset_key: dg.AssetKey
    check_name: str
    trouble: str | None
    severity: dg.AssetCheckSeverity = dg.AssetCheckSeverity.ERROR
    metadata: dict[str, Any] | None = None

    def result(self) -> dg.AssetCheckResult:
        """For the step that has the check."""
        return dg.AssetCheckResult(**self._arguments())

    def evaluation(self) -> dg.AssetCheckEvaluation:
        """For anyone else."""
        return dg.AssetCheckEvaluation(**self._arguments())

    def _arguments(self) -> dict[str, Any]:
        arguments = self._asdict()
        trouble = arguments.pop("trouble")
        return arguments | {"passed": trouble is None, "description": trouble}


def run_checks(
    connection: Connection, graph: Graph, tables: Iterable[str], span: tuple[int, int]
) -> list[Verdict]:
    """On the rows of the partitions in a span of time."""
    return [_verdict(connection, graph, table, span) for table in tables]


def _verdict(connection: Connection, graph: Graph, table: str, span: tuple[int, int]) -> Verdict:
    key = graph.key(table)
    if table == SOURCE:
        totals, flawed = quality(connection, graph.config, span)
        counts = ", ".join(f"{name} {totals[name]:,}" for name in QUALITY if totals[name])
        trouble = f"{counts}, in {listing(flawed, 5)}" if flawed else None
        return Verdict(key, "data_quality", trouble, dg.AssetCheckSeverity.WARN, totals)
    broken = violations(connection, graph.config, table, span)
    found = "; ".join(f"a row {what} ({where})" for what, where in broken.items())
    return Verdict(key, "invariants", found or None)
