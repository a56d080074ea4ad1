"""When each row of a table was measured, from its columns, its surroundings and the flags."""

import re
from dataclasses import replace
from datetime import timedelta
from itertools import chain

import polars as pl

from ssd_dagster._config.calendar import DAY
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import times, words, zones
from ssd_dagster._files.cells.parts import Parts
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, lacks_year, respelt, with_year
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns import statements
from ssd_dagster._files.columns.roles import Untimed, find_time
from ssd_dagster._files.table import Table

_ELAPSED = re.compile(
    r"((elapsed|relative|rel|test) )?(time|t|zeit|elapsed|timestamp|seconds|secs?|x value)"
    r"( (in )?\w{1,12})?"
)
_UNITS = {"[uµμ]s": 1e-6, "ms|millis.*": 1e-3, "s|sec.*": 1, "min.*": 60, "h|hrs?|hours?": 3600}
_UNITS |= {"d|days?": 86_400}
_ZONE_COLUMNS = [re.compile(f"(.+ )?({key})") for key in statements.ZONE_KEYS]
_OFFSET = r":\d\d[\d.,]* ?(?:[AP]M )?(?:UTC|GMT)?([-+]\d\d(?::?\d\d)?|Z)"
_START = "--start '2024-03-01 08:00'"


class Clock:
    """Reads the batches of one table, in order."""

    def __init__(self, table: Table, choices: Choices, habits: Habits) -> None:
        self._choices = choices
        self.notes: list[str] = []
        self.columns = _find_columns(table, choices, habits)
        self.sample = sample = table.sample(self.columns).select(table.names)
        self.parts = Parts(sample.select(self.columns), habits) if self.columns else None
        self._start: str | None = None
        self._step = self._cycle = self._last = 0
        self.turns = 0
        """How often the times have gone round, in a file that lacks the date or the year."""
        self.marks: str | None = None
        """A column that gives each row's zone."""
        self.twin: str | None = None
        """A column that has the same times since 1970, and so needs no zone."""
        self._heads = " ".join(f"{name} {table.units.get(name, '')}" for name in self.columns)
        self._complete(table, habits)
        if self._start:
            choices = replace(choices, time_format=None)
        if order := statements.DATE_ORDER.search(" ".join([self._heads, *table.lines])):
            habits.day_first = bool(order[1])
        stamps = self.stamps(sample)
        whole = map(self.stamps, table.batches(self.columns or table.names[:1]))
        self._reader = times.TimeReader(chain([stamps], whole), choices, habits)
        self.notes += filter(None, [self._reader.said])
        if len(self.columns) == 1 and choices.time and not times.has_clock(stamps):
            for name in [column.name for column in sample if times.holds_clocks(column)][:1]:
                self.notes.append(f"without the time of day (add --time {name!r})")
        self.zone, self.why = habits.timezone, ""
        rows = self._reader.read(stamps)
        if not rows["time"].count():
            raise self.unreadable(next(iter(stamps.drop_nulls()), ""))
        days = (rows["time"] % DAY == 0).all()
        days = days and not self._step and ":" not in str(stamps.drop_nulls()[0])
        if rows.drop_nulls()["local"].any() and not days and not choices.start:
            if self.zone == "UTC" and habits.stated_zones and not (choices.timezone or habits.time):
                self.twin = _epoch_twin(sample, rows["time"], self.columns)
            if not self.twin:
                self._choose_zone(table, habits)
        habits.offsets = sorted({*habits.offsets, *self._offsets(stamps.filter(~rows["local"]))})

    def _offsets(self, stamps: pl.Series) -> set[int]:
        """Those that the sample's times bear, in seconds."""
        marks = self.sample[self.marks] if self.marks else stamps.cast(str).str.extract(_OFFSET)
        texts = words.as_text(marks).drop_nulls().unique().head(50).replace("Z", "UTC")
        said = (stated.zone or "" for stated in map(statements.zone_from, texts) if stated)
        return {zones.offset(zone) // 10**6 for zone in said if zones.is_fixed(zone)}

    def stamps(self, batch: pl.DataFrame, years: pl.Series | int = 0) -> pl.Series:
        if self._step or not self.parts:
            return pl.repeat(self._start, len(batch), eager=True)
        text = self.parts.text(batch)
        if self._cycle > DAY:
            return with_year(text, years + (self._choices.year or 0))
        if self._cycle:
            return f"{self._start} " + respelt(words.as_text(text)).str.replace(CLOCK_ALONE, "${1}")
        return text

    def read(self, batch: pl.DataFrame, seen: int) -> pl.DataFrame:
        """``time``, null if there is none; ``local``; and ``later``, to add once it is in UTC."""
        rows = self._reader.read(self.stamps(batch))
        if self._cycle:
            rows = self._unwound(rows, batch, seen)
        if self.marks:
            rows = self._marked(rows, words.as_text(batch[self.marks]))
        if not self.parts:
            later = pl.int_range(seen, seen + len(batch), eager=True) * self._step
        elif self._step:
            later = times.as_numbers(batch[self.columns[0]]) * self._step
        elif (finer := self.parts.later(batch)) is None:
            return rows
        else:
            later = finer
        later = later.cast(pl.Float64).round().cast(pl.Int64, strict=False)
        known = pl.col("later").abs() < 100 * 365 * DAY
        return rows.with_columns(later=later).with_columns(time=pl.when(known).then("time"))

    def unreadable(self, example: object) -> SsdError:
        if not example:
            return SsdError(f"{listing(self.columns)} is empty. Name another column with --time.")
        if self._start and not self._cycle:
            return SsdError(f"the start {self._start!r} is not a date and time. Give {_START}.")
        return SsdError(
            f"{listing(self.columns)} holds times that cannot be read, such as {example!r}. Check "
            "--time, or give a --time-format such as '%d.%m.%Y %H:%M', or s for seconds since 1970."
        )

    def _complete(self, table: Table, habits: Habits) -> None:
        """Find out what the columns leave unsaid: the year, the day, or the start and the step."""
        choices = self._choices
        cells = self.parts.text(self.sample) if self.parts else None
        first = "" if cells is None else next(iter(words.first_texts(cells)), "")
        name = listing(self.columns)
        if cells is not None and (choices.time_format or times.fits(habits.time_format, cells)):
            if choices.start:
                raise SsdError("--start goes with --step, and not with a --time-format.")
            return
        start = choices.start or statements.stated_start(table.lines)
        if lacks_year(first):
            if not choices.year:
                raise SsdError(
                    f"its times, such as {first!r}, have no year. Give that of the first row, "
                    "as in --year 2024."
                )
            self._cycle = 365 * DAY
            self.notes.append(f"from the year {choices.year}")
            return
        if cells is None:
            if not (start and habits.step):
                raise SsdError(
                    f"no column holds times that can be read ({words.first_cells(self.sample)}). "
                    "If the rows are evenly spaced, give the first one's time and the step, as in "
                    f"{_START} --step 10s. Otherwise name the column with --time, and give a "
                    "--time-format such as '%d.%m.%Y %H:%M'."
                )
            self._step = round(habits.step * 1e6)
            self.notes.append(f"a row every {timedelta(seconds=habits.step)}")
        elif times.holds_clocks(cells):
            if not start:
                raise SsdError(
                    f"{name} holds times of day, such as {first!r}, and no column the date. "
                    "Give that of the first row, as in --start 2024-03-01."
                )
            self._cycle, start = DAY, re.sub(r"[ T]\d\d?:.*", "", start)
        elif _counts(cells) and (choices.start or not times.numeric_format(cells.name, cells)):
            if not start:
                raise SsdError(
                    f"{name} seems to count from the start of a recording. Give the time of its "
                    f"zero, as in {_START}, and if it does not count seconds, what it counts, as "
                    "in --step 1ms. For seconds since 1970, give --time-format s."
                )
            last = "".join(re.findall(r"[^\W_]+", self._heads.lower())[-1:])
            said = next((size for unit, size in _UNITS.items() if re.fullmatch(unit, last)), None)
            unit = choices.step or said or habits.step or 1
            self._step = round(unit * 1e6)
            self.notes.append(f"in units of {unit:g} s (--step sets another)")
        else:
            return
        self._start = start
        self.notes.append(f"from {start}" + " as the file states" * (not choices.start))

    def _unwound(self, rows: pl.DataFrame, batch: pl.DataFrame, seen: int) -> pl.DataFrame:
        """A long step back in times without a day, or a year, is a step into the next."""
        time = rows["time"].fill_null(strategy="forward")
        if not seen:
            self.turns, self._last = 0, next(iter(time.drop_nulls()), 0)
        time = time.fill_null(self._last)
        back = time - time.shift(fill_value=self._last) < -self._cycle // 2
        turns = back.cast(pl.Int64).cum_sum() + self.turns
        self.turns, self._last = turns[-1], time[-1]
        if self._cycle == DAY:
            return rows.with_columns(pl.col("time") + turns * DAY)
        return self._reader.read(self.stamps(batch, turns)) if self.turns else rows

    def _choose_zone(self, table: Table, habits: Habits) -> None:
        """The flag overrules the file, and then the file overrules the zone of earlier files."""
        stated, marks = statements.zone_in(self._heads, any_case=True), None
        if not stated:
            stated, marks = self._zone_column()
        stated = stated or statements.stated_zone(table.lines)
        if not stated or (stated.zone == self.zone and not marks):
            self.why = ", as the file states" * bool(stated)
            return
        usual = stated.abbreviations and zones.uses(self.zone, *stated.abbreviations)
        own = marks and (stated.abbreviations or self.sample[marks].drop_nulls().n_unique() > 1)
        if marks and habits.stated_zones and (own or not self._choices.timezone):
            self.marks = marks
            self.notes.append(f"in the zones of {marks!r}")
        elif usual:
            self.why = f", for the file's {stated.text}"
        elif self._choices.timezone or not habits.stated_zones:
            self.why = f", though the file states {stated.text}"
            if not self._choices.timezone:
                self.why += " (like the earlier files; --timezone sets another zone)"
            habits.stated_zones = False
        elif stated.zone:
            self.zone, self.why = stated.zone, f", as the file states {stated.text!r}"
        else:
            raise SsdError(f"it states its zone as {stated.text!r}. {_which(stated)}")

    def _zone_column(self) -> tuple[statements.Stated | None, str | None]:
        """What a column of zones says, and its name if each row must be read by its own."""
        names = [n for key in _ZONE_COLUMNS for n in self.sample.columns if words.says(key, n)]
        for name in names:
            texts = words.as_text(self.sample[name]).drop_nulls().unique(maintain_order=True)
            said = [stated for text in texts.head(50) if (stated := statements.zone_from(text))]
            if said and all(s.abbreviations or zones.is_fixed(s.zone) for s in said):
                return said[0], name
            if said:
                several = statements.Stated(listing(texts, 3), None)
                return said[0] if len(said) == 1 else several, None
        return None, None

    def _marked(self, rows: pl.DataFrame, marks: pl.Series) -> pl.DataFrame:
        offsets = {}
        for mark in marks.filter(rows["time"].is_not_null()).drop_nulls().unique():
            stated = statements.zone_from(mark)
            if stated and stated.abbreviations:
                offsets[mark] = self._reader.offset(mark, rows["time"].filter(marks == mark))
            elif stated and stated.zone and zones.is_fixed(stated.zone):
                offsets[mark] = zones.offset(stated.zone)
            else:
                raise SsdError(f"{mark!r} in {self.marks!r} is not a zone. Give --timezone.")
        own = marks.replace_strict(offsets, default=None, return_dtype=pl.Int64)
        shift, time, local = pl.when("local").then(own), pl.col("time"), pl.col("local")
        return rows.with_columns(time - shift.fill_null(0), local & shift.is_null())


def open_clock(table: Table, choices: Choices, habits: Habits) -> Clock:
    clock = Clock(table, choices, habits)
    return Clock(table, replace(choices, time=(clock.twin,)), habits) if clock.twin else clock


def _epoch_twin(sample: pl.DataFrame, local: pl.Series, taken: list[str]) -> str | None:
    for name in sample.columns:
        named = name not in taken and words.says(words.TIME, name)
        if named and (unit := times.numeric_format(name, sample[name])) in ("s", "ms"):
            apart = times.read_as(sample[name], unit)["time"] - local
            if not apart.has_nulls() and ((apart.abs() < DAY) & (apart % (DAY // 96) == 0)).all():
                return name
    return None


def _find_columns(table: Table, choices: Choices, habits: Habits) -> list[str]:
    """The columns of times, else one of times of day or of elapsed time, else none."""
    head = table.head.select(table.names)
    try:
        return find_time(head, choices, habits)
    except Untimed:
        clocks = [column.name for column in head if times.holds_clocks(column)]
        named = [name for name in table.names if words.says(_ELAPSED, name)]
        few = len(head) / 20
        rising = [n for n in named if (times.as_numbers(head[n]).diff() < 0).sum() <= few]
        plain = [name for name in table.names if words.says(words.PLAIN_TIME, name)]
        plain = [name for name in plain if not _counts(head[name])]  # In an unknown format.
        return (clocks or plain or [n for n in rising if _counts(head[n])])[:1]


def _counts(cells: pl.Series) -> bool:
    return not cells.dtype.is_temporal() and 2 * times.as_numbers(cells).count() > cells.count()


def _which(stated: statements.Stated) -> str:
    if len(stated.abbreviations) != 1:
        return "Give a place or an offset, as in --timezone Europe/Oslo or --timezone +01:00."
    places = zones.places_of(stated.abbreviations[0])
    options = " or ".join(f"--timezone {place}" for place in places)
    winter = zones.abbreviations(places[0])[zones.english(stated.abbreviations[0])]
    return (
        f"Give {options} if the times follow the clocks there, "
        f"or --timezone {zones.as_offset(winter)} if they keep one offset all year."
    )
