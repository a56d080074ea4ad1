"""Checking the schedules' settings, which only Dagster can judge."""

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._errors import SsdError


def check_crons(config: Config) -> None:
    for key in sorted({"cron", "intraday"} & config.automation.model_fields_set):
        if (cron := getattr(config.automation, key)) is None:
            continue
        try:
            dg.ScheduleDefinition(name=key, job_name="any_job", cron_schedule=cron)
        except dg.DagsterInvalidDefinitionError as error:
            raise SsdError(
                f"automation.{key} {cron!r} is not a cron expression; "
                "write five fields, like '30 0 * * *'."
            ) from error
