"""Everything Dagster needs, from one configuration."""

import dagster as dg

from ssd_dagster._config import ConfigLike, as_config
from ssd_dagster._dagster.alerts import alerts_asset
from ssd_dagster._dagster.assets import partitioned_assets, points_asset, resource_key
from ssd_dagster._dagster.automation import late_data_sensor, schedules
from ssd_dagster._dagster.partitions import partitions_definition
from ssd_dagster._dagster.resource import Warehouse


def build_definitions(config: ConfigLike = "ssd.yaml") -> dg.Definitions:
    """The assets, checks, job, schedules, sensor and resource of a pipeline.

    ``config`` is the path of a YAML file, a mapping with the same keys, or a ``Config``.
    No database is opened. Combine the result with your own with ``Definitions.merge``.
    """
    config = as_config(config)
    partitions = partitions_definition(config)
    assets = [partitioned_assets(config, partitions)]
    if config.steady:
        assets.append(points_asset(config))
    if config.alerts:
        assets.append(alerts_asset(config))
    job = dg.define_asset_job(
        f"{config.name}_job",
        selection=assets,
        description="Reads the source, runs every rule and replaces the partitions' results.",
        executor_def=dg.in_process_executor,  # The step has its own threads.
    )
    return dg.Definitions(
        assets=assets,
        jobs=[job],
        schedules=schedules(config, job, partitions),
        sensors=[late_data_sensor(config, job, partitions)],
        resources={resource_key(config): Warehouse(settings=config.model_dump_json())},
    )
