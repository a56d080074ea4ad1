"""Reading whole files, batch by batch, into Parquet files of ``ts``, ``series`` and ``value``.

Nothing touches the database until every file has been read.
"""

import csv
import hashlib
import tempfile
import zipfile
import zlib
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import fastexcel
import polars as pl

from ssd_dagster._connection import first_line, log
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import words, zones
from ssd_dagster._files.choices import Ambiguous, Choices, Habits
from ssd_dagster._files.columns.clock import open_clock
from ssd_dagster._files.columns.roles import Roles
from ssd_dagster._files.columns.sense import refuse_shared_times
from ssd_dagster._files.columns.values import Values
from ssd_dagster._files.formats import archives
from ssd_dagster._files.formats.opening import open_tables, refuse_foreign
from ssd_dagster._files.table import Table
from ssd_dagster._files.tally import Tally

_BROKEN = (pl.exceptions.PolarsError, fastexcel.FastExcelError, csv.Error, EOFError)
_BROKEN_PACKING = (zlib.error, zipfile.BadZipFile, NotImplementedError)


@dataclass
class Staged:
    """One table's readings, and how it was understood."""

    path: Path
    """Of a file in an archive, as if that were a folder."""
    sheet: str | None
    kind: str
    time: list[str]
    roles: Roles
    left_out: dict[str, str]
    """Each with the reason, if it holds numbers."""
    zone: str | None = None
    """Of the times without an offset, if there are any."""
    why: str = ""
    """What decided the zone, if the file had a say."""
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
    blanked: Counter[str] = field(default_factory=Counter)
    """Numbers that were made missing, by reason."""
    notes: list[str] = field(default_factory=list)
    facts: dict[str, str] = field(default_factory=dict)


def stage(paths: Sequence[Path], folder: Path, choices: Choices, habits: Habits) -> list[Staged]:
    """Read every file. One that is ambiguous is tried again after the others."""
    habits.adopt(choices)
    done: dict[Path, list[Staged]] = {}
    for last_try in (False, True):
        for path in paths:
            try:
                if path not in done:
                    done[path] = _stage_any(path, folder, choices, habits)
            except (SsdError, OSError, *_BROKEN, *_BROKEN_PACKING) as error:
                if isinstance(error, Ambiguous) and not last_try:
                    continue
                why = str(error) if isinstance(error, SsdError) else f"{first_line(error)}."
                raise SsdError(f"Cannot load {path}: {why} Nothing was changed.") from None
    return [staged for path in dict.fromkeys(paths) for staged in done[path]]


def _stage_any(path: Path, folder: Path, choices: Choices, habits: Habits) -> list[Staged]:
    if not archives.is_archive(path):
        return _stage_file(path, path, folder, choices, habits)
    tables: list[Staged] = []
    copy, inner = folder / "member", replace(choices, member=())
    for name, rest in archives.unpack(path, copy, choices, habits):
        try:
            tables += _stage_file(copy, path / name.lstrip("/"), folder, inner, habits)
        except SsdError as error:
            raise type(error)(f"in its file {name!r}, {error}") from None
        tables[0].facts["not read"] = f"{listing(rest, 5)} (--member chooses)" * bool(rest)
    return tables


def _stage_file(
    content: Path, path: Path, folder: Path, choices: Choices, habits: Habits
) -> list[Staged]:
    def attempt(careful: bool) -> list[Staged]:
        log.info("Reading %s", path.name)
        with tempfile.TemporaryDirectory(dir=folder) as copies:
            tables = open_tables(content, Path(copies), choices, habits, careful)
            return [_Stager(path, table, choices, habits).run(folder) for table in tables]

    try:
        tables = attempt(careful=False)
    except SsdError:
        refuse_foreign(content)
        raise
    except pl.exceptions.PolarsError:
        tables = attempt(careful=True)
    with content.open("rb") as file:
        digest = hashlib.file_digest(file, "sha256").hexdigest()
    for staged in tables:
        staged.digest = f"{digest} {staged.sheet or ''}".strip()
    return tables


class _Stager:
    def __init__(self, path: Path, table: Table, choices: Choices, habits: Habits) -> None:
        self._table, self._choices, self._habits = table, choices, habits
        if table.head.is_empty():
            raise SsdError("it has no rows.")
        self._clock = clock = open_clock(table, choices, habits)
        rows = clock.read(clock.sample, 0)
        timed = rows["time"].is_not_null()
        instants = (rows["time"] + rows.get_column("later", default=0)).filter(timed)
        self._backwards = (instants.diff() < 0).sum() > (instants.diff() > 0).sum()
        sample = self._with_late_columns(clock.sample.filter(timed))
        self._values = values = Values(table, sample, clock.columns, instants, choices, habits)
        roles = values.roles
        self._staged = Staged(path, table.sheet, table.kind, clock.columns, roles, values.left_out)
        self._tally = Tally(table, clock, values.roles)
        series = values.series(sample) if values.roles.series else ""
        keyed = instants.to_frame("time").with_columns(series=pl.lit(series))
        refuse_shared_times(keyed, sample, clock.columns, values.roles.series, habits)
        if 5 * keyed.n_unique() < 4 * len(sample):
            self._staged.notes.append("often repeated within a series (is --series missing?)")
        spans = keyed.group_by("series").agg(first=pl.min("time"), last=pl.max("time"))
        if clock.turns and spans.select(pl.max("first") > pl.min("last")).item():
            raise SsdError("its times lack the day or the year. Sort its rows by time.")

    def run(self, folder: Path) -> Staged:
        table, staged, clock, values = self._table, self._staged, self._clock, self._values
        # Another table may have its readings in any column of text.
        texts = [name for name, kind in table.head.schema.items() if kind == pl.String]
        names = [*clock.columns, *filter(None, [clock.marks]), *values.needs, *texts]
        undecided, seen = [], 0
        for batch in table.batches(list(dict.fromkeys(names))):
            rows = self._read(batch, seen)
            undecided.append(rows.filter(pl.col("ts").is_null()))
            self._write(rows.drop_nulls("ts"), folder)
            seen += len(batch)
            log.info("Reading %s", staged.path.name, extra={"progress": (seen, table.height)})
        self._tally.refuse_losses(staged.rows)
        if len(rows := pl.concat(undecided)):
            self._settle(rows, folder)
        if not staged.readings:
            raise SsdError("it has no row with both a time and a series.")
        if not self._habits.no_series:
            self._tally.refuse_rival_blocks(staged.parts, staged.readings)
        staged.dropped, staged.examples = self._tally.dropped, self._tally.examples
        staged.words, staged.blanked = values.numbers.words, values.blanked
        staged.notes += clock.notes
        staged.facts, staged.why = values.notes(), clock.why
        if values.texts and "," in (values.numbers.mark, table.decimal):
            staged.kind += f", decimal {'comma' if values.numbers.mark == ',' else 'point'}"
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
                    cells = cells.extend_constant(None, len(sample) - len(cells))
                    sample = sample.with_columns(cells)
        return sample

    def _read(self, batch: pl.DataFrame, seen: int) -> pl.DataFrame:
        """The batch in long form, without the rows that lack a time or a series."""
        staged, clock = self._staged, self._clock
        rows = clock.read(batch, seen).with_row_index("row", seen)
        kept = rows["time"].is_not_null()
        rows = rows.with_columns(block=self._tally.blocks(batch, kept))
        if staged.roles.series:
            rows = rows.with_columns(series=self._values.series(batch))
            nameless = kept & rows["series"].is_null()
            self._tally.drop("without a series", rows["series"].filter(nameless))
            kept &= ~nameless
        if not kept.all():
            rows, batch = rows.filter(kept), batch.filter(kept)
        staged.rows += len(rows)
        if rows["local"].any():
            staged.zone = clock.zone
        return self._values.long(zones.to_utc(rows, clock.zone), batch)

    def _settle(self, rows: pl.DataFrame, folder: Path) -> None:
        settled = zones.settle(rows, self._clock.zone, self._backwards, self._choices.repeated_hour)
        repeated = settled["row"].n_unique()
        if skipped := rows["row"].n_unique() - repeated:
            self._tally.dropped["empty, in an hour that the clocks skipped"] += skipped
            self._staged.rows -= skipped
        if repeated:
            self._staged.notes.append(f"{words.counted(repeated, 'row')} in a repeated hour")
        self._write(settled, folder)

    def _write(self, rows: pl.DataFrame, folder: Path) -> None:
        if rows.is_empty():
            return
        staged = self._staged
        if "later" in rows.columns:
            rows = rows.with_columns(pl.col("ts") + pl.col("later"))
        staged.parts.append(Path(tempfile.mkdtemp(dir=folder)) / "readings.parquet")
        rows["ts", "series", "value", "block"].write_parquet(staged.parts[-1], compression="lz4")
        staged.names |= {name: name for name in rows["series"].unique().sort()}
        first, last = rows.select(first=pl.min("ts"), last=pl.max("ts")).row(0)
        staged.span = min(first, staged.span[0]), max(last, staged.span[1])
        staged.readings += len(rows)
        staged.missing += rows["value"].null_count()
