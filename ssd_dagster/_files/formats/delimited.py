"""Text in columns as a table. Polars reads it, after Python has rewritten what Polars cannot.

Columns stand apart by a separator, or by spaces: in line under each other, or one after another.
"""

import csv
import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, is_date
from ssd_dagster._files.choices import Habits
from ssd_dagster._files.columns.statements import as_lines
from ssd_dagster._files.formats import limits
from ssd_dagster._files.formats.decoding import blocks
from ssd_dagster._files.formats.header import EPOCH, find_header, is_number, longest_run, safe_names
from ssd_dagster._files.table import Table

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_reader = partial(csv.reader, skipinitialspace=True)
_BROKEN_UP = re.compile(r"[;|]|\D,|,\D|,$")
# Polars 1 lets a file have more or fewer columns than the schema without being asked.
_RAGGED: dict[str, Any] = {"missing_columns": "insert", "extra_columns": "ignore"}
if pl.__version__.startswith("1."):
    _RAGGED = {}
_CELL = re.compile(
    r'"[^"]*"|\d\d?:\d\d\S* [APap][Mm]\b|[^\W\d]\S* (?:\([^()]*\)|\[[^][]*\])(?!\S)|\S+'
)
_WORDS = re.compile(r"\S+(?: \S+)*")
_DIGITS = re.compile(r"[-+]?[.,]?\d")

Cell = tuple[int, int, str]


def read_delimited(text: Path, top: list[str], draft: Path, careful: bool, habits: Habits) -> Table:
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
        reader, rows, ends = _reader(top, delimiter=separator), [], [0]
        for row in reader:
            limits.check_columns(len(row))
            rows.append(row)
            ends.append(reader.line_num)
    header = find_header(rows, habits)
    skip = ends[header.above]
    kind = f"text with {_SEPARATORS[separator] if separator else 'spaces'}"
    quotes = (block.count(b'"') for block in blocks(text) if b'"' in block)
    if separator is None or careful:
        with text.open(encoding="utf-8", newline="\n") as file:
            lines = islice(file, skip, None)
            body = _checked(lines, separator, skip) if separator else map(spacing.split, lines)
            with draft.open("w", encoding="utf-8", newline="") as copy:
                csv.writer(copy, delimiter=separator or "\t").writerows(body)
        text, skip = draft, 0
    elif any(f'{separator} "' in line for line in top[skip:]) or sum(quotes) % 2:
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
    table = header.table(cells, kind, rows)
    table.decimal, table.overflow = "," if separator == ";" else ".", overflow
    if separator is None:
        table.lines = as_lines([[line] for line in top[: header.line]])
    return table


def _find_separator(top: list[str]) -> str | None:
    """The one that leaves most dates and numbers whole. None stands for runs of spaces."""
    lines = [line[:2000] for line in top if re.search(r"\d", line)]
    lines = lines[: -20 : len(lines) // 20 + 1] + lines[-20:]

    def clean(rows: Iterable[list[str]]) -> tuple[int, bool]:
        cells = [cell.strip() for row in rows if len(row) > 1 for cell in row[:50]]
        dates = sum(map(is_date, cells))
        timed = 2 * (dates + sum(1 for cell in cells if EPOCH.fullmatch(cell))) > len(lines)
        return sum(map(is_number, cells)) + 2 * dates, timed

    bare = [[line.rstrip("\r\n")] for line in lines]
    scores = {s: clean(r for line in bare for r in _reader(line, delimiter=s)) for s in _SEPARATORS}
    best = max(scores, key=lambda separator: scores[separator][0])
    score, timed = scores[best]
    # A separator that the header and the rows have equally often is one, whatever the cells hold.
    even = len({line.count(best) for line in top if line.strip()}) == 1 and lines[:1] != top[:1]
    broken_up = 2 * sum(1 for line in lines if _BROKEN_UP.search(line.rstrip())) > len(lines)
    if timed or (even and score) or broken_up:
        return best
    return None if clean(line.split() for line in lines)[0] > 1.2 * score else best


def _checked(lines: Iterable[str], separator: str, skip: int) -> Iterator[list[str]]:
    reader, line = _reader(lines, delimiter=separator), skip + 1
    for row in reader:
        if any("\n" in cell and separator in cell.partition("\n")[2] for cell in row):
            raise SsdError(f"a quote on line {line} is not closed. Close or remove it.")
        yield row
        line = skip + reader.line_num + 1


def _cells(line: str, pattern: re.Pattern[str] = _CELL) -> list[Cell]:
    line = words.without_escapes(line).expandtabs()
    line = line.lstrip("#%").rjust(len(line))
    return [(*found.span(), found[0].strip('"')) for found in pattern.finditer(line)]


def _form(cells: Sequence[Cell]) -> tuple[int, str]:
    """What most rows of a table share: how many cells, and how they begin."""
    start = " ".join(text for *_, text in cells[:2])
    return len(cells), re.sub(r"[^\W\d]+", "a", re.sub(r"-?\d[\d.,]*", "9", start))


def _is_data(cells: Sequence[Cell]) -> bool:
    return bool(cells) and 3 * sum(bool(_DIGITS.match(text)) for *_, text in cells) >= len(cells)


class Spacing:
    """Splits lines as the first ones, ``top``, suggest."""

    def __init__(self, top: Sequence[str]) -> None:
        rows = [cells for line in top if (cells := _cells(line))]
        rows = [rows[place] for place in longest_run(list(map(_is_data, rows)))]
        [(form, _)] = Counter(map(_form, rows)).most_common(1) or [((1, ""), 0)]
        self._width = form[0]
        usual = next((row for row in rows if _form(row) == form), [])
        self._clock = next((i for i, c in enumerate(usual) if re.match(CLOCK_ALONE, c[2])), 0)
        # Notes above and below may hold numbers too, but reach across the gaps between columns.
        core = _spans([row for row in rows if _form(row) == form])
        rows = [row for row in rows if _form(row) == form or _fits(row, core)]
        self._spans = _spans(rows)
        self._ends = [end for _, end in self._spans]
        places = ([self._place(cell) for cell in row if _DIGITS.match(cell[2])] for row in rows)
        if any(len(set(own)) < len(own) for own in places):  # Two numbers fall in one column.
            self._spans = []
        self._width = len(self._spans) or self._width

    def split(self, line: str) -> list[str]:
        cells = _cells(line)
        if len(cells) == self._width or not cells:
            return [text for *_, text in cells]
        if not (data := _is_data(cells)):
            for names in ([text for *_, text in own] for own in (_cells(line, _WORDS), cells)):
                if self._clock and len(names) == self._width - 1:  # One name for date and time.
                    names.insert(self._clock, "")
                if len(names) == self._width:
                    return names
        if self._spans:
            row = [""] * self._width
            for cell in cells:
                place = self._place(cell)
                row[place] = f"{row[place]} {cell[2]}".strip()
            return row
        if data and len(cells) < self._width and "  " in line.strip():
            raise SsdError(
                f"the line {line.strip()[:80]!r} lacks a cell, and the columns are not in line to "
                "show which. Write NA in its place."
            )
        return [text for *_, text in cells] if data else [line.strip()]

    def _place(self, cell: Cell) -> int:
        """The column that it overlaps most, or else lies nearest to."""
        start, end, _ = cell
        after = bisect_left(self._ends, start)
        near = range(max(after - 1, 0), min(after + 2, len(self._spans)))
        return max(near, key=lambda i: min(end, self._spans[i][1]) - max(start, self._spans[i][0]))


def _fits(row: Sequence[Cell], spans: Sequence[tuple[int, int]]) -> bool:
    touched = [[i for i, (a, z) in enumerate(spans) if c[0] <= z and a <= c[1]] for c in row]
    places = [place for own in touched for place in own]
    wordy = sum(not _DIGITS.match(text) for *_, text in row)
    return max(map(len, touched)) <= 1 and (len(set(places)) == len(places) or not wordy)


def _spans(rows: Sequence[Sequence[Cell]]) -> list[tuple[int, int]]:
    """The stretches of a line that some row has written in."""
    spans: list[tuple[int, int]] = []
    for start, end in sorted({cell[:2] for row in rows for cell in row}):
        if spans and start <= spans[-1][1]:
            spans[-1] = spans[-1][0], max(end, spans[-1][1])
        else:
            spans.append((start, end))
    return spans
