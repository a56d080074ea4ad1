"""Reading whole files, batch by batch, into Parquet files of ``ts``, ``series`` and ``value``.

Nothing touches the database until every file has been read.
"""

import csv
import hashlib
import logging
import tempfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field
from pathlib import Path

import fastexcel
import polars as pl

from ssd_dagster._connection import first_line
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files import words, zones
from ssd_dagster._files.choices import Ambiguous, Choices, Habits
from ssd_dagster._files.columns import Roles, find_roles, find_time
from ssd_dagster._files.formats import open_tables
from ssd_dagster._files.numbers import NumberReader
from ssd_dagster._files.table import Table
from ssd_dagster._files.times import TimeReader, combine

log = logging.getLogger("ssd_dagster")

_BROKEN = (pl.exceptions.PolarsError, fastexcel.FastExcelError, csv.Error, zlib.error, EOFError)


@dataclass
class Staged:
    """One table's readings, and how it was understood."""

    path: Path
    sheet: str | None
    kind: str
    time: list[str]
    roles: Roles
    left_out: list[str]
    zone: str | None = None
    """Of the times without an offset, if there are any."""
    digest: str = ""
    parts: list[Path] = field(default_factory=list)
    names: dict[str, str] = field(default_factory=dict)
    """Each series in the parts, with the name under which it is stored."""
    span: tuple[int, int] = (2**63, -(2**63))
    rows: int = 0
    readings: int = 0
    missing: int = 0
    dropped: Counter[str] = field(default_factory=Counter)
    examples: dict[str, str] = field(default_factory=dict)
    words: Counter[str] = field(default_factory=Counter)
    notes: list[str] = field(default_factory=list)


def stage(paths: Sequence[Path], folder: Path, choices: Choices, habits: Habits) -> list[Staged]:
    """Read every file. One that is ambiguous is tried again after the others."""
    habits.adopt(choices)
    done: dict[Path, list[Staged]] = {}
    for last_try in (False, True):
        for path in paths:
            try:
                if path not in done:
                    done[path] = _stage_file(path, folder, choices, habits)
            except (SsdError, OSError, *_BROKEN) as error:
                if isinstance(error, Ambiguous) and not last_try:
                    continue
                why = str(error) if isinstance(error, SsdError) else f"{first_line(error)}."
                raise SsdError(f"Cannot load {path}: {why} Nothing was changed.") from None
    return [staged for path in dict.fromkeys(paths) for staged in done[path]]


def _stage_file(path: Path, folder: Path, choices: Choices, habits: Habits) -> list[Staged]:
    def attempt(careful: bool) -> list[Staged]:
        log.info("Reading %s", path.name)
        with tempfile.TemporaryDirectory(dir=folder) as copies:
            tables = open_tables(path, Path(copies), choices, habits, careful)
            return [_Stager(path, table, choices, habits).run(folder) for table in tables]

    try:
        tables = attempt(careful=False)
    except pl.exceptions.PolarsError:
        tables = attempt(careful=True)
    with path.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    for staged in tables:
        staged.digest = f"{digest} {staged.sheet or ''}".strip()
    return tables


class _Stager:
    def __init__(self, path: Path, table: Table, choices: Choices, habits: Habits) -> None:
        self._table, self._choices, self._zone = table, choices, habits.timezone
        if table.head.is_empty():
            raise SsdError("it has no rows.")
        time = find_time(table.head.select(table.names), choices, habits)
        sample = table.sample(time).select(table.names)
        stamps = combine(sample.select(time))
        self._times = TimeReader(stamps, lambda: map(combine, table.batches(time)), choices, habits)
        clock = self._times.read(stamps)["time"]
        if not clock.count():
            raise _unreadable(time, next(iter(stamps.drop_nulls()), ""))
        steps = clock.drop_nulls().diff()
        self._backwards = (steps < 0).sum() > (steps > 0).sum()
        sample = self._with_late_columns(sample.filter(clock.is_not_null()))
        self._roles = roles = find_roles(sample, time, choices, habits)
        self._texts = [name for name in roles.values if sample[name].dtype == pl.String]
        self._numbers = NumberReader(
            self._stacked(sample),
            lambda: map(self._stacked, table.batches(self._texts) if self._texts else ()),
            table.decimal,
            choices,
            habits,
        )
        self._suffixes = _suffixes(roles, habits)
        used = {*time, *roles.series, *roles.values}
        unused = [name for name in table.names if name not in used]
        left_out = [n for n in unused if not n.startswith("column ") or sample[n].count()]
        self._staged = Staged(path, table.sheet, table.kind, time, roles, left_out)
        self._unread = 0
        if 5 * sample.select(*time, *roles.series).n_unique() < 4 * len(sample):
            self._staged.notes.append("often repeated within a series (is --series missing?)")

    def run(self, folder: Path) -> Staged:
        table, staged = self._table, self._staged
        names = [*staged.time, *self._roles.series, *self._roles.values]
        names += filter(None, [table.overflow])
        undecided, seen = [], 0
        for batch in table.batches(names):
            rows = self._read(batch, seen)
            undecided.append(rows.filter(pl.col("ts").is_null()))
            self._write(rows.drop_nulls("ts"), folder)
            seen += len(batch)
            log.info("Reading %s", staged.path.name, extra={"progress": (seen, table.height)})
        if self._unread > max(3, staged.rows / 20):
            raise _unreadable(staged.time, staged.examples["with an unreadable time"])
        self._settle(pl.concat(undecided), folder)
        if not staged.readings:
            raise SsdError("it has no row with both a time and a series.")
        staged.words = self._numbers.words
        staged.notes += filter(None, [self._times.said])
        if self._texts and (self._numbers.mark == "," or table.decimal == ","):
            staged.kind += f", decimal {'comma' if self._numbers.mark == ',' else 'point'}"
        return staged

    def _with_late_columns(self, sample: pl.DataFrame) -> pl.DataFrame:
        """A column that is empty in the sample gets some of its cells from further down."""
        table = self._table
        empty = [name for name in table.names if not sample[name].count()]
        if not empty or table.height <= len(table.head):
            return sample
        for batch in table.batches(empty):
            for column in batch:
                if column.count() and not sample[column.name].count():
                    cells = column.drop_nulls().head(len(sample))
                    sample = sample.with_columns(
                        cells.extend_constant(None, len(sample) - len(cells))
                    )
        return sample

    def _stacked(self, batch: pl.DataFrame) -> pl.Series:
        return pl.concat([pl.Series(dtype=pl.String), *(batch[name] for name in self._texts)])

    def _read(self, batch: pl.DataFrame, seen: int) -> pl.DataFrame:
        """The batch in long form, without the rows that lack a time or a series."""
        staged = self._staged
        stamps = combine(batch.select(staged.time))
        rows = self._times.read(stamps).with_row_index("row", seen)
        kept = rows["time"].is_not_null()
        if not kept.all():
            self._drop_untimed(batch.filter(~kept), words.as_text(stamps.filter(~kept)))
        self._refuse_overflow(batch, kept)
        if self._roles.series:
            rows = rows.with_columns(series=self._series(batch))
            if nameless := int((kept & rows["series"].is_null()).sum()):
                staged.dropped["without a series"] += nameless
                kept &= rows["series"].is_not_null()
        if not kept.all():
            rows, batch = rows.filter(kept), batch.filter(kept)
        staged.rows += len(rows)
        if rows["local"].any():
            staged.zone = self._zone
        return self._long(zones.to_utc(rows, self._zone), batch)

    def _long(self, rows: pl.DataFrame, batch: pl.DataFrame) -> pl.DataFrame:
        order = self._texts + sorted(set(self._roles.values) - set(self._texts))
        values = [self._numbers.read(self._stacked(batch).rechunk())]
        values += [self._numbers.read(batch[name]) for name in order[len(self._texts) :]]
        suffixes = pl.Series([self._suffixes[name] for name in order])
        series = suffixes.gather(pl.int_range(len(order) * len(rows), eager=True) // len(rows))
        rows = pl.concat([rows] * len(order), rechunk=True)
        if self._roles.series:
            series = rows["series"] + series if any(suffixes) else rows["series"]
        return rows.with_columns(series=series, value=pl.concat(values))

    def _series(self, batch: pl.DataFrame) -> pl.Series:
        parts = []
        for name in self._roles.series:
            text = batch[name] if batch[name].dtype == pl.String else words.as_text(batch[name])
            tidied = {raw: words.tidy(raw) or None for raw in text.drop_nulls().unique()}
            untidy = {raw: name for raw, name in tidied.items() if raw != name}
            parts.append(text.replace(untidy) if untidy else text)
        if len(parts) == 1:
            return parts[0]
        joined = pl.concat_str(parts, separator="/", ignore_nulls=True)
        return pl.select(joined.replace("", None)).to_series()

    def _drop_untimed(self, batch: pl.DataFrame, stamps: pl.Series) -> None:
        staged = self._staged
        filled = pl.select(pl.any_horizontal(words.as_text(c).is_not_null() for c in batch))
        if untimed := int((filled.to_series() & stamps.is_null()).sum()):
            staged.dropped["without a time"] += untimed
        if len(unread := stamps.drop_nulls()):
            staged.dropped["with an unreadable time"] += len(unread)
            dated = unread.filter(unread.str.contains(r"\d"))  # Not totals, units or headers.
            self._unread += len(dated)
            if len(dated) or "with an unreadable time" not in staged.examples:
                staged.examples["with an unreadable time"] = (dated if len(dated) else unread)[0]

    def _refuse_overflow(self, batch: pl.DataFrame, timed: pl.Series) -> None:
        overflow = self._table.overflow
        if overflow and batch[overflow].count():
            long = batch.filter(timed & words.as_text(batch[overflow]).is_not_null())
            if not long.is_empty():
                raise SsdError(
                    f"the row at {long.item(0, 0)!r} has more cells than the header has names "
                    f"({long[overflow][0]!r} is left over). If a name or a number holds the "
                    "separator, export the file with quotes or with another separator."
                )

    def _settle(self, rows: pl.DataFrame, folder: Path) -> None:
        if rows.is_empty():
            return
        settled = zones.settle(rows, self._zone, self._backwards, self._choices.repeated_hour)
        repeated = settled["row"].n_unique()
        if skipped := rows["row"].n_unique() - repeated:
            self._staged.dropped["empty, in an hour that the clocks skipped"] += skipped
            self._staged.rows -= skipped
        if repeated:
            self._staged.notes.append(f"{words.counted(repeated, 'row')} in a repeated hour")
        self._write(settled, folder)

    def _write(self, rows: pl.DataFrame, folder: Path) -> None:
        if rows.is_empty():
            return
        staged = self._staged
        staged.parts.append(Path(tempfile.mkdtemp(dir=folder)) / "readings.parquet")
        rows.select("ts", "series", "value").write_parquet(staged.parts[-1], compression="lz4")
        staged.names |= {name: name for name in rows["series"].unique().sort()}
        first, last = rows.select(first=pl.min("ts"), last=pl.max("ts")).row(0)
        staged.span = min(first, staged.span[0]), max(last, staged.span[1])
        staged.readings += len(rows)
        staged.missing += rows["value"].null_count()


def _suffixes(roles: Roles, habits: Habits) -> dict[str, str]:
    """What each value column adds to a series' name, the same in every file."""
    if not roles.series:
        return {name: name for name in roles.values}
    alone = len(roles.values) == 1
    if habits.measure is None:
        habits.measure = roles.values[0].casefold() if alone else ""
    plain = alone and words.says(words.VALUE, roles.values[0])
    return {n: "" if plain or n.casefold() == habits.measure else f"/{n}" for n in roles.values}


def _unreadable(time: list[str], example: object) -> SsdError:
    return SsdError(
        f"{listing(time)} holds times that cannot be read, such as {example!r}. Check --time, or "
        "give a --time-format such as '%d.%m.%Y %H:%M', or s for seconds since 1970."
    )
