"""What ``init`` and ``load`` share: the flags that say how to read files, and the report."""

import codecs
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def _zone(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    from pydantic import ValidationError

    from ssd_dagster._config.model import Partitions

    try:
        return name and Partitions.model_validate({"start": 0, "timezone": name}).timezone
    except ValidationError as error:
        raise click.BadParameter(error.errors()[0]["msg"].removeprefix("Value error, ")) from None


def _encoding(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    try:
        "".encode(name or "utf-8")
    except LookupError:
        raise click.BadParameter(f"unknown encoding {name!r}; try cp1252 or utf-16") from None
    return name and codecs.lookup(name).name


def _columns(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, metavar="COLUMN", help=text)


def reading_options(command: Command) -> Command:
    """Add the files, ``replacing``, and one flag for each field of ``Choices``."""
    files = click.Path(exists=True, dir_okay=False, path_type=Path)
    options = [
        click.argument("files", nargs=-1, required=True, type=files),
        _columns("--time", "The time column. Give it twice for a date and a time of day."),
        _columns("--series", "The column of series names; repeat it if several make the name."),
        click.option("--no-series", is_flag=True, help="No column holds series names."),
        _columns("--value", "A column of readings; repeat it for several."),
        click.option(
            "--name",
            help="The series of a one-column file, or a prefix for all of another file's. "
            "{file} stands for the file's name without dates.",
        ),
        click.option(
            "--timezone",
            metavar="ZONE",
            callback=_zone,
            help="The zone of times without an offset, like Europe/Oslo. At first UTC.",
        ),
        click.option("--day-first/--month-first", default=None, help="How to read 03/04/2024."),
        click.option(
            "--time-format",
            metavar="FORMAT",
            help="Like '%d.%m.%Y %H:%M'; s, ms, us or ns since 1970; or serial (spreadsheets).",
        ),
        click.option(
            "--repeated-hour",
            type=click.Choice(["first", "second"]),
            help="Which of the two hours is meant when clocks go back, if the rows do not show it.",
        ),
        click.option(
            "--decimal",
            type=click.Choice(list(_MARKS)),
            metavar="[point|comma]",
            callback=lambda context, option, name: _MARKS.get(name),
            help="The decimal mark.",
        ),
        click.option(
            "--encoding", callback=_encoding, help="Of files not in Unicode, like cp1251."
        ),
        click.option("--sheet", multiple=True, help="A workbook's sheet; repeat it for several."),
        click.option(
            "--replace",
            "replacing",
            is_flag=True,
            help="Let the files overrule earlier readings, however many differ.",
        ),
    ]
    for option in reversed(options):
        command = option(command)
    return command


def say(lines: list[str]) -> None:
    """Print a report, also where the terminal cannot show every name."""
    encoding = sys.stdout.encoding or "utf-8"
    click.echo("\n".join(lines).encode(encoding, "backslashreplace").decode(encoding))
