"""What ``init`` and ``load`` share: the flags that say how to read files, and the report."""

import codecs
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import click

Command = TypeVar("Command", bound=Callable[..., Any])
_MARKS = {"point": ".", ".": ".", "comma": ",", ",": ","}


def _zone(context: click.Context, option: click.Parameter, name: str | None) -> str | None:
    from pydantic import ValidationError

    from ssd_dagster._config.model import Partitions

    if name and re.match(r"(?i)(utc|gmt)? ?[-+−]", name):
        from ssd_dagster._files.cells.zones import parse

        if zone := parse(name):
            return zone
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


def _seconds(context: click.Context, option: click.Parameter, text: str | None) -> float | None:
    from ssd_dagster._fields import parse_duration

    try:
        return None if text is None else parse_duration(text).total_seconds()
    except ValueError as error:
        raise click.BadParameter(str(error)) from None


def _codes(context: click.Context, option: click.Parameter, codes: tuple[str, ...]) -> object:
    for code in codes:
        if not re.fullmatch(r"none|[-+]?\d+(\.\d*)?([eE][-+]?\d+)?", code):
            raise click.BadParameter(f"{code!r} is not a number; words are missing anyway")
    return codes


def _columns(flag: str, text: str) -> Callable[[Command], Command]:
    return click.option(flag, multiple=True, metavar="COLUMN", help=text)


class _Files(click.Path):
    """An address stays text. No message repeats it, since it may hold a password."""

    def convert(self, value: Any, param: Any, ctx: Any) -> Any:
        if not re.search(r"://|^\$\{\w+}$|\bpassword=", str(value)):
            return super().convert(value, param, ctx)
        if not self.dir_okay:
            self.fail(
                "this takes files. To read from a URL, start with `ssd init URL`.", param, ctx
            )
        return value


def files_argument(elsewhere: bool = False) -> Callable[[Command], Command]:
    """With ``elsewhere``, also a folder or a URL."""
    files = _Files(exists=True, dir_okay=elsewhere, path_type=Path)
    return click.argument("files", nargs=-1, required=True, type=files)


def reading_options(command: Command) -> Command:
    """Add ``replacing``, and one flag for each field of ``Choices``."""
    options = [
        _columns(
            "--time", "The time column. Repeat it for a time in several, the largest part first."
        ),
        _columns("--series", "The column of series names; repeat it if several make the name."),
        click.option(
            "--no-series",
            is_flag=True,
            help="No column holds series names, whatever it looks like.",
        ),
        _columns("--value", "A column of readings; repeat it for several."),
        _columns("--keep", "A column to load although it looks like bookkeeping or text."),
        _columns("--quality", "A column that marks bad readings."),
        click.option(
            "--bad", multiple=True, metavar="CODE", help="A quality that means bad; repeat it."
        ),
        click.option("--no-quality", is_flag=True, help="Keep readings that are marked bad."),
        click.option(
            "--missing",
            multiple=True,
            metavar="NUMBER",
            callback=_codes,
            help="A number that stands for no reading, in place of those that the file states; "
            "or none.",
        ),
        click.option(
            "--name",
            help="The series of a one-column file, or a prefix for all of another file's. "
            "{file} stands for the file's name without dates.",
        ),
        click.option(
            "--timezone",
            metavar="ZONE",
            callback=_zone,
            help="The zone of times without an offset, like Europe/Oslo or -05:00. By default "
            "the zone that the file states, or at first UTC.",
        ),
        click.option("--day-first/--month-first", default=None, help="How to read 03/04/2024."),
        click.option(
            "--time-format",
            metavar="FORMAT",
            help="Like '%d.%m.%Y %H:%M'; s, ms, us or ns since 1970; or serial (spreadsheets).",
        ),
        click.option(
            "--year", type=click.IntRange(1700, 2200), help="Of the first row, if times lack it."
        ),
        click.option(
            "--start",
            metavar="TIME",
            help="When a recording without dates began: '2024-03-01 08:00'.",
        ),
        click.option(
            "--step",
            metavar="DURATION",
            callback=_seconds,
            help="With --start: the time between rows, or the unit of a column of elapsed time.",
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
            "--member",
            multiple=True,
            help="A file in a zip archive or a list in JSON, by name or pattern; repeat it.",
        ),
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
    click.echo("\n".join(lines))
