"""``ssd sql``."""

import shutil
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

import click

from ssd_dagster._cli.options import config_option


@click.command()
@click.argument("query")
@config_option
def sql(query: str, config_path: Path) -> None:
    """Run a read-only query: a table on a terminal, CSV when piped.

    QUERY is a SELECT, or - to read it from standard input.
    """
    from ssd_dagster._config import load_config
    from ssd_dagster._warehouse.queries import as_table, write_csv

    config = load_config(config_path)
    if query == "-":
        query = _read_query()
    if sys.stdout.isatty():
        click.echo(as_table(config, query, shutil.get_terminal_size().columns), nl=False)
        return
    # Through a file, so that a slow reader of the pipe does not keep the database locked.
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "answer.csv")
        write_csv(config, query, path)
        with path.open("rb") as answer:
            shutil.copyfileobj(answer, sys.stdout.buffer)


def _read_query() -> str:
    """Files of SQL are mostly UTF-8, also where a pipe is taken to have another encoding."""
    content = sys.stdin.buffer.read()
    for encoding in ("utf-8-sig", sys.stdin.encoding):
        with suppress(UnicodeDecodeError):
            return content.decode(encoding)
    raise click.ClickException("The query on standard input is not text. Save it as UTF-8.")
