"""Tables with times in several columns, as tables with one.

The columns' names may be times, as with a row for each day and a column for each hour. Or tables
stand side by side, and each has its own times.
"""

import re
from dataclasses import replace

import polars as pl

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import times, words
from ssd_dagster._files.cells.parts import is_part
from ssd_dagster._files.cells.stamps import MONTH_NAME, is_date, respell
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.formats.header import distinct
from ssd_dagster._files.table import Table

_CLOCK = re.compile(r"\d\d?:\d\d(:00)?")
_HOUR = re.compile(r"(?i)(?:h|he|hr|hour)?[ _]?(\d\d?)h?")


def turned(table: Table, choices: Choices, habits: Habits) -> Table:
    """Such a table with one reading a row, and any other as it is."""
    table = table if habits.value else _stacked(table, choices)
    part, heads = _heads(table)
    wanted = {name.casefold() for name in (*habits.value, *choices.keep)}
    if not heads or any(name.casefold() in wanted or habits.stores(name) for name in heads):
        return table
    rest = [name for name in table.names if name not in heads]
    dated = [name for name in rest if times.holds_dates(table.head[name])]
    if part == "month":
        fits = not dated and any(is_part("year", table.head[name]) for name in rest)
    elif part == "date":
        fits = not dated
    else:
        fits = not any(times.has_clock(table.head[name]) for name in dated)
    if not fits:
        return table
    # What stands after the times is their total or their mean.
    before = [name for name in table.names[: table.names.index(next(iter(heads)))] if name in rest]
    *_, time, value = distinct([*table.names, part, "value"])
    cells = table.cells.select(*before, *(pl.col(name).cast(pl.String) for name in heads))
    cells = cells.unpivot(list(heads), index=before, variable_name=time, value_name=value)
    kind = f"{table.kind}, with times as the columns {listing(heads, 2)}"
    if after := [name for name in rest if name not in before and not name.startswith("column ")]:
        kind += f", without {listing(after, 3)}"
    cells = cells.with_columns(pl.col(time).replace_strict(heads))
    return replace(table, cells=cells, kind=kind, overflow=None)


def _stacked(table: Table, choices: Choices) -> Table:
    """Tables stand side by side if the columns repeat in a pattern that begins with a time."""
    names = [name for name in table.names if table.head[name].count()]
    starts = [c.name for c in table.head if times.holds_dates(c) and 2 * c.n_unique() > c.count()]
    width = len(names) // max(len(starts), 1)
    alike = len({re.sub(r"[\W\d_]+", "", name) for name in starts}) == 1
    described = not alike and any(words.says(words.PLAIN_TIME, name) for name in starts)
    if len(starts) < 2 or width < 2 or names[::width] != starts or described:
        return table
    same = pl.all_horizontal(pl.col(name).eq_missing(pl.col(starts[0])) for name in starts)
    if table.cells.select(same.all()).collect().item():
        return table
    if choices.time or width > 2:
        raise SsdError(
            f"{listing(starts, 3)} each give the columns after them their own times. Leave out "
            f"--time, or load one after another, as in --time {names[0]!r} --value {names[1]!r}."
        )
    pairs = []
    for time, value in zip(starts, names[1::2], strict=True):
        name = pl.lit(time if words.says(words.VALUE, value) and not alike else value)
        own = table.cells.cast(pl.String).select(time=time, series=name, value=value)
        pairs.append(own.filter(pl.any_horizontal(pl.col("time", "value").is_not_null())))
    kind = f"{table.kind}, with a column of times for each series"
    return replace(table, cells=pl.concat(pairs), kind=kind, overflow=None)


def _heads(table: Table) -> tuple[str, dict[str, str]]:
    """What kind of time the columns' names are, and each of them as a cell."""
    clocks = {name: text for name in table.names if _CLOCK.fullmatch(text := respell(name))}
    months = {name: name for name in table.names if MONTH_NAME.fullmatch(name)}
    dates = {name: name for name in table.names if is_date(name)}
    hours = {name: found[1] for name in table.names if (found := _HOUR.fullmatch(name))}
    kinds = [
        ("time of day", clocks, len(clocks) > 2),
        ("month", months, len(months) == 12),
        ("date", dates, len(dates) > 2),
        ("hour", hours, list(map(int, hours.values())) in (list(range(24)), list(range(1, 25)))),
    ]
    return next(((k, heads) for k, heads, fit in kinds if fit and len(table.names) > 3), ("", {}))
