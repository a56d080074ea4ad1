"""Finding the column names among titles, export details, group names and units."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from functools import cache
from itertools import zip_longest
from typing import NamedTuple

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.parts import names_part
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, is_date
from ssd_dagster._files.choices import Habits
from ssd_dagster._files.columns.statements import DATE_ORDER, as_lines
from ssd_dagster._files.table import Table

Row = Sequence[str]
EPOCH = re.compile(r"\d{8,19}([.,]\d+)?(e0)?")
_COUNTED = re.compile(r"\d{8}|\d{4} \d+ \d")
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?[-)]?")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%].{0,2}|[-=:+]+|units?|utc|local|\w{1,3}/\w{1,3}|bar[ag]?|k?pa|rpm|k[wva]"
)


class Header(NamedTuple):
    names: list[str]
    """Empty where the file has none."""
    line: int
    """How many rows lie above the names."""
    above: int
    """How many rows lie above the data."""
    units: list[str]
    """What each column has between its name and the data."""

    def table(self, cells: pl.LazyFrame, kind: str, top: Sequence[Row]) -> Table:
        """A line above looks like a reading if it has numbers beside a time, even one in parts."""
        rows = ([cell.strip() for cell in row[:50] if cell.strip()] for row in top[: self.line])
        rows = (row for row in rows if len({*row}) > 1 and any(map(is_number, row)))
        strays = [" ".join(r) for r in rows if any(map(is_date, r)) or _COUNTED.match(" ".join(r))]
        units = dict(zip(cells.collect_schema(), self.units, strict=False))
        return Table(cells, kind, lines=as_lines(top[: self.line]), units=units, strays=strays)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def longest_run(marks: Sequence[bool]) -> range:
    """The places of the longest run of marked rows, in which one row at a time may be unmarked."""
    places = [place for place, mark in enumerate(marks) if mark]
    starts = [place for place in places if not any(marks[max(place - 2, 0) : place])]
    ends = [place + 1 for place in places if not any(marks[place + 1 : place + 3])]
    return max(reversed(list(map(range, starts, ends))), key=len, default=range(0))


def find_header(top: Sequence[Row], habits: Habits) -> Header:
    rows = {i: [c.strip() for c in row] for i, row in enumerate(top) if "".join(row).strip()}
    if not rows:
        raise SsdError("it is empty.")
    places, filled = list(rows), list(rows.values())
    start, anchor = _find_data(filled)
    used = {i for row in filled[start : start + 20] for i, cell in enumerate(row) if cell}

    def rank(line: int) -> tuple[int, ...]:
        cells = [cell for i, cell in enumerate(filled[line]) if cell and i in used]
        units = sum(bool(_UNIT.fullmatch(cell.lower())) for cell in cells)
        if any(map(is_number, cells)):  # The label of a number is no name either.
            units += sum(cell.endswith(":") for cell in cells)
        head = "".join(filled[line][anchor : anchor + 1])
        named = words.says(words.PLAIN_TIME, head) or names_part(head)
        # Only a header that stands right on the data may have times for names.
        stamps = sum(is_date(cell) or bool(re.match(CLOCK_ALONE, cell)) for cell in cells[:50])
        numbers = sum(any(map(is_number, row[:50])) for row in filled[line + 1 : start])
        named = named and numbers < 2
        return (
            2 * len(cells) >= len(used) and any(cell.strip("-=+") for cell in cells),
            not stamps or (stamps > 2 and line == start - 1),
            named,
            places[start] - places[line] == start - line,  # No empty row lies between.
            len(cells) - units,
            not any(map(is_number, cells)),
            -line if named else line,
        )

    line = max(range(max(start - 8, 0), start), key=rank, default=None)
    if line is None or (len(filled[line]) == 1 < len(used) and not names_part(filled[line][0])):
        return Header([""] * (max(used) + 1), places[start], places[start], [])
    if DATE_ORDER.match(filled[line][0]) and not any(map(habits.stores, filled[line])):
        # A format is the unit of a time, so the names are in a row above that has none for it.
        above = (n for n in range(max(start - 8, 0), line) if not filled[n][0])
        full = (n for n in above if len({*filled[n]}) >= len(used))
        line = next((n for n in full if not any(map(is_number, filled[n]))), line)
    names = [words.tidy(cell) for cell in filled[line]]
    rows_below = filled[start : start + 20]
    first = int(rows_below[0][0]) if re.fullmatch(r"\d{1,7}", rows_below[0][0]) else 1
    numbered = all(row[0] == str(number) for number, row in enumerate(rows_below, first))
    longer = all(len(row) == len(names) + 1 and row[-1] for row in rows_below)
    if numbered and longer and len(rows_below) > 2:
        names.insert(0, "")  # R leaves its row numbers without a name.
    if line and places[line - 1] == places[line] - 1:
        names = _with_groups(names, filled[line - 1])
    end = line + 1
    while end < start and not any(is_number(cell) or is_date(cell) for cell in filled[end]):
        end += 1
    units = list(map(" ".join, zip_longest(*filled[line + 1 : end], fillvalue="")))
    return Header(names, places[line], places[end], units)


def _find_data(rows: list[list[str]]) -> tuple[int, int]:
    """The first row of data, and the column by which it was known."""
    kinds: list[Callable[[str], object]] = [is_date, EPOCH.fullmatch, is_number]
    # Many dates and no number are the names of columns.
    numeric = [any(map(is_number, row[:50])) or 0 < sum(map(is_date, row[:50])) < 3 for row in rows]
    run = longest_run(numeric)
    last = [rows[line] for line in run[-40:] if numeric[line]]
    for kind in kinds:
        hits = Counter(i for row in last for i, cell in enumerate(row[:50]) if cell and kind(cell))
        if not hits or (4 * max(hits.values()) < len(last) and kind is not is_number):
            continue
        # Export details have numbers too, but after a name.
        enough = max(hits.values()) * (0.75 if kind is is_number else 1)
        anchor = min(column for column in hits if hits[column] >= enough)
        marked = cache(lambda line, k=kind, a=anchor: any(map(k, rows[line][a : a + 1])))
        # Earlier blocks of the table may lie far above the longest, and are as wide.
        lines = range(run.stop)
        near = (n for n in lines if n >= run.start - 40 or len(rows[n]) in map(len, last[-9:]))
        candidates = list(filter(marked, near))
        # Export details may hold a date too, but not beside a number, row after row.
        for line in candidates:
            beside = any(map(is_number, rows[line][:anchor] + rows[line][anchor + 1 :]))
            then = line + 1  # One reading with a spoilt time may come next, but no new header.
            if then in lines and not marked(then) and any(map(is_number, rows[then])):
                then += 1
            goes_on = then not in lines or marked(then) or rows[then] in rows[:line]
            if beside and goes_on:
                while line and marked(line - 1):
                    line -= 1
                return line, anchor
        return candidates[0], anchor
    raise SsdError("it has no rows with a time and a number.")


def _with_groups(names: list[str], above: Row) -> list[str]:
    """Tell repeated names apart by the row above, where a group's name stands once."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    group, grouped = "", []
    for place, name in enumerate(names):
        group = words.tidy("".join(above[place : place + 1])) or group
        grouped.append(f"{group} {name}".strip() if name in repeated else name)
    return grouped


def safe_names(names: Iterable[str]) -> list[str]:
    """Distinct names, none of which Polars takes for a pattern."""
    return distinct([re.sub(r"^(\*|\^.*\$)$", r"(\1)", words.tidy(name)) for name in names])


def distinct(names: Sequence[str]) -> list[str]:
    """Unnamed columns are named by their place, and repeated names are numbered."""
    taken: dict[str, str] = {}
    copies: Counter[str] = Counter()
    for place, name in enumerate(names, 1):
        candidate = name or f"column {place}"
        while candidate.casefold() in taken:
            copies[name.casefold()] += 1
            candidate = f"{name} ({copies[name.casefold()] + 1})"
        taken[candidate.casefold()] = candidate
    return list(taken.values())
