"""Columns of dates and times as microseconds since 1970."""

import re
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from itertools import chain

import polars as pl

from ssd_dagster._config.calendar import DAY
from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import stamps, words, zones
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, Format, format_of, respelt
from ssd_dagster._files.choices import Ambiguous, Choices, Habits

_READABLE = [int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) * 10**6 for year in (1700, 2201)]
_SERIAL_1970 = 25_569
_EPOCHS = {"s": 1, "ms": 10**3, "us": 10**6, "ns": 10**9}
_PACKED = {6: "%Y%m", 8: "%Y%m%d", 10: "%Y%m%d%H", 12: "%Y%m%d%H%M", 14: "%Y%m%d%H%M%S"}
_PAIR = r"^(?:[A-Za-z]+,? )?(\d\d?)([-/. ])(\d\d?)[-/. ](\d{4}|\d\d)(?:\D|$)"
_NO_DAY = r"^(0?0\.|\d+\.(00|3[2-9]|[45]\d)|(1[3-9]|2\d)\.(1[3-9]|[23]\d))"
_PLAIN = re.compile(r"-?\d*[.,]?\d*")
_MOST_SHAPES = 200
YEARS = "years with a fraction"


def holds_dates(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype in (pl.Date, pl.Datetime)
    some = words.first_texts(cells)
    dates = list(map(stamps.is_date, some))  # A short table may have a longer text below it.
    return (2 * sum(dates) >= len(some) > 0 or sum(dates[:3]) == 3) and not holds_clocks(cells)


def holds_clocks(cells: pl.Series) -> bool:
    if cells.dtype != pl.String:
        return cells.dtype == pl.Time
    some = words.first_texts(cells)
    if all(map(_PLAIN.fullmatch, some)):
        return False
    clocks = [text for text in map(stamps.respell, some) if re.match(CLOCK_ALONE, text)]
    if clocks and ":" not in clocks[0]:  # 08.10.23 is a date, but 08.00.00 is not.
        clocks = clocks if words.as_text(cells).str.contains(_NO_DAY).any() else []
    return 2 * len(clocks) >= len(some) > 0


def has_clock(cells: pl.Series) -> bool:
    """Whether some of these dates have a time of day other than midnight."""
    return bool(words.as_text(cells).str.extract(r"(\d\d?:\d\d.*)").str.contains("[1-9]").any())


def numeric_format(name: str, cells: pl.Series) -> str | None:
    """How a column of numbers tells the time, if its name and size show that."""
    if not (cells.dtype == pl.String or cells.dtype.is_numeric()):
        return None
    numbers = as_numbers(cells).drop_nulls()
    if numbers.is_empty():
        return None
    low, high = (float(numbers.quantile(share) or 0) for share in (0.01, 0.99))
    whole = bool((numbers == numbers.round()).all())
    digits = f"{low:.0f}"
    if whole and (packed := _PACKED.get(len(digits))) and digits[:2] in ("18", "19", "20"):
        texts = numbers.head(1000).cast(pl.Int64, strict=False).cast(pl.String)
        # Before 1900, such digits are as likely to be seconds since 1970.
        if not _strptime(texts, packed).has_nulls() and (digits > "19" or len(digits) < 10):
            return packed
    for unit, per_second in _EPOCHS.items():
        if 10**8 <= low / per_second <= high / per_second < 2**32:  # 1973 to 2106
            return unit
    yearly = words.says(words.YEAR, name) or (whole and words.says(words.DAY, name))
    if yearly and 1700 <= low <= high <= 2200 and (whole or high > low):
        return "%Y" if whole else YEARS
    if _SERIAL_1970 < low <= high < 2 * _SERIAL_1970:
        # Seconds since midnight are as large as these, but step by whole or tenth seconds.
        fine = high < low + 4000 and not ((numbers * 10).round(4) % 1 == 0).all()
        if words.says(words.DAY, name) or (words.says(words.TIME, name) and fine):
            return "serial"
    return None


class TimeReader:
    """Reads the batches of one file's time column. ``cells`` are a sample and then all batches."""

    def __init__(self, cells: Iterator[pl.Series], choices: Choices, habits: Habits) -> None:
        sample = next(cells)
        self._zone = habits.timezone
        self._formats: list[Format] = []
        self._given = None
        self._day_first = choices.day_first
        self.said = ""
        if sample.dtype.is_temporal():
            return
        if choices.time_format or fits(habits.time_format, sample):
            self._given = habits.time_format
        elif not holds_dates(sample):
            self._given = numeric_format(sample.name, sample)
        if self._given:
            self.said = f"epoch {self._given}" if self._given in _EPOCHS else self._given
            self.said = self.said.replace("serial", "spreadsheet day numbers")
        elif not (pairs := _pairs(sample)).is_empty():
            _refuse_year_first(pairs)
            if self._day_first is None:
                self._day_first = _order(pairs, cells, habits)
            habits.day_first = self._day_first
            self.said = "day first" if self._day_first else "month first"

    def read(self, cells: pl.Series) -> pl.DataFrame:
        """``time``, null where unreadable, and ``local``: whether it is on the local clock."""
        if cells.dtype.is_temporal():
            zoned = getattr(cells.dtype, "time_zone", None) is not None
            return _timed(cells.dt.epoch("us"), local=not zoned)
        if self._given:
            return read_as(cells, self._given)
        cells = cells.cast(pl.String)
        if not self._formats:
            self._learn(cells.head(50))
        rows = self._parse(cells, self._formats[:1])
        left = (rows["time"].is_null() & cells.is_not_null()).arg_true()
        if left.is_empty():
            return rows
        rest = self._read_odd(cells.gather(left))
        return pl.DataFrame([column.scatter(left, rest[column.name]) for column in rows])

    def _read_odd(self, cells: pl.Series) -> pl.DataFrame:
        spelt = respelt(cells)
        midnight = r"([ T])24(:00(:00(\.0+)?)?($|[^:.\d]))"
        ends_day = spelt.str.contains(midnight)
        spelt = spelt.str.replace(midnight, "${1}00${2}")
        self._learn(spelt)
        rows = self._parse(spelt, self._formats)
        self._refuse_other_order(spelt.filter(rows["time"].is_null()))
        return rows.with_columns(pl.col("time") + ends_day.cast(pl.Int64) * DAY)

    def _learn(self, cells: pl.Series) -> None:
        shapes = cells.str.replace_all(r"\d", "9")
        for text in cells.filter(shapes.is_first_distinct()).drop_nulls().head(_MOST_SHAPES):
            if (found := format_of(text)) and found not in self._formats:
                if "%1" in found.pattern and self._day_first is None:
                    raise SsdError(
                        f"{text!r} is written unlike the dates before it. "
                        "Give --day-first or --month-first."
                    )
                self._formats.append(found)

    def _parse(self, cells: pl.Series, formats: list[Format]) -> pl.DataFrame:
        rows = _timed(pl.repeat(None, len(cells), dtype=pl.Int64, eager=True), local=True)
        first, second = ("%d", "%m") if self._day_first else ("%m", "%d")
        for pattern, zone in formats:
            found = read_as(cells, pattern.replace("%1", first).replace("%2", second))
            if zone:
                found = _timed(found["time"] - self.offset(zone, found["time"]), local=False)
            known = rows["time"].is_not_null()
            rows = pl.DataFrame([column.zip_with(known, found[column.name]) for column in rows])
        return rows

    def offset(self, abbreviation: str, times: pl.Series) -> int:
        """In microseconds, of the times that bear this mark."""
        if abbreviation in ("Z", "UTC", "GMT") or times.is_null().all():
            return 0
        moment = datetime(1970, 1, 1) + timedelta(microseconds=times.drop_nulls()[0])
        for days in (0, -120, 120, 240):
            local = (moment + timedelta(days)).replace(tzinfo=zones.info(self._zone))
            if local.tzname() == zones.english(abbreviation):
                return (local.utcoffset() or timedelta()) // timedelta(microseconds=1)
        places = zones.places_of(abbreviation) or ["Europe/Oslo"]
        raise SsdError(
            f"its times are marked {abbreviation}, which is not used in {self._zone}. Give the "
            f"place that it stands for, as in --timezone {' or --timezone '.join(places)}."
        )

    def _refuse_other_order(self, unread: pl.Series) -> None:
        day, month = ("first", "second") if self._day_first else ("second", "first")
        wrong = _pairs(unread).filter(pl.col(month).is_between(13, 31), pl.col(day) <= 12)
        if not wrong.is_empty():
            raise SsdError(
                f"its dates are read {self.said}, but {wrong['text'][0]!r} is the other way round. "
                "Check --day-first or --month-first; a file that mixes both must be exported again."
            )


def fits(time_format: str | None, cells: pl.Series) -> bool:
    """Whether a remembered --time-format reads these cells too."""
    if not time_format or cells.dtype.is_temporal():
        return False
    if "%" not in time_format and numeric_format(cells.name, cells):
        return False  # The size of the numbers says more.
    return 2 * read_as(cells, time_format)["time"].count() > cells.count()


def _timed(times: pl.Series, local: bool) -> pl.DataFrame:
    time = pl.when(pl.col("time").is_between(_READABLE[0], _READABLE[1])).then("time")
    return times.to_frame("time").select(time, local=pl.lit(local))


def as_numbers(cells: pl.Series) -> pl.Series:
    if cells.dtype == pl.String:
        cells = cells.str.strip_chars().str.replace(",", ".", literal=True)
    return cells.cast(pl.Float64, strict=False).fill_nan(None)


def read_as(cells: pl.Series, pattern: str) -> pl.DataFrame:
    if pattern == "serial":  # A day number is only good to about a millisecond.
        milliseconds = ((as_numbers(cells) - _SERIAL_1970) * (DAY // 1000)).round()
        return _timed((milliseconds * 1000).cast(pl.Int64, strict=False), local=True)
    if pattern == YEARS:
        years = as_numbers(cells)
        first, last = (_strptime(words.as_text(years // 1 + more), "%Y") for more in (0, 1))
        seconds = ((first + (last - first) * (years % 1)) / 10**6).round()
        return _timed(seconds.cast(pl.Int64, strict=False) * 10**6, local=True)
    if pattern in _EPOCHS:
        times = (as_numbers(cells) * (10**6 / _EPOCHS[pattern])).round()
        return _timed(times.cast(pl.Int64, strict=False), local=False)
    texts = cells if cells.dtype == pl.String else words.as_text(cells)
    if pattern in _PACKED.values() or pattern == "%Y":
        texts = texts.str.strip_chars().str.strip_suffix(".0")
    return _timed(_strptime(texts, pattern), local=not re.search("%[#:]?z|%s", pattern))


def _strptime(texts: pl.Series, pattern: str) -> pl.Series:
    if re.search("%[HI]", pattern) and "%M" not in pattern:  # Polars wants minutes with hours.
        texts, pattern = texts + " 00", pattern + " %M"
    if pattern == "%Y%m":
        texts, pattern = texts + "01", "%Y%m%d"
    try:
        times = texts.str.to_datetime(pattern, time_unit="us", strict=False, cache=False)
    except pl.exceptions.PolarsError as error:
        raise SsdError(f"cannot use the time format {pattern!r}: {error}.") from None
    return times.dt.epoch("us")


def _pairs(cells: pl.Series) -> pl.DataFrame:
    """The distinct dates that begin with day and month, in either order."""
    texts = cells.cast(pl.String).str.strip_chars()
    texts = texts.filter(texts.str.head(16).is_first_distinct())  # To spare the slower tests.
    if texts.str.contains(r"^\d\d?:").any():  # The time of day comes before the date.
        texts = respelt(texts)
    dates = texts.str.extract(_PAIR, 0)
    texts = texts.filter(dates.is_not_null() & dates.is_first_distinct())
    fields = {"first": 1, "second": 3, "year": 4}
    found = {k: texts.str.extract(_PAIR, n).cast(int, strict=False) for k, n in fields.items()}
    return pl.DataFrame({"text": texts, "mark": texts.str.extract(_PAIR, 2), **found})


def _refuse_year_first(pairs: pl.DataFrame) -> None:
    """24-03-10, 24-03-11, ... are days of one March, though each could be a 24th."""
    text, mark, first, last = pairs["text"][0], pairs["mark"][0], pairs["first"], pairs["year"]
    spare = last.n_unique() - first.n_unique()
    could_be = last.is_between(1, 31).all() and (first > 12).all() and (pairs["second"] <= 12).all()
    if could_be and (spare > 0 or (spare == 0 and mark == "-")):
        pattern = (format_of(text) or Format("%1-%2-%y")).pattern
        year_first, day_first = (f"%{a}{mark}%m{mark}%{z}{pattern[8:]}" for a, z in ("yd", "dy"))
        raise SsdError(
            f"{text!r} may begin with the year or with the day. "
            f"Give --time-format '{year_first}' or --time-format '{day_first}'."
        )


def _order(pairs: pl.DataFrame, whole: Iterator[pl.Series], habits: Habits) -> bool:
    """Whether the day comes first."""
    for some in chain([pairs], map(_pairs, whole)):
        first, second = (some[name].is_between(13, 31).sum() for name in ("first", "second"))
        if first or second:
            return first >= second
    if habits.day_first is not None:
        return habits.day_first
    if pairs["mark"][0] == ".":  # No country writes the month first with points.
        return True
    example = pairs.sort(pl.col("first") == pl.col("second"), maintain_order=True)["text"][0]
    raise Ambiguous(
        f"{example!r} may begin with the day or with the month, and no date in the file "
        "decides it. Give --day-first or --month-first."
    )
