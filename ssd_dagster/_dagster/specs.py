"""The asset graph."""

from collections.abc import Collection

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._engine.planning.tasks import configured
from ssd_dagster._warehouse.views import TABLES, TASK_OF_TABLE

SOURCE, POINTS, ALERTS = "data_quality", "operating_points", "alerts"


def asset_key(config: Config, table: str) -> dg.AssetKey:
    """The table's name, under the pipeline's unless that is the default."""
    name = "source" if table == SOURCE else table
    return dg.AssetKey([name] if config.name == "ssd" else [config.name, name])


def tables_of(config: Config, tasks: Collection[str] | None = None) -> list[str]:
    """The assets' tables for some tasks, by default all configured, each after its parent."""
    chosen = set(configured(config) if tasks is None else tasks)
    if "steady" in chosen:
        chosen.add("points")
    return [table for table, task in TASK_OF_TABLE.items() if task in chosen]


def asset_spec(config: Config, table: str) -> dg.AssetSpec:
    description, columns = TABLES[table].comment, TABLES[table].columns
    parents = [asset_key(config, TABLES[table].parent)]
    if table == SOURCE:
        parents = [dg.AssetKey.from_user_string(key) for key in config.source.upstream or ()]
        origin = config.source.table or "the Parquet files"
        description = f"The readings in {origin}, cleaned. Its table counts what they held"
    elif table == ALERTS:
        found = [each for each in tables_of(config) if TABLES[each].findings]
        parents = [asset_key(config, each) for each in found or [SOURCE]]
        description += ". Materializing it sends those that are due"
    schema = [dg.TableColumn(name, kind, comment) for name, kind, comment in columns]
    return dg.AssetSpec(
        asset_key(config, table),
        deps=parents,
        description=f"{description}.",
        group_name=config.name,
        kinds={"duckdb", "polars"},
        skippable=table not in (POINTS, ALERTS),
        metadata={
            "dagster/table_name": f"{config.name}.{table}",
            "dagster/column_schema": dg.TableSchema(schema),
            "database": dg.MetadataValue.path(config.database),
        },
    )


def check_spec(config: Config, table: str) -> dg.AssetCheckSpec:
    """Checks are not partitioned, because Dagster leaves such checks planned in a range run."""
    key = asset_key(config, table)
    if table == SOURCE:
        text = "The run's partitions have no nulls, non-finite values, duplicates or gaps."
        return dg.AssetCheckSpec("data_quality", asset=key, description=text)
    text = "The run's rows are ordered, do not overlap, and meet their rule."
    return dg.AssetCheckSpec("invariants", asset=key, description=text)
