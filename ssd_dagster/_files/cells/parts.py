"""A time that is spread over several columns: year, month and day, or a date and an hour."""

import re
from typing import NamedTuple

import polars as pl

from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.numbers import loosely
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, MONTH_NAME, respelt
from ssd_dagster._files.cells.times import holds_clocks, numeric_format, read_as
from ssd_dagster._files.choices import Habits


class _Part(NamedTuple):
    name: str
    low: int
    high: int
    then: tuple[str, ...] = ()
    """The parts that may come next."""


_HOUR = (
    r"(hour|hr|hh|time|stunde|uhrzeit|hora|heure)( ?(mm|mn|min|minute)(ss)?| ending| of day)?|he|"
    "utc|gmt|lst|[ecmp][sd]t|ces?t|mes?z"  # A column of hours may be named after its zone.
)
_IN_DAY = ("clock", "hour", "period")
_PARTS = {
    "year": _Part("year|yr|yy|yyyy|jahr|a[nñ]o|ann[ée]e|år", 0, 2200, ("month", "yearday")),
    "month": _Part("month|mo|mon|mm|mnth|monat|mes|mois", 1, 12, ("day",)),
    "day": _Part("day|dd|dy|da|tag|d[ií]a|jour|day of month", 1, 31, _IN_DAY),
    "yearday": _Part("doy|day|day of year|j ?day|julian( day)?|yday", 1, 366, _IN_DAY),
    "date": _Part("", 0, 0, _IN_DAY),
    "clock": _Part("", 0, 0, ("millisecond",)),
    "hour": _Part(_HOUR, 0, 240_000, ("minute",)),
    "period": _Part("(settlement |trading )?(period|interval)|half hour", 1, 300),
    "minute": _Part("minutes?|min|mm|mn|mi", 0, 59, ("second",)),
    "second": _Part("seconds?|sec|ss", 0, 60, ("millisecond",)),
    "millisecond": _Part("ms|msec|milli(s|tm|seconds?)", 0, 999),
}
_NAMES = {k: re.compile(f"({part.name})( (utc|gmt|lst|local|2))?") for k, part in _PARTS.items()}
_JOINTS = {"month": "-", "day": "-", "clock": " ", "hour": " ", "minute": ":", "second": ":"}
_PERIODS = (24, 48, 96, 288)


def names_part(name: str) -> bool:
    return bool(name) and any(words.says(pattern, name) for pattern in _NAMES.values())


def is_part(kind: str, cells: pl.Series) -> bool:
    return words.says(_NAMES[kind], cells.name) and can_be(kind, cells)


def can_be(kind: str, cells: pl.Series) -> bool:
    if kind in ("date", "clock") or cells.dtype.is_temporal():
        return kind == "clock" and holds_clocks(cells)
    some = words.first_texts(cells)
    if kind == "month" and some and MONTH_NAME.fullmatch(some[0]):
        return True
    numbers, part = loosely(cells).drop_nulls(), _PARTS[kind]
    good = numbers.is_between(part.low, part.high)
    if kind == "year":
        good &= ~numbers.is_between(100, 1699)
    if kind == "hour":
        good &= (numbers <= 25) | ((numbers % 100 < 60) & (numbers % 1 == 0))
    elif kind != "second":
        good &= numbers % 1 == 0
    if kind == "period" and not _periods(cells):
        return False
    return good.sum() > 0.9 * len(numbers)


def _periods(cells: pl.Series) -> int | None:
    """How many a day has. It may have an hour more, when the clocks go back."""
    last = loosely(cells).drop_nulls().sort().last() or 0
    return next((n for n in _PERIODS if last in (n, n * 25 // 24)), None)


def with_finer(sample: pl.DataFrame, found: list[str], kind: str) -> list[str]:
    """The columns ``found``, the last of which is of this kind, and those that refine them."""
    for finer in _PARTS[kind].then:
        for column in sample:
            if column.name not in found and _refines(sample, found, finer, column):
                return with_finer(sample, [*found, column.name], finer)
    return found


def _refines(sample: pl.DataFrame, found: list[str], kind: str, column: pl.Series) -> bool:
    """Short names mean other things too: mm of rain, or min and max."""
    unnamed = column.name.startswith("column ")
    if kind == "clock":
        return holds_clocks(column)
    if not (unnamed or words.says(_NAMES[kind], column.name)):
        return False
    beside = sample.columns.index(column.name) == sample.columns.index(found[-1]) + 1
    dated = not can_be("year", sample[found[0]])
    padded = unnamed and all(re.fullmatch(r"\d{4}", text) for text in words.first_texts(column))
    if unnamed and ((dated and not padded) or not beside or kind in ("millisecond", "period")):
        return False
    if not can_be(kind, column):
        return False
    if column.name.lower() == kind or (beside and not unnamed and (len(found) > 1 or not dated)):
        return True
    known = sample.select(found).drop_nulls()
    return 4 * known.n_unique() < 3 * len(known) and (unnamed or column.n_unique() > 1)


def find_parts(sample: pl.DataFrame) -> list[str]:
    """A year and what refines it. Without a header, the year must have four digits."""
    for place, column in enumerate(sample):
        unnamed = place < 3 and column.name.startswith("column ") and can_be("year", column)
        if is_part("year", column) or (unnamed and (loosely(column) > 99).all()):
            found = with_finer(sample, [column.name], "year")
            if len(found) > 1:
                return found
    return []


def _kinds(sample: pl.DataFrame) -> dict[str, str]:
    """The part that each column is, by its name or else by its place."""
    first, *rest = sample
    dated = not rest or (len(rest) < 3 and not can_be("year", first))
    kinds = {first.name: (kind := "date" if dated else "year")}
    for column in rest:
        then = _PARTS[kind].then or (kind,)
        if len(rest) == 1 and dated:
            then = (*then, "millisecond")
        ranked = [k for k in then if is_part(k, column)] or [k for k in then if can_be(k, column)]
        kinds[column.name] = kind = (ranked or then)[0]
    return kinds


class Parts:
    """Joins the columns of ``sample`` in each batch. A short file is read as longer ones were."""

    def __init__(self, sample: pl.DataFrame, habits: Habits) -> None:
        self._verbatim = bool(habits.time_format)  # That must fit the cells as they are.
        usual = list(habits.parts) == sample.columns
        self._kinds = habits.parts if usual else _kinds(sample)
        self._of = {kind: name for name, kind in self._kinds.items()}
        self._digits, self._periods = (habits.hour_digits, habits.periods) if usual else (0, None)
        if "hour" in self._of:
            self._digits = max(self._digits, _hour_digits(sample[self._of["hour"]]))
        if "period" in self._of:
            self._periods = self._periods or _periods(sample[self._of["period"]])
        if len(self._kinds) > 1:
            habits.parts, habits.hour_digits = self._kinds, self._digits
            habits.periods = self._periods

    def text(self, batch: pl.DataFrame) -> pl.Series:
        """The date and the time of day as one column."""
        names = [n for n, kind in self._kinds.items() if kind not in ("period", "millisecond")]
        if len(names) == 1:
            return batch[names[0]]
        joined = self._spelt(self._kinds[names[0]], batch[names[0]])
        for name in names[1:]:
            if (kind := self._kinds[name]) == "yearday":
                day = words.as_text(batch[name])
                dates = (joined + "-" + day).str.to_date("%Y-%j", strict=False)
                joined = dates.cast(pl.String).fill_null(joined + " day " + day)
            else:
                joined = joined + _JOINTS[kind] + self._spelt(kind, batch[name])
        return joined

    def later(self, batch: pl.DataFrame) -> pl.Series | None:
        """Microseconds that pass after that text's time, whatever the clocks do meanwhile."""
        if self._periods:
            return (loosely(batch[self._of["period"]]) - 1) * (86_400e6 / self._periods)
        if "millisecond" in self._of:
            return loosely(batch[self._of["millisecond"]]).fill_null(0) * 1000
        return None

    def _spelt(self, kind: str, cells: pl.Series) -> pl.Series:
        text = words.as_text(cells)
        if kind == "date":  # It may stand only in the first row of its day.
            if not self._verbatim and numeric_format(cells.name, cells) == "serial":
                text = read_as(cells, "serial")["time"].cast(pl.Datetime("us")).dt.strftime("%F")
            text = text.fill_null(strategy="forward")
            return text.str.replace(r"[ T]00:00(:00(\.0+)?)?$", "")
        if kind == "clock":
            text = text if self._verbatim else respelt(text)
            return text.str.replace(CLOCK_ALONE, "${1}").str.replace(r"^\d\d?$", "${0}:00")
        if kind == "hour" and self._digits > 2:
            text = text.str.zfill(self._digits)
            return text.str.replace_all(r"\d\d", "${0}:").str.strip_suffix(":")
        if kind == "hour" and "minute" not in self._of:
            if self._verbatim and "year" in self._of:
                return text.str.zfill(2)
            minutes = (loosely(cells) * 60).round().cast(pl.Int64, strict=False)
            hour, minute = (n.cast(pl.String).str.zfill(2) for n in (minutes // 60, minutes % 60))
            return (hour + ":" + minute).fill_null(text)
        if kind == "year" and not self._verbatim:
            text = text.str.replace(r"^[7-9]\d$", "19${0}").str.zfill(2)
            return text.str.replace(r"^\d\d$", "20${0}")
        return text.str.zfill(2)


def _hour_digits(cells: pl.Series) -> int:
    """2 for hours alone, 4 for 0830, and 6 for 083000."""
    digits = words.as_text(cells).str.extract(r"^(\d+)$").drop_nulls()
    if (digits.str.len_chars() > 4).any() or cells.name.lower().endswith("ss"):
        return 6
    packed = (digits.str.len_chars() > 2).any() or (loosely(cells) > 25).any()
    return 4 if packed or re.search("(?i)h_?mm|min|rmn", cells.name) else 2
