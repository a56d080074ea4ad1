"""The assets. All partitioned ones are one step, so that the source is read once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._dagster import outcomes
from ssd_dagster._dagster.partitions import key_of, span_of
from ssd_dagster._dagster.resource import Warehouse
from ssd_dagster._dagster.specs import POINTS, asset_key, asset_spec, check_spec, tables_of
from ssd_dagster._engine.plan import Plan
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.connection import log
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.views import TASK_OF_TABLE

Outcome = dg.MaterializeResult[None] | dg.AssetCheckResult


def resource_key(config: Config) -> str:
    return f"{config.name}_warehouse"


def partitioned_assets(
    config: Config, partitions: dg.TimeWindowPartitionsDefinition
) -> dg.AssetsDefinition:
    tables = [table for table in tables_of(config) if table != POINTS]
    checks = {table: check_spec(config, table) for table in tables}

    @dg.multi_asset(
        name=f"{config.name}_detect",
        specs=[asset_spec(config, table) for table in tables],
        check_specs=list(checks.values()),
        partitions_def=partitions,
        backfill_policy=dg.BackfillPolicy.single_run(),
        required_resource_keys={resource_key(config)},
        can_subset=True,
    )
    def detect(context: dg.AssetExecutionContext):  # type: ignore[no-untyped-def]
        warehouse: Warehouse = getattr(context.resources, resource_key(config))
        chosen = [t for t in tables if asset_key(config, t) in context.selected_asset_keys]
        checked = [t for t in tables if checks[t].key in context.selected_asset_check_keys]
        with _reporting_to(context):
            plan = Plan(config)
            partitioned = context.has_partition_key or context.has_partition_key_range
            span = span_of(context, plan.calendar) if chosen or partitioned else plan.calendar.all
            if chosen:
                tasks = {TASK_OF_TABLE[table] for table in chosen}
                written = warehouse._replace(plan, span, tasks, context.run.run_id)
                _log_further_partitions(context, plan, partitions, written, span, chosen)
                if asset_key(config, POINTS) not in context.job_def.asset_layer.selected_asset_keys:
                    publish(config)
            results = _outcomes(plan, span, chosen, checked)
        yield from results

    return detect


def points_asset(config: Config) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name=f"{config.name}_operating_points",
        specs=[asset_spec(config, POINTS)],
    )
    def operating_points(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        from ssd_dagster._engine.points import update_points  # Only a run needs numba.

        with _reporting_to(context):
            update_points(Plan(config), context.run.run_id)
            publish(config)
            with open_results(config) as connection:
                return dg.MaterializeResult(
                    metadata=outcomes.row_counts(connection, config, POINTS)
                )

    return operating_points


def _outcomes(plan: Plan, span: range, chosen: list[str], checked: list[str]) -> list[Outcome]:
    config, edges = plan.config, plan.calendar.edges
    times = edges[span.start], edges[span.stop]
    drawn = chosen if len(span) <= outcomes.MOST_PREVIEWED_PARTITIONS else []
    shown = outcomes.previewed_span(plan, span) if drawn else times
    with open_results(config) as connection:
        metadata = {
            table: outcomes.row_counts(connection, config, table, times) for table in chosen
        }
        checks = [outcomes.check_result(connection, config, table, times) for table in checked]
        sketches = outcomes.sketches(connection, config, drawn, shown)
    for table, picture in outcomes.previews(config, sketches, shown).items():
        metadata[table]["preview"] = picture
    made = [
        dg.MaterializeResult[None](asset_key=asset_key(config, table), metadata=metadata[table])
        for table in chosen
    ]
    return [*made, *checks]


def _log_further_partitions(
    context: dg.AssetExecutionContext,
    plan: Plan,
    partitions: dg.TimeWindowPartitionsDefinition,
    written: dict[str, range],
    span: range,
    chosen: list[str],
) -> None:
    """Record what the run wrote beyond what it was asked for."""
    for table in tables_of(plan.config):
        for partition in written.get(TASK_OF_TABLE[table], ()):
            if table not in chosen or partition not in span:
                event = dg.AssetMaterialization(
                    asset_key(plan.config, table),
                    description="Brought in line with what this run changed.",
                    partition=key_of(partitions, plan.calendar, partition),
                )
                context.log_event(event)


@contextmanager
def _reporting_to(context: dg.AssetExecutionContext) -> Iterator[None]:
    """Send the engine's messages to the run's log, and show a user's mistake without a trace."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            context.log.log(record.levelno, record.getMessage())

    handler, level = Forward(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    except SsdError as error:
        raise dg.Failure(str(error)) from error
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
