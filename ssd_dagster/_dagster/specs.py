"""The asset graph."""

import hashlib
import warnings
from collections.abc import Callable, Collection
from functools import cached_property

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._dagster.partitions import partitions_definition
from ssd_dagster._engine.planning import bounds
from ssd_dagster._engine.planning.tasks import configured, settings_of
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.views import TABLES, TASK_OF_TABLE

SOURCE, POINTS, ALERTS = "data_quality", "operating_points", "alerts"

Translation = Callable[[dg.AssetSpec, str], dg.AssetSpec]
"""From an asset's spec and the name of its table to the spec that it shall have."""


def digest(*basis: object) -> str:
    return hashlib.sha256(repr(basis).encode()).hexdigest()[:32]


def tables_of(config: Config, tasks: Collection[str] | None = None) -> list[str]:
    """The assets' tables for some tasks, by default all configured, each after its parent."""
    chosen = set(configured(config) if tasks is None else tasks)
    if "steady" in chosen:
        chosen.add("points")
    return [table for table, task in TASK_OF_TABLE.items() if task in chosen]


def code_version(config: Config, table: str) -> str:
    """It changes with the rules and the algorithm behind a table, and needs no database."""
    if table == ALERTS:
        return digest([rule.model_dump_json(exclude={"to"}) for rule in config.alerts.values()])[
            :16
        ]
    task = TASK_OF_TABLE[table]
    own = settings_of(config, task, bounds.asked(config) if task == "index" else []).id
    # Dagster does not follow staleness from partitions to an asset that has none.
    return digest(own, code_version(config, TABLES[table].parent))[:16] if table == POINTS else own


class Graph:
    """A pipeline's assets, by the names of their tables."""

    def __init__(self, config: Config, translation: Translation | None = None) -> None:
        self.config, self._translation = config, translation
        self.partitioned = [table for table in tables_of(config) if table != POINTS]

    @cached_property
    def partitions(self) -> dg.TimeWindowPartitionsDefinition:
        return partitions_definition(self.config)

    @cached_property
    def specs(self) -> dict[str, dg.AssetSpec]:
        specs: dict[str, dg.AssetSpec] = {}
        for table in tables_of(self.config) + [ALERTS] * bool(self.config.alerts):
            spec = self._spec(table, specs)
            if self._translation:
                spec = self._translation(spec, table)
                _check_translated(spec, table, specs)
            specs[table] = spec
        return specs

    def key(self, table: str) -> dg.AssetKey:
        return self.specs[table].key if self._translation else self._own_key(table)

    def check_spec(self, table: str) -> dg.AssetCheckSpec:
        """Checks are not partitioned, because Dagster leaves such checks planned in a range run."""
        if table == SOURCE:
            text = "The run's partitions have no nulls, non-finite values, duplicates or gaps."
            return dg.AssetCheckSpec("data_quality", asset=self.key(table), description=text)
        text = "The run's rows are ordered, do not overlap, and meet their rule."
        return dg.AssetCheckSpec("invariants", asset=self.key(table), description=text)

    def _own_key(self, table: str) -> dg.AssetKey:
        """The table's name, under the pipeline's unless that is the default."""
        config, name = self.config, "source" if table == SOURCE else table
        return dg.AssetKey([*config.key_prefix, *[config.name] * (config.name != "ssd"), name])

    def _spec(self, table: str, earlier: dict[str, dg.AssetSpec]) -> dg.AssetSpec:
        config, description = self.config, TABLES[table].comment
        if table == SOURCE:
            parents = _upstream(config)
            origin = f"in {config.source.table}" if config.source.table else "of the source"
            description = f"The readings {origin}, cleaned. Its table counts what they held"
        elif table == ALERTS:
            found = [each for each in earlier if TABLES[each].findings]
            parents = [dg.AssetDep(earlier[each].key) for each in found or [SOURCE]]
            description += ". Materializing it sends those that are due"
        else:
            parents = [dg.AssetDep(earlier[TABLES[table].parent].key)]
        schema = [dg.TableColumn(*column) for column in TABLES[table].columns]
        return dg.AssetSpec(
            self._own_key(table),
            deps=parents,
            description=f"{description}.",
            group_name=config.name,
            kinds={"duckdb", "polars"},
            code_version=code_version(config, table),
            skippable=table in self.partitioned,
            metadata={
                "dagster/table_name": f"{config.name}.{table}",
                "dagster/column_schema": dg.TableSchema(schema),
                "database": dg.MetadataValue.path(config.database),
            },
        )


def _upstream(config: Config) -> list[dg.AssetDep]:
    """An ordinary asset has no partition for today, which must not hold up a backfill."""
    mapping = None
    if config.source.upstream and config.partitions.in_progress:
        with warnings.catch_warnings(action="ignore", category=dg.BetaWarning):
            mapping = dg.TimeWindowPartitionMapping(allow_nonexistent_upstream_partitions=True)
    keys = map(dg.AssetKey.from_user_string, config.source.upstream or ())
    return [dg.AssetDep(key, partition_mapping=mapping) for key in keys]


def _check_translated(spec: dg.AssetSpec, table: str, earlier: dict[str, dg.AssetSpec]) -> None:
    if spec.partitions_def is not None:
        raise SsdError("`translation` cannot set partitions_def; use the setting `partitions`.")
    for other, own in earlier.items():
        if own.key == spec.key:
            raise SsdError(
                f"`translation` gives both {other} and {table} the key "
                f"{spec.key.to_user_string()}. Make it depend on the table, or use `key_prefix`."
            )
