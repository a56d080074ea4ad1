"""The assets. All partitioned ones are one step, so that the source is read once."""

from collections.abc import Callable, Iterator, Mapping
from typing import Any

import dagster as dg

from ssd_dagster._connection import Connection
from ssd_dagster._dagster.checks import run_checks
from ssd_dagster._dagster.outcomes import UNWATCHED, Outcomes, gather, table_metadata
from ssd_dagster._dagster.partitions import key_of, span_of
from ssd_dagster._dagster.reporting import Reporter, with_children
from ssd_dagster._dagster.specs import POINTS, SOURCE, Graph, digest
from ssd_dagster._dagster.steps import reporting_to, step_options
from ssd_dagster._engine.planning.losses import purge_notices
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import Written
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.summaries import count_rows
from ssd_dagster._warehouse.views import TASK_OF_TABLE

Planner = Callable[[], Plan]

_MOST_DESCRIBED = 400
"""Dagster lists a run's partitions anew for each one that is given metadata of its own."""


def compute(
    graph: Graph, plan: Plan, span: range, tables: list[str], run_id: str
) -> dict[str, list[Written]]:
    """Write some tables' partitions. Returns what was written of each table, which may differ."""
    from ssd_dagster._engine.running.run import run_partitions  # Only a run needs numba.

    tasks = {TASK_OF_TABLE[table] for table in tables}
    written = run_partitions(plan, span, tasks, run_id) if tasks else []
    own = {t: [w for w in written if w.task == TASK_OF_TABLE[t]] for t in graph.partitioned}
    return {table: parts for table, parts in own.items() if parts}


def partitions_of(written: Mapping[str, list[Written]]) -> dict[str, set[int]]:
    return {table: {p for part in parts for p in part.span} for table, parts in written.items()}


def compute_points(plan: Plan, run_id: str) -> None:
    from ssd_dagster._engine.running.points import update_points  # Only a run needs numba.

    update_points(plan, run_id)


def rows_in_run(
    connection: Connection, plan: Plan, written: Mapping[str, list[Written]]
) -> dict[str, int]:
    config, edges = plan.config, plan.calendar.edges
    return {
        table: sum(
            count_rows(connection, config, table, (edges[span.start], edges[span.stop]), scope)
            for _, span, scope in parts
        )
        for table, parts in written.items()
    }


def partitioned_assets(graph: Graph, planner: Planner, publishing: bool) -> dg.AssetsDefinition:
    config, tables = graph.config, graph.partitioned
    checks = {table: graph.check_spec(table) for table in tables}

    @dg.multi_asset(
        name=config.op.name or f"{config.name}_detect",
        description=config.op.description,
        specs=[graph.specs[table] for table in tables],
        check_specs=list(checks.values()),
        partitions_def=graph.partitions,
        can_subset=True,
        **step_options(config),
    )
    def detect(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def]
        chosen = [t for t in tables if graph.key(t) in context.selected_asset_keys]
        checked = [t for t in tables if checks[t].key in context.selected_asset_check_keys]
        in_run = context.job_def.asset_layer.selected_asset_keys
        with reporting_to(context):
            plan = planner()
            partitioned = context.has_partition_key or context.has_partition_key_range
            span = span_of(context, plan.calendar) if chosen or partitioned else plan.calendar.all
            written = compute(graph, plan, span, chosen, context.run.run_id)
            if publishing and chosen and not (config.steady and graph.key(POINTS) in in_run):
                publish(config)
            with open_results(config) as connection:
                times = plan.calendar.edges[span.start], plan.calendar.edges[span.stop]
                verdicts = run_checks(connection, graph, checked, times)
                counts = rows_in_run(connection, plan, written)
            # Dagster itself records only what the run was asked for.
            asked = dict.fromkeys(chosen, span)
            beyond = {
                t: own.difference(asked.get(t, ())) for t, own in partitions_of(written).items()
            }
            if any(beyond.values()):
                plan.refresh()
            extra = with_children(graph, plan, beyond)
            described = {t: {*asked.get(t, ()), *extra.get(t, ())} for t in asked | extra}
            outcomes = gather(graph, plan, described)
            if overlooked := outcomes.metadata.get(SOURCE, {}).get(UNWATCHED):
                context.log.warning(overlooked)
            for sentence in purge_notices(plan):
                context.log.warning(sentence)
            for table, count in counts.items():
                outcomes.metadata[table]["rows_in_run"] = count
            yield from _results(context, graph, plan, outcomes, asked)
            Reporter(graph, context.instance, context.log_event).partitions(plan, outcomes, extra)
        yield from (verdict.result() for verdict in verdicts)

    return detect


def _results(
    context: dg.AssetExecutionContext,
    graph: Graph,
    plan: Plan,
    outcomes: Outcomes,
    asked: Mapping[str, range],
) -> Iterator[dg.MaterializeResult[Any]]:
    """Dagster gives all partitions of a run one data version, so it stands for them all."""
    for table, span in asked.items():
        own = {p: each for p, each in outcomes.partitions[table].items() if p in span}
        for partition, outcome in own.items() if len(span) <= _MOST_DESCRIBED else ():
            key = key_of(graph.partitions, plan.calendar, partition)
            context.add_asset_metadata(outcome.metadata, graph.key(table), key)
        versions = [each.data_version for each in own.values()]
        yield dg.MaterializeResult(
            asset_key=graph.key(table),
            metadata=outcomes.metadata[table],
            data_version=dg.DataVersion(versions[0] if len(versions) == 1 else digest(versions)),
        )


def points_asset(graph: Graph, planner: Planner, publishing: bool) -> dg.AssetsDefinition:
    config = graph.config

    @dg.multi_asset(
        name=f"{config.name}_operating_points", specs=[graph.specs[POINTS]], **step_options(config)
    )
    def operating_points(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        with reporting_to(context):
            compute_points(planner(), context.run.run_id)
            if publishing:
                publish(config)
            with open_results(config) as connection:
                metadata = table_metadata(connection, config, POINTS)
        metadata["rows_in_run"] = metadata["dagster/row_count"]
        return dg.MaterializeResult(metadata=metadata)

    return operating_points
