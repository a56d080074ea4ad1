"""The assets. All partitioned ones are one step, so that the source is read once."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._connection import log
from ssd_dagster._dagster import outcomes
from ssd_dagster._dagster.heartbeat import beating
from ssd_dagster._dagster.partitions import key_of, span_of
from ssd_dagster._dagster.resource import Warehouse
from ssd_dagster._dagster.specs import POINTS, asset_key, asset_spec, check_spec, tables_of
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.views import TASK_OF_TABLE

SELF_REPORTED = "dagster/defer_asset_events"
"""With this tag, Dagster stores neither a planned nor a finished event for each partition."""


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
        with reporting_to(context):
            plan = Plan(config)
            partitioned = context.has_partition_key or context.has_partition_key_range
            span = span_of(context, plan.calendar) if chosen or partitioned else plan.calendar.all
            written = {}
            if chosen:
                tasks = {TASK_OF_TABLE[table] for table in chosen}
                written = warehouse._replace(plan, span, tasks, context.run.run_id)
                if asset_key(config, POINTS) not in context.job_def.asset_layer.selected_asset_keys:
                    publish(config)
            recorded = SELF_REPORTED not in context.run.tags
            metadata, results = outcomes.gather(plan, span, chosen, checked, pictures=recorded)
        if recorded or not context.instance.is_ephemeral:
            for table in tables:
                for partition in written.get(TASK_OF_TABLE[table], ()):
                    # Dagster itself records only what the run was asked for.
                    if not (recorded and table in chosen and partition in span):
                        key = key_of(partitions, plan.calendar, partition)
                        made = dg.AssetMaterialization(
                            asset_key(config, table), partition=key, metadata=metadata.get(table)
                        )
                        context.log_event(made)
        for table in chosen:
            yield dg.MaterializeResult(asset_key=asset_key(config, table), metadata=metadata[table])
        yield from results

    return detect


def points_asset(config: Config) -> dg.AssetsDefinition:
    @dg.multi_asset(
        name=f"{config.name}_operating_points",
        specs=[asset_spec(config, POINTS)],
        backfill_policy=dg.BackfillPolicy.single_run(),  # `dg launch` wants it on all of a range.
    )
    def operating_points(context: dg.AssetExecutionContext) -> dg.MaterializeResult[None]:
        from ssd_dagster._engine.running.points import update_points  # Only a run needs numba.

        with reporting_to(context):
            update_points(Plan(config), context.run.run_id)
            publish(config)
            with open_results(config) as connection:
                metadata = outcomes.row_counts(connection, config, POINTS)
        if SELF_REPORTED in context.run.tags:
            context.log_event(dg.AssetMaterialization(asset_key(config, POINTS), metadata=metadata))
        return dg.MaterializeResult(metadata=metadata)

    return operating_points


@contextmanager
def reporting_to(context: dg.AssetExecutionContext) -> Iterator[None]:
    """Send the run the engine's messages and signs of life, and a user's mistake with no trace."""

    class Forward(logging.Handler):
        def emit(self, record: logging.LogRecord) -> None:
            context.log.log(record.levelno, record.getMessage())

    handler, level = Forward(), log.level
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        with beating(context.instance, context.run.run_id):
            yield
    except SsdError as error:
        raise dg.Failure(str(error)) from error
    finally:
        log.removeHandler(handler)
        log.setLevel(level)
