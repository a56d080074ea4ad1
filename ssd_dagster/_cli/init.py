"""``ssd init``."""

from pathlib import Path
from typing import Any

import click

from ssd_dagster._cli.options import config_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._cli.reading import reading_options, say


@click.command()
@config_option
@click.option(
    "--database",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The DuckDB file for readings and results. By default data.duckdb beside the "
    "configuration, or the DuckDB file that was given.",
)
@click.option("--table", help="With a DuckDB file: its table or view of readings.")
@click.option(
    "--force",
    is_flag=True,
    help="Overwrite the configuration and, given files, the readings of an earlier init.",
)
@reading_options
def init(
    files: tuple[Path, ...],
    config_path: Path,
    database: Path | None,
    table: str | None,
    force: bool,
    replacing: bool,
    **flags: Any,
) -> None:
    """Load files, and write a configuration with settings estimated from them.

    FILES are CSV, TSV, Parquet, JSON Lines or xlsx, long or wide. Or give one DuckDB file, to
    start from a table in it without copying anything.
    """
    from ssd_dagster._files.choices import Choices
    from ssd_dagster._files.commands import start

    choices = Choices(**flags)
    with showing_progress():
        report = start(files, config_path, database, table, choices, force, replacing)
    say(report)
