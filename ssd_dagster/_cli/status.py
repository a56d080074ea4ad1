"""``ssd status``."""

from collections import defaultdict
from datetime import timedelta
from pathlib import Path

import click

from ssd_dagster._cli.options import DURATION, config_option


@click.command()
@click.option("--horizon", type=DURATION, help="Look only this far back, as 7d.")
@config_option
def status(horizon: timedelta | None, config_path: Path) -> None:
    """Show which partitions are done, missing and stale, and why."""
    from ssd_dagster._config import load_config
    from ssd_dagster._engine.planning import losses, survey
    from ssd_dagster._engine.planning.plan import MISSING, SOURCE_CHANGED, Plan
    from ssd_dagster._engine.planning.unwatched import unwatched

    plan = Plan(load_config(config_path))
    findings = survey.survey(plan, covered := survey.covered(plan, horizon))
    totals = {"kept": 0, "done": 0, "missing": 0, "stale": 0}
    width = max((len(plan.calendar.describe(span)) for span, *_ in findings), default=0)
    for span, problems, is_purged in findings:
        tasks = defaultdict(list)
        for task, why in problems.items():
            tasks[why].append(task)
        state = "done" if not tasks else "missing" if list(tasks) == [MISSING] else "stale"
        reasons = "; ".join(
            why if names == plan.tasks else f"{why} ({', '.join(names)})"
            for why, names in tasks.items()
        )
        if is_purged:
            state, reasons = "kept", "the source has purged these rows"
        line = (
            f"{plan.calendar.describe(span):<{width}}  {state:<8} {reasons * (reasons != MISSING)}"
        )
        click.echo(line.rstrip())
        totals[state] += len(span)
    click.echo(
        "Partitions: " + ", ".join(f"{n:,} {state}" for state, n in totals.items() if n) + "."
        if findings
        else "The source has no rows in the partitions looked at."
    )
    if any(SOURCE_CHANGED in problems.values() for _, problems, _ in findings[:-1]):
        click.echo("A run also recomputes later partitions, as far as the change reaches.")
    for sentence in filter(None, [losses.loss(plan), *losses.purge_notices(plan)]):
        click.echo(sentence)
    if survey.points_are_stale(plan):
        click.echo("operating_points is stale: the steady segments or `points` changed.")
    for sentence in () if horizon else survey.unread_notices(plan):
        click.echo(sentence)
    for sentence in unwatched(plan, covered, before_run=True):
        click.echo(sentence)
    if plan.config.alerts:
        from ssd_dagster._alerts.overview import undelivered

        for sentence in undelivered(plan.config):
            click.echo(sentence)
