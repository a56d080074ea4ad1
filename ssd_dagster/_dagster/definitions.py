"""Everything Dagster needs, from one configuration."""

from functools import partial
from typing import Any

import dagster as dg

from ssd_dagster._config import ConfigLike, as_config
from ssd_dagster._dagster.alerts import alerts_asset
from ssd_dagster._dagster.assets import Planner, partitioned_assets, points_asset
from ssd_dagster._dagster.automation import late_data_sensor, schedules
from ssd_dagster._dagster.resource import Warehouse
from ssd_dagster._dagster.specs import Graph, Translation
from ssd_dagster._dagster.stored import stored_results_sensor
from ssd_dagster._engine.planning.plan import Plan


def build_definitions(
    config: ConfigLike = "ssd.yaml", *, translation: Translation | None = None
) -> dg.Definitions:
    """The assets, checks, job, schedules, sensors and resource of a pipeline.

    ``config`` is the path of a YAML file, a mapping with the same keys, or a ``Config``.
    ``translation`` is given each asset's spec and the name of its table, and returns the spec to
    use; dependencies follow a changed key.
    No database is opened. Combine the result with your own with ``Definitions.merge``.
    """
    config = as_config(config)
    graph = Graph(config, translation)
    assets, job = assets_and_job(graph, partial(Plan, config))
    return dg.Definitions(
        assets=assets,
        jobs=[job],
        schedules=schedules(graph, job),
        sensors=[late_data_sensor(graph, job), stored_results_sensor(graph)],
        resources={f"{config.name}_warehouse": Warehouse(settings=config.model_dump_json())},
    )


def assets_and_job(
    graph: Graph, planner: Planner, publishing: bool = True
) -> tuple[list[dg.AssetsDefinition], Any]:
    assets = [partitioned_assets(graph, planner, publishing)]
    if graph.config.steady:
        assets.append(points_asset(graph, planner, publishing))
    if graph.config.alerts:
        assets.append(alerts_asset(graph))
    job = dg.define_asset_job(
        f"{graph.config.name}_job",
        selection=assets,
        description="Reads the source, runs every rule and replaces the partitions' results.",
        executor_def=dg.in_process_executor,  # The step has its own threads.
    )
    return assets, job
