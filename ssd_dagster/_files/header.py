"""Finding the column names among titles, export details, group names and units."""

import re
from collections import Counter
from collections.abc import Callable, Sequence

from ssd_dagster._errors import SsdError
from ssd_dagster._files import words
from ssd_dagster._files.stamps import is_date

TOP = 300
"""The header must be among so many rows."""

Row = Sequence[str]
_NUMBER = re.compile(r"[-+−(]?[.,]?\d[\d.,\s']*([eE][-+]?\d+)?[-)]?")
_EPOCH = re.compile(r"\d{8,19}([.,]\d+)?(e0)?")
_UNIT = re.compile(
    r"[\[(].*[\])]|.*[°%].{0,2}|-|units?|utc|local|\w{1,3}/\w{1,3}|bar[ag]?|k?pa|rpm|k[wva]"
)


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def find_header(top: Sequence[Row]) -> tuple[list[str], int]:
    """The names, and how many rows lie above the data. A name is empty where the file has none."""
    rows = {place: [cell.strip() for cell in row] for place, row in enumerate(top)}
    rows = {place: row for place, row in rows.items() if any(row)}
    if not rows:
        raise SsdError("it is empty.")
    places, filled = list(rows), list(rows.values())
    start, anchor = _find_data(filled)
    used = {i for row in filled[start : start + 20] for i, cell in enumerate(row) if cell}

    def rank(line: int) -> tuple[int, ...]:
        cells = [cell for i, cell in enumerate(filled[line]) if cell and i in used]
        units = sum(bool(_UNIT.fullmatch(cell.lower())) for cell in cells)
        named = any(words.says(words.PLAIN_TIME, c) for c in filled[line][anchor : anchor + 1])
        return (
            2 * len(cells) >= len(used),
            not any(map(is_date, cells)),
            named,
            places[start] - places[line] == start - line,  # No empty row lies between.
            len(cells) - units,
            not any(map(is_number, cells)),
            -line if named else line,
        )

    if start == 0:
        return [""] * (max(used) + 1), places[0]
    line = max(range(max(start - 5, 0), start), key=rank)
    names = [words.tidy(cell) for cell in filled[line]]
    if line and places[line - 1] == places[line] - 1:
        names = _with_groups(names, filled[line - 1])
    return names, places[line] + 1


def _find_data(rows: list[list[str]]) -> tuple[int, int]:
    """The first row of data, and the column by which it was known."""
    kinds: list[Callable[[str], object]] = [is_date, _EPOCH.fullmatch, is_number]
    last = rows[-40:]
    for kind in kinds:
        hits = Counter(i for row in last for i, cell in enumerate(row[:50]) if cell and kind(cell))
        if not hits or (4 * max(hits.values()) < len(last) and kind is not is_number):
            continue
        anchor = min(hits, key=lambda column: (-hits[column], column))
        marked = [any(map(kind, row[anchor : anchor + 1])) for row in rows]
        # Export details may hold a date too, but not beside a number, row after row.
        for line, row in enumerate(rows):
            beside = any(map(is_number, row[:anchor] + row[anchor + 1 :]))
            then = line + 1  # One reading with a spoilt time may come next, but not a header.
            if then < len(rows) and not marked[then] and any(map(is_number, rows[then])):
                then += 1
            if marked[line] and beside and all(marked[then : then + 1]):
                while line and marked[line - 1]:
                    line -= 1
                return line, anchor
        return marked.index(True), anchor
    raise SsdError("it has no rows with a time and a number.")


def _with_groups(names: list[str], above: Row) -> list[str]:
    """Tell repeated names apart by the row above, where a group's name stands once."""
    repeated = {name for name, count in Counter(names).items() if name and count > 1}
    group, grouped = "", []
    for place, name in enumerate(names):
        group = words.tidy("".join(above[place : place + 1])) or group
        grouped.append(f"{group} {name}".strip() if name in repeated else name)
    return grouped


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
