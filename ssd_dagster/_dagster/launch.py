"""Dagster runs in this process, for the command line."""

import os
import re
from collections import Counter
from collections.abc import Collection
from pathlib import Path
from typing import Any, cast

import dagster as dg
from filelock import FileLock

from ssd_dagster._connection import explained
from ssd_dagster._dagster.assets import compute, compute_points, partitions_of, rows_in_run
from ssd_dagster._dagster.checks import Verdict, run_checks
from ssd_dagster._dagster.crons import check_crons
from ssd_dagster._dagster.outcomes import gather, table_metadata
from ssd_dagster._dagster.partitions import range_tags
from ssd_dagster._dagster.reporting import Reporter, with_children
from ssd_dagster._dagster.specs import POINTS, Graph, tables_of
from ssd_dagster._dagster.steps import reporting_to, retry_policy
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.summaries import count_rows

LONG_RANGE = 100
"""For an asset job, Dagster stores a planned event for each partition, which doubles its cost."""
_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


def open_instance() -> dg.DagsterInstance:
    """Runs are recorded in ``DAGSTER_HOME`` if that is set, and otherwise nowhere."""
    try:
        if home := os.environ.get("DAGSTER_HOME"):
            return _home_instance(Path(home).expanduser())
        return dg.DagsterInstance.ephemeral(settings={"telemetry": {"enabled": False}})
    except dg.DagsterError as error:
        raise SsdError(
            f"Cannot open the Dagster instance: {' '.join(str(error).split())}"
        ) from None


def _home_instance(home: Path) -> dg.DagsterInstance:
    """Processes take turns, because several that set up a new instance at once corrupt it."""
    if not home.is_dir():
        raise SsdError(f"DAGSTER_HOME is {home}, which is not a folder. Create it, or unset it.")
    with explained(home), FileLock(home / ".ssd-setup", timeout=300):
        return dg.DagsterInstance.get()


class Launcher:
    """Starts runs on a plan that has looked at the source already, and remembers how they ended.

    They do not publish. A run that is long, or that no instance keeps, is one plain step that
    reports for itself.
    """

    def __init__(self, plan: Plan, instance: dg.DagsterInstance) -> None:
        check_crons(plan.config)
        self._plan, self._instance, self._graph = plan, instance, Graph(plan.config)
        self._unused = instance.is_ephemeral  # A pool may keep a recorded run waiting.
        self.run_ids: list[str] = []
        self.rows: Counter[str] = Counter()
        """How many the runs wrote to each table."""
        self.failed_checks: list[dg.AssetCheckEvaluation] = []

    def launch(self, span: range, tasks: Collection[str]) -> None:
        graph, kept = self._graph, not self._instance.is_ephemeral
        tables = tables_of(graph.config, tasks)
        options: dict[str, Any] = {"run_config": _QUIET, "instance": self._instance}
        if kept:
            options["tags"] = range_tags(graph.partitions, self._plan.calendar, span)
        try:
            if kept and len(span) <= LONG_RANGE:
                result = self._run_assets(tables, options)
            else:
                result = self._plain_job(span, tables).execute_in_process(**options)
        except dg.Failure as failure:
            raise SsdError(failure.description) from failure
        except dg.DagsterError as error:
            # When retries have worn out, Dagster keeps only the text of what was raised.
            if reason := re.search(r"^ssd_dagster\.\w+\.SsdError: (.*)", str(error), re.MULTILINE):
                raise SsdError(reason[1]) from error
            raise
        self.run_ids.append(result.run_id)

    def _planner(self) -> Plan:
        if not self._unused:
            self._plan.refresh()
        self._unused = False
        return self._plan

    def _count(self, rows: dict[str, int]) -> None:
        self.rows.pop(POINTS if POINTS in rows else "", None)  # Each run replaces them all.
        self.rows.update(rows)

    def _run_assets(self, tables: list[str], options: dict[str, Any]) -> dg.ExecuteInProcessResult:
        from ssd_dagster._dagster.definitions import assets_and_job

        assets, job = assets_and_job(self._graph, self._planner, publishing=False)
        keys = {self._graph.key(table): table for table in tables}
        resolved = dg.Definitions(assets, jobs=[job]).resolve_job_def(job.name)
        result = resolved.execute_in_process(asset_selection=list(keys), **options)
        self.failed_checks += [c for c in result.get_asset_check_evaluations() if not c.passed]
        made = (event.materialization for event in result.get_asset_materialization_events())
        self._count(
            {
                keys[each.asset_key]: cast(int, rows.value)
                for each in made
                if each.asset_key in keys and (rows := each.metadata.get("rows_in_run"))
            }
        )
        return result

    def _plain_job(self, span: range, tables: list[str]) -> dg.JobDefinition:
        config = self._graph.config

        @dg.op(
            name=config.op.name or f"{config.name}_detect",
            out=dg.Out(dg.Nothing),
            pool=config.op.pool,
            tags=config.op.tags,
            retry_policy=retry_policy(config),
        )
        def detect(context: dg.OpExecutionContext) -> None:
            with reporting_to(context):
                self._step(context, span, tables)

        return dg.GraphDefinition(f"{config.name}_job", node_defs=[detect]).to_job()

    def _step(self, context: dg.OpExecutionContext, span: range, tables: list[str]) -> None:
        graph, plan, run_id = self._graph, self._planner(), context.run.run_id
        chosen, edges = [table for table in tables if table != POINTS], plan.calendar.edges
        written = compute(graph, plan, span, chosen, run_id)
        if POINTS in tables:
            compute_points(plan, run_id)
        with open_results(plan.config) as connection:
            verdicts = run_checks(connection, graph, chosen, (edges[span.start], edges[span.stop]))
            rows = rows_in_run(connection, plan, written)
            if POINTS in tables:
                rows[POINTS] = count_rows(connection, plan.config, POINTS)
        if not context.instance.is_ephemeral:
            self._report(
                Reporter(graph, context.instance, context.log_event),
                partitions_of(written),
                rows,
                verdicts,
            )
        self.failed_checks += [verdict.evaluation() for verdict in verdicts if verdict.trouble]
        self._count(rows)

    def _report(
        self,
        reporter: Reporter,
        written: dict[str, set[int]],
        rows: dict[str, int],
        verdicts: list[Verdict],
    ) -> None:
        plan = self._planner()
        chosen = with_children(self._graph, plan, written)
        outcomes = gather(self._graph, plan, chosen)
        for table in written:
            outcomes.metadata[table]["rows_in_run"] = rows[table]
        reporter.partitions(plan, outcomes, chosen)
        if POINTS in rows:
            with open_results(plan.config) as connection:
                metadata = table_metadata(connection, plan.config, POINTS)
            reporter.whole(POINTS, metadata | {"rows_in_run": rows[POINTS]})
        for verdict in verdicts:
            reporter.emit(verdict.evaluation())
