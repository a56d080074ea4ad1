"""Columns of numbers that measure nothing: they count rows, repeat the time or name the site."""

import re
from contextlib import suppress

import polars as pl

from ssd_dagster._config.calendar import DAY
from ssd_dagster._files.cells import parts, times, words
from ssd_dagster._files.cells.numbers import loosely
from ssd_dagster._files.choices import Habits
from ssd_dagster._files.columns.roles import Roles, holds_integers
from ssd_dagster._files.columns.statements import ZONE_COLUMN

_ROW = re.compile(
    r".*\b(id|seq|sequence|rowid|rownum|recno|recnum)|"
    r"(entry|record|rec|row|sample|scan|line|message|msg|packet|frame|obs|serial|seq|sequence|s)"
    r" ?(no|nr|num|number|index|idx)|entry|sample|scan|line|obs|number|num|lfd nr"
)
_CALENDAR = re.compile(
    "year|yr|yyyy|month|mnth|day|hour|minute|doy|quarter|week|weekday|dow|(day|week) of (week|year)"
)
_TIMELIKE = re.compile(r".*\b(elapsed|decimal|julian|mjd|jd|millis|seconds|unix\w*)\b.*")
_DURATION = re.compile(r".*\b(run|running|up|on|operating|total)\b.*")
_UNITS = (1, 1e3, 1e6, 60e6, 3600e6, DAY, 365.25 * DAY, DAY / 1e6)
"""In microseconds. Some count millionths of a day."""
_COUNTS: dict[str, tuple[int, float]] = {"s": (0, 1e6), "ms": (0, 1e3), "serial": (25_569, DAY)}
_COUNTS |= {times.YEARS: (1970, 365.2425 * DAY)}
_CODE = re.compile(r"[A-Z]*ID|(?i:.*\b(station|site|logger|device)s?[ _](code|number|no))")
_SITE = re.compile(
    r"(station |site )?(lat|latitude|lon|long|lng|longitude|elev|elevation|alt|altitude)( \w+)?|"
    r"stn|wban|usaf|wmo|poc|grade|(firmware )?version|serial( no| number)?|"
    r"(station|site|state|county|parameter|method|logger|device)s? ?(code|num|number|nummer|no|id)?"
)


def find_bookkeeping(
    sample: pl.DataFrame, time: pl.Series, roles: Roles, habits: Habits
) -> dict[str, str]:
    """Those among the values, each with what it is. ``time`` is that of the sample's rows."""
    found = {}
    for name in roles.values:
        cells = sample[name]
        if name in habits.bookkeeping:  # A short file would not show it.
            found[name] = habits.bookkeeping[name]
        elif _counts_rows(cells, first=name == sample.columns[0]):
            found[name] = habits.bookkeeping[name] = "row numbers"
        elif _repeats_time(cells, time):
            found[name] = habits.bookkeeping[name] = "the time again"
        elif _describes(cells) and _is_constant(sample, name, roles.series):
            found[name] = "the same in every row"
    return found


def _describes(cells: pl.Series) -> bool:
    if words.says(_SITE, cells.name) or cells.name.startswith("_"):
        return True
    if words.first_texts(cells)[:1] == [cells.name]:  # A tag that every line has, the header too.
        return True
    return bool(_CODE.fullmatch(cells.name)) and holds_integers(cells)


def _counts_rows(cells: pl.Series, first: bool) -> bool:
    named = words.says(_ROW, cells.name)
    if not (named or first) or len(cells) < 3 or not holds_integers(cells):
        return False
    steps = loosely(cells).diff().drop_nulls()
    if named:
        return bool((steps > 0).sum() > 0.9 * len(steps) or (steps < 0).all())
    return loosely(cells)[0] in (0, 1) and bool((steps.head(100) == 1).all())


def _repeats_time(cells: pl.Series, time: pl.Series) -> bool:
    name = cells.name
    if words.says(ZONE_COLUMN, name):
        return True
    if words.says(_CALENDAR, name):
        return holds_integers(cells)
    own = (part for part in ("month", "day", "hour", "minute") if parts.is_part(part, cells))
    if any((loosely(cells) == getattr(time.cast(pl.Datetime("us")).dt, p)()).all() for p in own):
        return True
    named = words.says(_TIMELIKE, name) or words.says(words.TIME, name)
    named = named and not words.says(_DURATION, name)
    if pattern := _spelling(cells, time[0]) or (named and times.numeric_format(name, cells)):
        return bool(((times.read_as(cells, pattern)["time"] - time).abs() <= DAY).all())
    if not named or len(name) < 3:  # T and AT are temperatures.
        return False
    pairs = pl.DataFrame({"time": time - time.min(), "own": loosely(cells)}).drop_nulls()
    if len(pairs) < 3:
        return False
    likeness, unit = pairs.select(pl.corr("time", "own"), u=pl.std("time") / pl.std("own")).row(0)
    return likeness > 0.9999 and any(abs(unit / size - 1) < 0.03 for size in _UNITS)


def _spelling(cells: pl.Series, time: int) -> str | None:
    """The format in which the first cell is about that time, whatever the column's name."""
    with suppress(TypeError, ValueError):
        number = float(str(cells[0]).replace(",", "."))
        for pattern, (zero, unit) in _COUNTS.items():
            if number > 1700 and abs((number - zero) * unit - time) < 2 * DAY:
                return pattern
    return None


def _is_constant(sample: pl.DataFrame, name: str, series: list[str]) -> bool:
    numbers = loosely(sample[name])
    rows = sample.select(*series, numbers).filter(numbers.is_finite())
    return rows.n_unique() == (rows.select(series).n_unique() if series else 1)
