"""``ssd forget``."""

from datetime import datetime
from pathlib import Path

import click

from ssd_dagster._cli.options import DAY, config_option
from ssd_dagster._cli.run import run_and_tell
from ssd_dagster._errors import SsdError


@click.command()
@click.option(
    "--before", type=DAY, metavar="DAY", required=True, help="The first day whose results stay."
)
@config_option
def forget(before: datetime, config_path: Path) -> None:
    """Delete for good the results of days that the source has purged.

    A run follows. If no purged day is left, it computes all as if the source had never had them.
    """
    from ssd_dagster._config import load_config
    from ssd_dagster._engine.planning.losses import refuse_loss
    from ssd_dagster._engine.planning.plan import Plan
    from ssd_dagster._engine.running.forgetting import forget_before

    plan = Plan(config := load_config(config_path))
    calendar = plan.calendar
    edges = [edge for edge in calendar.edges if edge <= calendar.midnight(before.date())]
    plan.look_at(calendar.all)
    refuse_loss(plan)
    if whole := [p for p in range(plan.purged, len(edges) - 1) if plan.fingerprints[p].rows]:
        raise SsdError(
            f"The source still has the rows of {calendar.label(whole[0])}, so the next run would "
            "compute them again. Choose that day or an earlier one, or move partitions.start first."
        )
    edge = edges[-1] if edges else calendar.midnight(before.date())
    starts = {start for own in plan.history.written.values() for start in own if start is not None}
    if count := sum(start < edge for start in starts):
        forget_before(plan, edge)
    click.echo(f"Forgot the results of {count:,} partition{'s' * (count != 1)}.")
    run_and_tell(config)
