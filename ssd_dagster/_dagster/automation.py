"""The schedules, and the sensor for late data."""

from collections.abc import Callable, Iterator, Sequence
from typing import Any

import dagster as dg

from ssd_dagster._config.calendar import DAY, Calendar, to_instant
from ssd_dagster._connection import Busy
from ssd_dagster._dagster.crons import check_crons
from ssd_dagster._dagster.heartbeat import UNFINISHED, is_dead
from ssd_dagster._dagster.partitions import key_of, range_tags, yesterday
from ssd_dagster._dagster.specs import ALERTS, Graph, digest, tables_of
from ssd_dagster._dagster.ticks import within_a_tick
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import Work, covered, pending
from ssd_dagster._fields import format_duration
from ssd_dagster._source import open_source
from ssd_dagster._warehouse.history import read_history

_WORK = "ssd/work"
"""The tag that says what the sensor saw when it asked for a run."""
_ATTEMPTS = 3
"""How often the same work is started, if its runs keep being killed."""


def schedules(graph: Graph, job: Any) -> list[dg.ScheduleDefinition]:
    config, partitions = graph.config, graph.partitions

    def nightly(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        calendar = Calendar(config.partitions, to_instant(now))
        if span := yesterday(calendar, now):
            return _request(partitions, calendar, span, {})
        return dg.SkipReason("Yesterday is outside the partitions.")

    def intraday(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if context.instance_ref and _under_way(context.instance, job):
            return dg.SkipReason("A run is under way.")
        calendar = Calendar(config.partitions, to_instant(context.scheduled_execution_time))
        # The latest one written may have been in progress then, so it is finished first.
        try:
            with within_a_tick(config):
                latest = max(read_history(config).written["source"], default=calendar.now)
        except Busy:  # The run can wait for the file, and covers all that it may have to.
            latest = calendar.now - DAY
        since = min(max(latest, calendar.now - DAY), calendar.now)
        if span := calendar.overlapping(since, calendar.now + 1):
            return _request(partitions, calendar, span, {})
        return dg.SkipReason("No partition is in progress.")

    def schedule(key: str, tick: Callable[..., Any], description: str) -> dg.ScheduleDefinition:
        return dg.schedule(
            name=f"{config.name}_{tick.__name__}",
            job=job,
            cron_schedule=getattr(config.automation, key),
            execution_timezone=config.partitions.timezone,
            default_status=dg.DefaultScheduleStatus[
                "RUNNING" if config.automation.enabled else "STOPPED"
            ],
            description=description,
        )(tick)

    check_crons(config)
    made = [schedule("cron", nightly, "Runs the partitions that hold yesterday.")]
    if config.automation.intraday is not None:
        made.append(schedule("intraday", intraday, "Runs the partition in progress."))
    return made


def _under_way(instance: dg.DagsterInstance, job: Any) -> bool:
    unfinished = dg.RunsFilter(job_name=job.name, statuses=UNFINISHED)
    return not all(is_dead(instance, each) for each in instance.get_run_records(unfinished))


def late_data_sensor(graph: Graph, job: Any) -> dg.SensorDefinition:
    config, partitions = graph.config, graph.partitions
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
        if _under_way(context.instance, job):
            yield dg.SkipReason("A run is under way.")
            return
        try:
            with within_a_tick(config) as hurried:
                plan = Plan(hurried)
                due = list(_due(plan))
        except Busy as error:
            yield dg.SkipReason(f"{error} The next tick will look again.")
            return
        requests, obstacles = [], []
        for (span, tasks), work, key in due:
            earlier = context.instance.get_run_records(dg.RunsFilter(tags={_WORK: work}))
            dead = sum(is_dead(context.instance, each) for each in earlier)
            if obstacle := _obstacle(plan, span, earlier, dead):
                obstacles.append(f"{plan.calendar.describe(span)}: {obstacle}")
                continue
            tables = tables_of(config, tasks) + [ALERTS] * bool(config.alerts)
            assets = [graph.key(table) for table in tables]
            request = _request(
                partitions,
                plan.calendar,
                span,
                {_WORK: work},
                # Dagster starts one run for a key, so a killed run needs another.
                run_key=digest(key, dead),
                asset_selection=assets,
            )
            requests.append(request)
        if requests:
            for obstacle in obstacles:
                context.log.warning(obstacle)
            yield from requests
        else:
            nothing = f"Nothing is missing or stale in the last {horizon}."
            yield dg.SkipReason(" ".join(obstacles) or nothing)

    return late_data


def _due(plan: Plan) -> Iterator[tuple[Work, str, str]]:
    """The runs needed, each with a digest of why, and one that changes when a retry may help."""
    calendar = plan.calendar
    # Today's rows change all the time; they are left to the schedule.
    midnight = calendar.midnight(calendar.day_of(calendar.now))
    within = covered(plan, plan.config.automation.horizon, midnight)
    over = range(within.start, within.stop - _in_progress(calendar, within))
    pipeline = plan.config.name, plan.ids
    for work in pending(plan, over):
        state = [
            (plan.fingerprints[p], [(plan.written(t, p), plan.problem(t, p)) for t in plan.tasks])
            for p in work.span
        ]
        why = digest(pipeline, calendar.describe(work.span), state)
        # A failed run is not repeated until the source, the settings or the results change.
        yield work, why, digest(why, plan.history.last_write)
    for work in pending(plan, range(over.stop, within.stop)):
        # A week or month in progress is known by its rows before today.
        with open_source(plan.config) as source:
            rows = source.fingerprint([calendar.edges[work.span.start], midnight])
        why = digest(pipeline, midnight, rows)
        yield work, why, why


def _in_progress(calendar: Calendar, span: range) -> bool:
    return bool(span) and calendar.edges[span.stop] > calendar.now


def _obstacle(plan: Plan, span: range, earlier: Sequence[dg.RunRecord], dead: int) -> str | None:
    """Why another run would not help, given the ``earlier`` ones that had the same reason."""
    if dead >= _ATTEMPTS:
        return (
            f"{_ATTEMPTS} runs died without a word, perhaps for lack of memory. "
            "Mend the cause, then materialize these partitions or use `ssd run`."
        )
    starts = {plan.calendar.edges[partition] for partition in span}
    if not any(starts & plan.history.runs.get(each.dagster_run.run_id, set()) for each in earlier):
        return None
    if _in_progress(plan.calendar, span):
        return "today's rows are left to the schedule."
    return (
        "a run left these partitions as stale as it found them, so runs have other settings or "
        "code than this sensor. Reload the code location. If `ssd status` shows them as stale "
        "too, use `ssd run`."
    )


def _request(
    partitions: dg.TimeWindowPartitionsDefinition,
    calendar: Calendar,
    span: range,
    tags: dict[str, str],
    **more: Any,
) -> dg.RunRequest:
    if len(span) == 1:
        return dg.RunRequest(partition_key=key_of(partitions, calendar, span[0]), tags=tags, **more)
    return dg.RunRequest(tags=tags | range_tags(partitions, calendar, span), **more)
