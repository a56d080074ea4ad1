"""``ssd estimate``."""

from pathlib import Path

import click

from ssd_dagster._cli.options import config_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._cli.reading import say


@click.command()
@config_option
@click.option(
    "--series",
    "globs",
    multiple=True,
    metavar="GLOB",
    help="Only these series, in each section that has no rule for them. May be repeated.",
)
@click.option("--dry-run", is_flag=True, help="Show what would be added, and write nothing.")
def estimate(config_path: Path, globs: tuple[str, ...], dry_run: bool) -> None:
    """Add estimated settings for the series that have no rule but a fallback.

    A series whose samples are further apart than source.max_gap gets a gap of its own.
    All that is in the configuration stays as it is, and a section without rules stays unused.
    """
    from ssd_dagster._estimate.additions import add_settings

    with showing_progress():
        report = add_settings(config_path, globs, dry_run)
    say(report)
