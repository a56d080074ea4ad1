"""``ssd run``."""

import time
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from ssd_dagster._cli.options import DURATION, config_option, from_option, to_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._errors import SsdError

if TYPE_CHECKING:
    from ssd_dagster._config import Config


@click.command()
@from_option
@to_option
@click.option("--horizon", type=DURATION, help="Look for work only this far back, as 7d.")
@click.option("--accept-loss", is_flag=True, help="Go on even if most source rows have vanished.")
@config_option
def run(
    first: datetime | None,
    last: datetime | None,
    horizon: timedelta | None,
    accept_loss: bool,
    config_path: Path,
) -> None:
    """Materialize the assets through Dagster.

    With no range, runs whatever is missing or stale over the time that the source covers
    or covered. Then sends the alerts that are due, also if there was nothing to run.
    """
    from ssd_dagster._config import load_config

    if horizon and (first or last):
        raise SsdError("--horizon looks for work, and --from and --to name it; give one kind.")
    days = {"first": first and first.date(), "last": last and last.date()}
    run_and_tell(load_config(config_path), horizon=horizon, accept_loss=accept_loss, **days)


def run_and_tell(config: "Config", **options: Any) -> None:
    from ssd_dagster._run.pipeline import run_pipeline

    started = time.monotonic()
    with showing_progress():
        result = run_pipeline(config, check=False, **options)
    if result.written or result.rows:
        count, seconds = len(result.written), time.monotonic() - started
        extent = f" ({_extent(result.written)})" if result.written else ""
        click.echo(f"Ran {count:,} partition{'s' * (count != 1)}{extent} in {seconds:.1f} s.")
        for table, rows in result.rows.items():
            click.echo(f"  {f'{config.name}.{table}':<26}{rows:>12,} rows written")
    elif result.checked:
        click.echo(f"Up to date: {_extent(result.checked)}.")
    else:
        click.echo("Nothing to do: the source has no rows in the partitions looked at.")
    for sentence in result.data_quality:
        click.echo(f"Data quality: {sentence}")
    for sentence in result.notices:
        click.echo(sentence, err=True)
    if result.alerts:
        click.echo(result.alerts)
    if result.failures:
        raise SsdError(" ".join(result.failures))


def _extent(partitions: list[str]) -> str:
    return partitions[0] if len(partitions) == 1 else f"{partitions[0]} to {partitions[-1]}"
