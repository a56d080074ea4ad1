"""``ssd findings``."""

from datetime import timedelta
from pathlib import Path

import click

from ssd_dagster._cli.options import DURATION, config_option


@click.command()
@click.option("--since", type=DURATION, help="Only what became known this recently, as 1d.")
@click.option("--series", multiple=True, metavar="GLOB", help="Only these series. Repeatable.")
@click.option(
    "--top", type=click.IntRange(1, 10**9), default=20, show_default=True, help="How many to show."
)
@config_option
def findings(since: timedelta | None, series: tuple[str, ...], top: int, config_path: Path) -> None:
    """Show the findings that score highest."""
    from ssd_dagster._alerts.ranking import ranking
    from ssd_dagster._config import load_config

    click.echo(ranking(load_config(config_path), since, series, top))
