"""The nightly schedule, and the sensor for late data."""

import hashlib
from collections.abc import Iterator
from typing import Any

import dagster as dg

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar, to_instant
from ssd_dagster._dagster.partitions import key_of, range_tags, yesterday
from ssd_dagster._dagster.specs import asset_key, tables_of
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered, pending
from ssd_dagster._fields import format_duration

_UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
]


def nightly_schedule(
    config: Config, job: Any, partitions: dg.TimeWindowPartitionsDefinition
) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"{config.name}_nightly",
        job=job,
        cron_schedule=config.automation.cron,
        execution_timezone=config.partitions.timezone,
        default_status=dg.DefaultScheduleStatus[
            "RUNNING" if config.automation.enabled else "STOPPED"
        ],
        description="Runs the partitions that hold yesterday.",
    )
    def nightly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        calendar = Calendar(config.partitions, to_instant(now))
        if span := yesterday(calendar, now):
            return _request(partitions, calendar, span)
        return dg.SkipReason("Yesterday is outside the partitions.")

    return nightly


def late_data_sensor(
    config: Config, job: Any, partitions: dg.TimeWindowPartitionsDefinition
) -> dg.SensorDefinition:
    horizon = format_duration(config.automation.horizon)

    @dg.sensor(
        name=f"{config.name}_late_data",
        job=job,
        minimum_interval_seconds=max(int(config.automation.interval.total_seconds()), 1),
        default_status=dg.DefaultSensorStatus[
            "RUNNING" if config.automation.enabled else "STOPPED"
        ],
        description=f"Runs what is missing or stale among the partitions of the last {horizon}.",
    )
    def late_data(context: dg.SensorEvaluationContext) -> Iterator[dg.RunRequest | dg.SkipReason]:
        if context.instance.get_runs(
            dg.RunsFilter(job_name=job.name, statuses=_UNFINISHED), limit=1
        ):
            yield dg.SkipReason("A run is under way.")
            return
        plan = Plan(config)
        calendar = plan.calendar
        # Today's rows change all the time; they are left to the schedule.
        until = calendar.midnight(calendar.day_of(calendar.now))
        work = pending(plan, covered(plan, config.automation.horizon, until))
        for span, tasks in work:
            # A failed run is not repeated until the source, the settings or the results change.
            state = [
                (plan.fingerprints[p], [plan.written(task, p) for task in plan.tasks]) for p in span
            ]
            basis = repr((calendar.describe(span), plan.ids, state, plan.history.last_write))
            yield _request(
                partitions,
                calendar,
                span,
                run_key=hashlib.sha256(basis.encode()).hexdigest()[:32],
                asset_selection=[asset_key(config, table) for table in tables_of(config, tasks)],
            )
        if not work:
            yield dg.SkipReason(f"Nothing is missing or stale in the last {horizon}.")

    return late_data


def _request(
    partitions: dg.TimeWindowPartitionsDefinition, calendar: Calendar, span: range, **more: Any
) -> dg.RunRequest:
    if len(span) == 1:
        return dg.RunRequest(partition_key=key_of(partitions, calendar, span[0]), **more)
    return dg.RunRequest(tags=range_tags(partitions, calendar, span), **more)
