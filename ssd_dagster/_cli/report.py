"""``ssd report``."""

from datetime import datetime
from pathlib import Path

import click

from ssd_dagster._cli.options import config_option, from_option, to_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._errors import SsdError


@click.command()
@click.option(
    "--out",
    type=click.Path(path_type=Path),
    default="report.html",
    show_default=True,
    help="The page to write.",
)
@from_option
@to_option
@click.option("--series", multiple=True, metavar="GLOB", help="Only these series. Repeatable.")
@config_option
def report(
    out: Path,
    first: datetime | None,
    last: datetime | None,
    series: tuple[str, ...],
    config_path: Path,
) -> None:
    """Write the results as one self-contained HTML page."""
    from ssd_dagster._config import load_config
    from ssd_dagster._report import write_report

    config = load_config(config_path)
    if out.expanduser().resolve() == config_path.resolve():
        raise SsdError(f"{out} is the configuration. Give the report another name.")
    days = (first.date() if first else None, last.date() if last else None)
    with showing_progress():
        path = write_report(config, out, *days, series)
    click.echo(f"Wrote {path} ({path.stat().st_size / 1e6:.1f} MB). Open it in a browser.")
