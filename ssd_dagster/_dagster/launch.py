"""Dagster runs in this process, for the command line."""

import os
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dagster as dg
from filelock import FileLock

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._connection import explained
from ssd_dagster._dagster.assets import SELF_REPORTED
from ssd_dagster._dagster.definitions import build_definitions
from ssd_dagster._dagster.outcomes import LONG_RANGE
from ssd_dagster._dagster.partitions import partitions_definition, range_tags
from ssd_dagster._dagster.specs import asset_key, tables_of
from ssd_dagster._errors import SsdError

_QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@contextmanager
def open_launcher(config: Config, calendar: Calendar) -> Iterator["Launcher"]:
    with open_instance() as instance:
        yield Launcher(config, calendar, instance)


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
    """Starts runs, and remembers how they ended."""

    def __init__(self, config: Config, calendar: Calendar, instance: dg.DagsterInstance) -> None:
        self._config, self._calendar, self._instance = config, calendar, instance
        self._job = build_definitions(config).resolve_job_def(f"{config.name}_job")
        self._partitions = partitions_definition(config)
        self.run_ids: list[str] = []
        self.rows: dict[Any, Any] = {}
        """The size of each table that was written to."""
        self.failed_checks: list[dg.AssetCheckEvaluation] = []

    def launch(self, span: range, tasks: Collection[str]) -> None:
        config = self._config
        tags = range_tags(self._partitions, self._calendar, span)
        if self._instance.is_ephemeral or len(span) > LONG_RANGE:
            tags[SELF_REPORTED] = "true"
        try:
            result = self._job.execute_in_process(
                run_config=_QUIET,
                instance=self._instance,
                asset_selection=[asset_key(config, table) for table in tables_of(config, tasks)],
                tags=tags,
            )
        except dg.Failure as failure:
            raise SsdError(failure.description) from failure
        self.run_ids.append(result.run_id)
        self.failed_checks += [c for c in result.get_asset_check_evaluations() if not c.passed]
        for event in result.all_events:
            metadata = event.step_output_data.metadata if event.is_successful_output else {}
            if "dagster/row_count" in metadata:
                self.rows[metadata["dagster/table_name"].value] = metadata[
                    "dagster/row_count"
                ].value
