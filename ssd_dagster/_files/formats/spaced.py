"""Text whose columns stand apart by spaces: in line under each other, or just one after another."""

import re
from bisect import bisect_left
from collections import Counter
from collections.abc import Sequence

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.stamps import CLOCK_ALONE
from ssd_dagster._files.formats.header import longest_run

_CELL = re.compile(
    r'"[^"]*"|\d\d?:\d\d\S* [APap][Mm]\b|[^\W\d]\S* (?:\([^()]*\)|\[[^][]*\])(?!\S)|\S+'
)
_WORDS = re.compile(r"\S+(?: \S+)*")
_DIGITS = re.compile(r"[-+]?[.,]?\d")

Cell = tuple[int, int, str]


def _cells(line: str, pattern: re.Pattern[str] = _CELL) -> list[Cell]:
    line = re.sub(
        r"^[#%]+", lambda marks: " " * len(marks[0]), words.without_escapes(line).expandtabs()
    )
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
        if any(self._collide(row) for row in rows):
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

    def _collide(self, row: Sequence[Cell]) -> bool:
        places = [self._place(cell) for cell in row if _DIGITS.match(cell[2])]
        return len(set(places)) < len(places)


def _fits(row: Sequence[Cell], spans: Sequence[tuple[int, int]]) -> bool:
    touched = [
        [i for i, (a, z) in enumerate(spans) if start <= z and a <= end] for start, end, _ in row
    ]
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
