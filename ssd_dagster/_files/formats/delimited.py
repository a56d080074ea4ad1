"""Text in columns as a table. Polars reads it, after Python has rewritten what Polars cannot."""

import csv
import re
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING, Any

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells.stamps import is_date
from ssd_dagster._files.columns.statements import as_lines
from ssd_dagster._files.formats import limits
from ssd_dagster._files.formats.decoding import blocks
from ssd_dagster._files.formats.header import EPOCH, find_header, is_number, safe_names
from ssd_dagster._files.formats.spaced import Spacing
from ssd_dagster._files.table import Table

if TYPE_CHECKING:
    from _csv import Reader

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_BROKEN_UP = re.compile(r"[;|]|\D,|,\D|,$")
# Polars 1 lets a file have more or fewer columns than the schema without being asked.
_RAGGED: dict[str, Any] = {"missing_columns": "insert", "extra_columns": "ignore"}
if pl.__version__.startswith("1."):
    _RAGGED = {}


def read_delimited(text: Path, top: list[str], draft: Path, careful: bool) -> Table:
    if max(map(len, top), default=0) >= limits.MAX_LINE or sum(map(len, top)) > limits.MAX_TOP:
        raise SsdError(
            f"its lines are longer than the limit of {limits.MAX_LINE:,} characters each, or "
            f"{limits.MAX_TOP:,} for the first {limits.TOP}. Split it, or write one reading a row."
        )
    csv.field_size_limit(max(csv.field_size_limit(), limits.MAX_LINE))
    separator = _find_separator(top)
    if separator is None:
        spacing = Spacing(top)
        rows, ends = list(map(spacing.split, top)), list(range(len(top) + 1))
    else:
        reader, rows, ends = _reader(top, separator), [], [0]
        for row in reader:
            limits.check_columns(len(row))
            rows.append(row)
            ends.append(reader.line_num)
    header = find_header(rows)
    skip = ends[header.above]
    kind = f"text with {_SEPARATORS[separator] if separator else 'spaces'}"
    if separator is None or careful:
        with text.open(encoding="utf-8", newline="\n") as file:
            lines = islice(file, skip, None)
            body = _checked(lines, separator, skip) if separator else map(spacing.split, lines)
            with draft.open("w", encoding="utf-8", newline="") as copy:
                csv.writer(copy, delimiter=separator or "\t").writerows(body)
        text, skip = draft, 0
    elif any(f'{separator} "' in line for line in top[skip:]) or _has_odd_quotes(text):
        raise pl.exceptions.ComputeError("Polars would misread these quotes without a word")
    *names, overflow = safe_names([*header.names, ""])
    limits.check_columns(len(names))
    cells = pl.scan_csv(
        text,
        has_header=False,
        separator=separator or "\t",
        skip_lines=skip,
        schema=dict.fromkeys([*names, overflow], pl.String),
        truncate_ragged_lines=True,
        raise_if_empty=False,
        glob=False,
        **_RAGGED,
    )
    above = rows[: header.line] if separator else [[line] for line in top[: header.line]]
    return Table(
        cells,
        kind,
        decimal="," if separator == ";" else ".",
        overflow=overflow,
        lines=as_lines(above),
        units=dict(zip(names, header.units, strict=False)),
    )


def _reader(lines: Iterable[str], separator: str) -> "Reader":
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _find_separator(top: list[str]) -> str | None:
    """The one that leaves most dates and numbers whole. None stands for runs of spaces."""
    lines = [line[:2000] for line in top if re.search(r"\d", line)]
    lines = lines[: -20 : len(lines) // 20 + 1] + lines[-20:]

    def clean(rows: Iterable[list[str]]) -> tuple[int, bool]:
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row[:50]]
        dates = sum(map(is_date, cells))
        timed = 2 * (dates + sum(1 for cell in cells if EPOCH.fullmatch(cell))) > len(lines)
        return sum(map(is_number, cells)) + 2 * dates, timed

    scores = {
        separator: clean(row for line in lines for row in _reader([line.rstrip("\r\n")], separator))
        for separator in _SEPARATORS
    }
    best = max(scores, key=lambda separator: scores[separator][0])
    score, timed = scores[best]
    if timed or 2 * sum(1 for line in lines if _BROKEN_UP.search(line.rstrip())) > len(lines):
        return best
    return None if clean(line.split() for line in lines)[0] > 1.2 * score else best


def _has_odd_quotes(text: Path) -> bool:
    return sum(block.count(b'"') for block in blocks(text) if b'"' in block) % 2 == 1


def _checked(lines: Iterable[str], separator: str, skip: int) -> Iterator[list[str]]:
    reader, line = _reader(lines, separator), skip + 1
    for row in reader:
        if any("\n" in cell and separator in cell.partition("\n")[2] for cell in row):
            raise SsdError(f"a quote on line {line} is not closed. Close or remove it.")
        yield row
        line = skip + reader.line_num + 1
