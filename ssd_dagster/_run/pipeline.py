"""What ``ssd run`` does. Dagster is imported only when there is work for it."""

import os
from collections.abc import Collection
from contextlib import ExitStack, nullcontext
from dataclasses import dataclass, field
from datetime import date, timedelta
from typing import TYPE_CHECKING

from ssd_dagster._config import ConfigLike, as_config
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning import survey
from ssd_dagster._engine.planning.losses import purge_notices
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.unwatched import unwatched
from ssd_dagster._engine.running.compiling import compile_ahead
from ssd_dagster._engine.running.forgetting import withdraw_premature
from ssd_dagster._errors import SsdError
from ssd_dagster._fields import parse_duration
from ssd_dagster._run.scanning import scanning
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.scoring import update_findings
from ssd_dagster._warehouse.writing import refresh_views

if TYPE_CHECKING:
    from ssd_dagster._alerts.delivery import Outcome
    from ssd_dagster._dagster.launch import Launcher


@dataclass
class RunResult:
    """What a run did. A partition goes by its first day, or by its hour if the grain is hourly."""

    checked: list[str] = field(default_factory=list)
    """The partitions in which it looked for work."""
    written: list[str] = field(default_factory=list)
    """The partitions that it wrote."""
    rows: dict[str, int] = field(default_factory=dict)
    """How many it wrote to each table."""
    notices: list[str] = field(default_factory=list)
    """Sentences on what it noticed in the source, such as rows that it does not read."""
    data_quality: list[str] = field(default_factory=list)
    """Sentences on bad readings in the partitions that it wrote."""
    alerts: str | None = None
    """A sentence on the alerts and their delivery, if there is an alert rule."""
    failures: list[str] = field(default_factory=list)
    """Sentences on checks that failed, and on alerts that could not be sent."""


def run_pipeline(
    config: ConfigLike,
    *,
    first: date | None = None,
    last: date | None = None,
    horizon: timedelta | str | None = None,
    accept_loss: bool = False,
    check: bool = True,
) -> RunResult:
    """Run what is missing or stale, send the alerts that are due, and publish.

    ``first`` and ``last`` name days to run whether they are stale or not, both included.
    ``horizon`` limits how far back it looks for work. A source that lost most of its rows is
    refused, unless ``accept_loss`` is true. If the result has ``failures`` and ``check`` is true,
    they are raised as an ``SsdError``::

        result = run_pipeline("ssd.yaml", horizon="7d")
    """
    ranged = bool(first or last)
    if horizon and ranged:
        raise SsdError("A horizon looks for work, and first and last days name it; give one kind.")
    config = as_config(config)
    compile_ahead(config)
    plan = Plan(config, accept_loss)
    withdraw_premature(plan)
    with nullcontext() if first and last else scanning(plan):
        since = parse_duration(horizon) if horizon else None
        span = _asked(plan, first, last) if ranged else survey.covered(plan, since)
    result, whole = RunResult(), not (ranged or horizon)
    if not ranged and (silence := survey.silence(plan)):
        stopped = plan.calendar.label(silence.start)
        result.notices.append(f"All series have stopped: the source has no rows from {stopped} on.")
        if span and _tells_of_silence(plan):
            span = range(span.start, max(span.stop, silence.stop))
    if whole:
        result.notices += survey.unread_notices(plan)
    launcher = _launch(plan, span, ranged)
    result.notices += [*purge_notices(plan), *unwatched(plan, span)]
    outcome = _conclude(plan)
    if os.environ.get("DAGSTER_HOME") and (outcome or whole):
        _tell_instance(plan, outcome, launcher is not None, whole)
    result.checked = list(map(plan.calendar.label, span))
    if launcher:
        _summarise(plan, launcher, result)
    if outcome:
        result.alerts = outcome.summary
        result.failures += filter(None, [outcome.failure])
    if check and result.failures:
        raise SsdError(" ".join(result.failures))
    return result


def _launch(plan: Plan, span: range, ranged: bool) -> "Launcher | None":
    launcher = None
    with ExitStack() as stack:

        def launch(partitions: range, tasks: Collection[str]) -> None:
            from ssd_dagster._dagster.launch import Launcher, open_instance

            nonlocal launcher
            launcher = launcher or Launcher(plan, stack.enter_context(open_instance()))
            launcher.launch(partitions, tasks)

        catch_up(plan, span, plan.tasks if ranged else (), launch)
    if span and not launcher:
        refresh_views(plan.config, plan.calendar)
    return launcher


def _tells_of_silence(plan: Plan) -> bool:
    """Empty partitions must run for a silence to be an alert. A first run is of the past."""
    return bool(plan.config.alerts and plan.config.unusual and plan.history.meta)


def _asked(plan: Plan, first: date | None, last: date | None) -> range:
    """An end that is left open is where the source's rows end."""
    if first and last:
        return plan.calendar.days(first, last)
    day = first or last
    assert day
    named = plan.calendar.days(day, day)
    used = survey.covered(plan) or named
    if first:
        return range(named.start, max(named.stop, used.stop))
    return range(min(named.start, used.start), named.stop)


def _conclude(plan: Plan) -> "Outcome | None":
    """Alerts and the published copy follow the last of the Dagster runs, so there is one of each.

    That holds with nothing to run too: the last run may have been killed just before them.
    """
    update_findings(plan.config)
    try:
        if plan.config.alerts and plan.history.meta:
            from ssd_dagster._alerts.delivery import deliver

            return deliver(plan.config)
        return None
    finally:
        publish(plan.config)


def _tell_instance(plan: Plan, outcome: "Outcome | None", ran: bool, whole: bool) -> None:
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


def _summarise(plan: Plan, launcher: "Launcher", result: RunResult) -> None:
    calendar = plan.calendar
    starts = set().union(*(plan.history.runs[run_id] for run_id in launcher.run_ids))
    result.written = [calendar.label(p) for p in calendar.all if calendar.edges[p] in starts]
    result.rows = dict(launcher.rows)
    failed = launcher.failed_checks
    result.data_quality = [f"{c.description}." for c in failed if c.check_name == "data_quality"]
    if broken := [check for check in failed if check.check_name != "data_quality"]:
        found = "; ".join(f"{check.asset_key.path[-1]}: {check.description}" for check in broken)
        result.failures.append(f"The results were written, but fail their checks. {found}.")
