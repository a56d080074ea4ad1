"""``ssd run``."""

import os
import time
from contextlib import nullcontext
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING

import click

from ssd_dagster._cli.options import DURATION, config_option, from_option, to_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._errors import SsdError

if TYPE_CHECKING:
    from ssd_dagster._alerts.delivery import Outcome
    from ssd_dagster._config import Config
    from ssd_dagster._dagster.launch import Launcher
    from ssd_dagster._engine.planning.plan import Plan


@click.command()
@from_option
@to_option
@click.option("--horizon", type=DURATION, help="Look for work only this far back, as 7d.")
@config_option
def run(
    first: datetime | None, last: datetime | None, horizon: timedelta | None, config_path: Path
) -> None:
    """Materialize the assets through Dagster.

    With no range, runs whatever is missing or stale over the time that the source covers
    or covered. Then sends the alerts that are due, also if there was nothing to run.
    """
    from ssd_dagster._config import load_config

    if horizon and (first or last):
        raise SsdError("--horizon looks for work, and --from and --to name it; give one kind.")
    run_pipeline(load_config(config_path), first and first.date(), last and last.date(), horizon)


def run_pipeline(
    config: "Config",
    first: date | None = None,
    last: date | None = None,
    horizon: timedelta | None = None,
) -> None:
    from ssd_dagster._cli.scanning import scanning
    from ssd_dagster._engine.planning import survey
    from ssd_dagster._engine.planning.plan import Plan
    from ssd_dagster._engine.running.compiling import compile_ahead

    started = time.monotonic()
    with showing_progress():
        compile_ahead(config)
        plan = Plan(config)
        ranged = bool(first or last)
        with nullcontext() if first and last else scanning(plan):
            span = _asked(plan, first, last) if ranged else survey.covered(plan, horizon)
        silence = range(0) if ranged else survey.silence(plan)
        if silence and span and _tells_of_silence(plan):
            span = range(span.start, max(span.stop, silence.stop))
        whole = not (ranged or horizon)
        unread = survey.unread_rows(plan) if whole else 0
        launcher = _launch(plan, span, ranged)
        outcome = _conclude(plan)
        if os.environ.get("DAGSTER_HOME") and (outcome or whole):
            _tell_instance(plan, outcome, launcher is not None, whole)
    failures = []
    if launcher:
        failures.append(_summarise(plan, launcher, time.monotonic() - started))
    elif span:
        click.echo(f"Up to date: {plan.calendar.describe(span)}.")
    else:
        click.echo("Nothing to do: the source has no rows in the partitions looked at.")
    if silence:
        since = plan.calendar.label(silence.start)
        click.echo(f"All series have stopped: the source has no rows from {since} on.", err=True)
    if unread:
        click.echo(unread_notice(unread), err=True)
    if outcome:
        click.echo(outcome.summary)
        failures.append(outcome.failure)
    if any(failures):
        raise SsdError(" ".join(filter(None, failures)))


def unread_notice(rows: int) -> str:
    return (
        f"{rows:,} source rows are not read: they have no time, or lie before partitions.start, "
        "after partitions.end or in the future."
    )


def _tells_of_silence(plan: "Plan") -> bool:
    """Empty partitions must run for a silence to be an alert. A first run is of the past."""
    return bool(plan.config.alerts and plan.config.unusual and plan.history.meta)


def _asked(plan: "Plan", first: date | None, last: date | None) -> range:
    """An end that is left open is where the source's rows end."""
    from ssd_dagster._engine.planning.survey import covered

    if first and last:
        return plan.calendar.days(first, last)
    day = first or last
    assert day
    named = plan.calendar.days(day, day)
    used = covered(plan) or named
    if first:
        return range(named.start, max(named.stop, used.stop))
    return range(min(named.start, used.start), named.stop)


def _launch(plan: "Plan", span: range, ranged: bool) -> "Launcher | None":
    from ssd_dagster._engine.planning.survey import Work, pending, points_are_stale

    def next_work(after: int) -> Work | None:
        """Asked anew after each run, which may have repaired later partitions as well."""
        return next(iter(pending(plan, range(after, span.stop))), None)

    work = Work(span, frozenset(plan.tasks)) if ranged else next_work(span.start)
    if work is None and not (span and points_are_stale(plan)):
        if span:
            from ssd_dagster._warehouse.writing import refresh_views

            refresh_views(plan.config, plan.calendar)
        return None
    from ssd_dagster._dagster.launch import Launcher, open_instance

    with open_instance() as instance:
        launcher = Launcher(plan, instance)
        while work:
            launcher.launch(*work)
            plan.refresh()
            work = next_work(work.span.stop)
        if points_are_stale(plan):
            launcher.launch(span[-1:], ["points"])
    return launcher


def _conclude(plan: "Plan") -> "Outcome | None":
    """Alerts and the published copy follow the last of the Dagster runs, so there is one of each.

    That holds with nothing to run too: the last run may have been killed just before them.
    """
    from ssd_dagster._warehouse.publishing import publish
    from ssd_dagster._warehouse.scoring import update_findings

    update_findings(plan.config)
    try:
        if plan.config.alerts and plan.history.meta:
            from ssd_dagster._alerts.delivery import deliver

            return deliver(plan.config)
        return None
    finally:
        publish(plan.config)


def _tell_instance(plan: "Plan", outcome: "Outcome | None", ran: bool, whole: bool) -> None:
    """What no run has told it: of alerts, and of partitions that were stored without it."""
    from ssd_dagster._dagster.alerts import record_alerts
    from ssd_dagster._dagster.launch import open_instance
    from ssd_dagster._dagster.specs import Graph
    from ssd_dagster._dagster.stored import report_missing

    graph = Graph(plan.config)
    with open_instance() as instance:
        reported = whole and report_missing(instance, graph, plan)
        if outcome and (ran or reported or outcome.changed):
            record_alerts(instance, graph, outcome)


def _summarise(plan: "Plan", launcher: "Launcher", seconds: float) -> str | None:
    """Print what was written, and return what is wrong with it."""
    runs = plan.history.runs
    starts = set().union(*(runs[run_id] for run_id in launcher.run_ids))
    ran = [p for p in plan.calendar.all if plan.calendar.edges[p] in starts]
    extent = f" ({plan.calendar.describe(range(ran[0], ran[-1] + 1))})" if ran else ""
    click.echo(f"Ran {len(ran):,} partition{'s' * (len(ran) != 1)}{extent} in {seconds:.1f} s.")
    for table, count in launcher.rows.items():
        click.echo(f"  {f'{plan.config.name}.{table}':<26}{count:>12,} rows written")
    failed = launcher.failed_checks
    for check in failed:
        if check.check_name == "data_quality":
            click.echo(f"Data quality: {check.description}.")
    if broken := [check for check in failed if check.check_name != "data_quality"]:
        found = "; ".join(f"{check.asset_key.path[-1]}: {check.description}" for check in broken)
        return f"The results were written, but fail their checks. {found}."
    return None
