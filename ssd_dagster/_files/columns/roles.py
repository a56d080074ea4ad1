"""Which columns hold the time, the series' names and the values."""

from collections.abc import Collection, Sequence
from typing import NamedTuple

import polars as pl

from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._files.cells import parts, times, words
from ssd_dagster._files.cells.numbers import has_units, loosely
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns.statements import ZONE_COLUMN

_Names = Collection[str]
_QUALITIES = ("good", "bad", "ok", "uncertain", "questionable", "on", "off")


class Untimed(SsdError):
    """No column tells the date."""


class Roles(NamedTuple):
    series: list[str]
    """Empty in a wide table."""
    values: list[str]


def find_time(sample: pl.DataFrame, choices: Choices, habits: Habits) -> list[str]:
    """One column, a date and a time of day, or year, month, day and so on."""
    if given := given_columns(sample, "--time", choices.time, habits.time):
        return given
    dates = [column.name for column in sample if times.holds_dates(column)]
    spoken_for = {name.casefold() for name in (*habits.value, *habits.series, *habits.keep)}
    taken = [n for n in sample.columns if n.casefold() in spoken_for or habits.stores(n)]
    every, sample = sample, sample.drop(name for name in taken if name not in dates)
    usual = list(habits.parts)
    found = [] if dates else parts.find_parts(sample)
    if usual and {*dates} <= {*usual} <= {*sample.columns}:
        finer = times.has_clock(sample[dates[0]]) if dates else len(found) > len(usual)
        if not finer:  # This file tells no more of the time than the usual columns hold.
            return usual
    if len(found) > 2 or (found and set(found) >= set(_numbered_times(sample, habits))):
        return found
    numbered = not dates
    if numbered:
        dates = _numbered_times(every, habits)
        dates = [name for name in dates if name not in taken] or dates
        sample = every.drop(name for name in taken if name not in dates)
    if not dates:
        raise Untimed("no column holds times that can be read. Name one with --time.")
    universal = habits.stated_zones and not choices.timezone
    precise = [name for name in dates if not _whole_days(sample[name], numbered)]
    date = _only(precise or dates, sample, universal, [])
    if precise:
        return parts.with_finer(sample, [date], "clock")
    if clocks := [column.name for column in sample if times.holds_clocks(column)]:
        universal = words.says(words.UNIVERSAL, date) or (universal and len(dates) == 1)
        return parts.with_finer(sample, [date, _only(clocks, sample, universal, [date])], "clock")
    return parts.with_finer(sample, [date], "date")


def _numbered_times(sample: pl.DataFrame, habits: Habits) -> list[str]:
    """By their names or their place. Digits that spell dates need neither."""

    def format_of(name: str) -> str:
        usual = habits.time_format if times.fits(habits.time_format, sample[name]) else None
        return times.numeric_format(name, sample[name]) or usual or ""

    named = [n for n in sample.columns if words.says(words.TIME, n) or words.says(words.YEAR, n)]
    found = list(filter(format_of, named or sample.columns[:1]))
    if len(found) > 1:  # A year is the least that can be said.
        found = [name for name in found if format_of(name) != "%Y"] or found
    spelt = (n for n in sample.columns[:10] if "%d" in format_of(n))
    spelt = (n for n in spelt if n.startswith("column ") or sample[n].n_unique() > 2)
    return found or list(spelt)[:1]


def _whole_days(cells: pl.Series, numbered: bool) -> bool:
    if numbered:
        return not words.as_text(cells).str.contains(r"^\s*\d{9}|[.,]0*[1-9]").any()
    return not times.has_clock(cells)


def _only(names: list[str], sample: pl.DataFrame, universal: bool, before: list[str]) -> str:
    """With ``universal``, times in UTC go first. ``before`` are the columns already chosen."""
    in_utc = [name for name in names if universal and words.says(words.UNIVERSAL, name)]
    plain = [name for name in names if words.says(words.PLAIN_TIME, name)]
    varying = [name for name in names if sample[name].drop_nulls().n_unique() > 1]
    if len(in_utc) == 1 and in_utc[0] in varying:
        return in_utc[0]
    if len(plain) == 1 and not any(name.endswith(" (2)") for name in names):
        return plain[0]
    names = varying or names
    if all(sample[name].equals(sample[names[0]]) for name in names):
        return names[0]
    # The zone of a flag is that of the local times.
    first = min(in_utc or names, key=lambda name: words.says(words.UNIVERSAL, name))
    best = [*before, first]
    if not before and _whole_days(sample[first], numbered=sample[first].dtype.is_numeric()):
        best = parts.with_finer(sample, best, "date")
    flags = " ".join(f"--time {name!r}" for name in best)
    raise SsdError(f"the columns {listing(names)} all hold times. Choose one, as in {flags}.")


def find_roles(
    sample: pl.DataFrame, time: Sequence[str], choices: Choices, habits: Habits
) -> Roles:
    """``sample`` holds only rows with a time, and all the rows at most of its times."""
    values = given_columns(sample, "--value", choices.value, habits.value)
    series = given_columns(sample, "--series", choices.series, habits.series)
    if clash := set(time) & {*series, *values} or set(series) & set(values):
        raise SsdError(f"{listing(clash)} cannot be two of --time, --series and --value.")
    others = sample.drop(*time, *series, *values)
    free = [c for c in others if not (times.holds_dates(c) or times.holds_clocks(c))]
    plainly = [column.name for column in free if _holds_numbers(column)]
    # A second column would rename a lone series that is called after its file.
    closed = habits.edition == 1 and len(plainly) == 1 and not habits.stores(plainly[0])
    numeric = dict.fromkeys(plainly)
    if not closed and len(plainly) < len(free):
        numeric = {c.name: None for c in free if c.name in numeric or has_units(c, habits)}
    if not series and not choices.no_series:
        # Whole numbers may name the series, unless they are the only numbers.
        several = len(numeric) + len(values) > 1
        keys = [c for c in free if c.name not in numeric or (several and holds_integers(c))]
        series = _find_series(sample, time, [c.name for c in keys if c.count()], numeric, habits)
        if not series and not habits.no_series and len(values or numeric) == 1:
            _refuse_doubt([c for c in keys if c.name not in numeric])
    if not values:
        values = [name for name in numeric if name not in series]
        values = [name for name in values if not numbers_rows(sample[name])] or values[-1:]
        plain = [name for name in values if words.says(words.VALUE, name)]
        if len(plain) == 1 and not plain[0].startswith("column "):
            values = plain if series else [n for n in values if not words.says(words.REMARK, n)]
    if not values:
        rest = words.first_cells(sample.drop(*time, *series))
        raise SsdError(
            f"no column holds numbers (besides time and series there is {rest}). "
            "Name the column of readings with --value."
        )
    return Roles(series, values)


def given_columns(
    sample: pl.DataFrame, flag: str, chosen: Sequence[str], usual: Sequence[str]
) -> list[str]:
    """The columns that a flag names, now or earlier."""
    known = {words.tidy(name).casefold(): name for name in sample.columns}
    for name in chosen:
        if words.tidy(name).casefold() not in known:
            raise SsdError(
                f"there is no column {name!r}{suggest(name, sample.columns)}. "
                f"Give {flag} one of {listing(sample.columns)}."
            )
    keys = list(dict.fromkeys(words.tidy(name).casefold() for name in chosen or usual))
    return [known[key] for key in keys] if all(key in known for key in keys) else []


def _holds_numbers(cells: pl.Series) -> bool:
    """A sensor may be "Bad" most of the time, but then has more numbers than kinds of word."""
    if cells.dtype != pl.String:
        return (cells.dtype.is_numeric() or cells.dtype == pl.Boolean) and cells.count() > 0
    if 2 * cells.cast(pl.Float64, strict=False).count() > cells.count():
        return True
    kinds = words.as_text(cells).drop_nulls().unique(maintain_order=True).head(2000)
    if kinds.is_empty():
        return False
    if not words.says(words.LABEL, cells.name):
        kinds = kinds.filter(~kinds.str.contains(words.NO_READING))
    return 2 * loosely(kinds).count() >= len(kinds)


def holds_integers(cells: pl.Series) -> bool:
    likely = all(text.removesuffix(".0").lstrip("-").isdigit() for text in words.first_texts(cells))
    return likely and bool(words.as_text(cells).str.contains(r"^-?\d+$").all())


def numbers_rows(cells: pl.Series) -> bool:
    if not words.says(words.ROW_NUMBER, cells.name) or not holds_integers(cells):
        return False
    if cells.name.startswith("column "):
        return cells.name == "column 1" and 2 * (loosely(cells).diff() == 1).sum() >= len(cells) - 1
    return cells.is_unique().all()


def _find_series(
    sample: pl.DataFrame, time: Sequence[str], could_be: list[str], numeric: _Names, habits: Habits
) -> list[str]:
    """Columns that are named like a key, and those that tell apart the rows at one time."""

    def kinds(*names: str) -> int:
        return sample.select(names).n_unique() if names else 1

    long = any(words.says(words.VALUE, name) for name in sample.columns)
    patterns = [words.TAG, words.VARIABLE][: habits.edition]
    tags = [name for name in could_be if any(words.says(tag, name) for tag in patterns)]
    named = [
        name
        for name in could_be
        if name not in tags
        and words.says(words.KEY, name)
        and (name not in numeric or long or name.lower().endswith(("id", "no", "number")))
        and not 10 < len(sample) == kinds(name) == kinds(*time)  # That identifies rows.
        and not numbers_rows(sample[name])
    ]
    series: list[str] = []
    for name in sorted(tags, key=numeric.__contains__) + named:
        # A constant column may differ in the next file, unless a tag already names the sensor.
        if not series or kinds(*series, name) > kinds(*series) or (not tags and kinds(name) == 1):
            series.append(name)
    others = [name for name in could_be if name not in series]
    while others and (repeats := len(sample) - kinds(*time, *series)) > len(sample) / 5:
        keys = [name for name in others if name not in numeric or 3 * kinds(name) <= len(sample)]
        keys = [n for n in keys if not words.says(words.VALUE, n) and not _is_quality(sample[n])]
        left = {name: len(sample) - kinds(*time, *series, name) for name in keys}
        keys = [name for name in keys if left[name] <= repeats * (0.1 if name in numeric else 0.9)]
        if not keys:
            break
        series.append(min(keys, key=lambda name: (name in numeric, left[name], kinds(name))))
        others.remove(series[-1])
    return [name for name in sample.columns if name in series]


def _is_quality(cells: pl.Series) -> bool:
    return bool(words.as_text(cells).str.to_lowercase().is_in(_QUALITIES).any())


def _refuse_doubt(columns: list[pl.Series]) -> None:
    """Sensors that never share a time look just like one sensor with a column of remarks."""
    for column in columns:
        kinds = words.as_text(column).drop_nulls().unique(maintain_order=True)
        remark = words.says(words.REMARK, column.name) and column.name.lower() != "unit"
        remark = remark or any(words.says(role, column.name) for role in (words.CODE, ZONE_COLUMN))
        remark = remark or _is_quality(column)
        if not remark and 1 < len(kinds) <= column.count() / 2 and not column.has_nulls():
            raise SsdError(
                f"the column {column.name!r} ({listing(kinds, 3)}) may name the series or only "
                f"describe the readings. Give --series {column.name!r} or --no-series."
            )
