"""``ssd init``."""

from pathlib import Path
from typing import Any

import click

from ssd_dagster._cli.options import config_option
from ssd_dagster._cli.progress import showing_progress
from ssd_dagster._cli.reading import files_argument, reading_options, say
from ssd_dagster._errors import SsdError


@click.command()
@config_option
@click.option(
    "--database",
    type=click.Path(dir_okay=False, path_type=Path),
    help="The DuckDB file for readings and results. By default data.duckdb beside the "
    "configuration, or the DuckDB file that was given.",
)
@click.option("--table", help="With a DuckDB file or PostgreSQL: the table or view of readings.")
@click.option("--query", metavar="SELECT", help="In place of a table: a query for the readings.")
@click.option(
    "--force",
    is_flag=True,
    help="Overwrite the configuration and, given files, the readings of an earlier init.",
)
@files_argument(elsewhere=True)
@reading_options
def init(
    files: tuple[Path | str, ...],
    config_path: Path,
    database: Path | None,
    table: str | None,
    query: str | None,
    force: bool,
    replacing: bool,
    **flags: Any,
) -> None:
    """Load files, and write a configuration with settings estimated from them.

    FILES are text in columns, JSON, Parquet, xlsx or zip, long or wide. Or say where readings are
    kept, to follow them there: a DuckDB file, postgresql://USER@HOST/DATABASE, s3://BUCKET/PATH,
    a folder of Parquet, Delta or Iceberg, or iceberg://CATALOG/NAMESPACE.TABLE.
    """
    from ssd_dagster._connection import explained
    from ssd_dagster._files.choices import Choices
    from ssd_dagster._files.formats.opening import is_database
    from ssd_dagster._files.project.commands import start
    from ssd_dagster._files.project.in_place import Request, start_in_place

    if config_path.exists() and not force:
        raise SsdError(
            f"{config_path} already exists. Add files with `ssd load`, write another "
            "configuration with --config, or start over with --force."
        )
    choices = Choices(**flags)
    paths = [each for each in files if isinstance(each, Path) and not each.is_dir()]
    if len(files) > max(len(paths), 1):
        raise SsdError("Give one URL or folder, and no files beside it.")
    with explained(paths[0] if paths else config_path):
        in_place = len(files) == 1 and (not paths or is_database(paths[0]))
    if not in_place and (table or query):
        raise SsdError(
            f"--{'table' if table else 'query'} goes with one DuckDB file or a URL. "
            "For a workbook, give --sheet."
        )
    with showing_progress():
        if in_place:
            report = start_in_place(files[0], Request(config_path, database, table, query, choices))
        else:
            report = start(paths, config_path, database, choices, force, replacing)
    say(report)
