"""A table, view or query in PostgreSQL or TimescaleDB. Each hour is a piece.

The server counts and hashes the rows of each hour, and only hours that differ are fetched.
"""

import re
from bisect import bisect_left
from collections.abc import Generator, Iterable, Iterator, Mapping
from datetime import datetime
from functools import partial
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.addresses import resolve_postgres, split_secrets
from ssd_dagster._config.calendar import DAY, HOUR
from ssd_dagster._config.source import columns_of
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source.copy.copied import Copied, Sample, Visit
from ssd_dagster._source.copy.tables import Change, Fetched
from ssd_dagster._source.layout import Layout
from ssd_dagster._source.origin import Part
from ssd_dagster._source.parquet import one_file
from ssd_dagster._source.postgres_session import REPLACED, Session, open_session
from ssd_dagster._source.query import bare
from ssd_dagster._source.types import TIMES, ZONED
from ssd_dagster._sql import identifier, literal

_STEP_CELLS = 5_000_000
"""About how many values one statement covers, so that none takes long on a big table."""
_LONGEST_STEP = 366 * 24
_SAMPLE_CELLS = 200_000
_EARLIEST, _LATEST = -100_000 * DAY, 100_000 * DAY
"""Around all the years that partitions may cover."""
_TABLES = r"""
    SELECT nspname::text, relname::text, pg_table_is_visible(own.oid),
           NOT relispartition AND bool_or(typcategory = 'D') AND bool_or(typcategory = 'N')
    FROM pg_class AS own JOIN pg_namespace AS space ON space.oid = relnamespace
    JOIN pg_attribute ON attrelid = own.oid AND attnum > 0 JOIN pg_type ON pg_type.oid = atttypid
    WHERE relkind IN ('r', 'p', 'v', 'm', 'f')
      AND nspname !~ '^(pg_|information_schema$|_?timescaledb_)'
    GROUP BY own.oid, nspname, relname, relispartition ORDER BY 1, 2"""
"""Schema, name, whether it needs no schema, and whether it may hold readings."""
_COLUMNS = """
    SELECT attname::text, has_column_privilege(attrelid, attnum, 'SELECT') FROM pg_attribute
    WHERE attrelid = {}::regclass AND attnum > 0 AND NOT attisdropped ORDER BY attnum"""


class _Step(NamedTuple):
    """What one snapshot showed of the hours before ``stop``."""

    counts: dict[int, int]
    tokens: dict[int, str]
    """Of the hours that were fetched."""
    stop: int
    hidden: bool


class _Hours:
    """The statements about a relation's hours, which are numbered from 1970 on its own clock."""

    def __init__(self, relation: str, types: dict[str, str], config: Config) -> None:
        Layout([Part("", types)], config)  # It refuses the columns that it could not read.
        source, spelled = config.source, {name.lower(): name for name in types}
        own = {
            name: name if name in types else spelled[name.lower()] for name in columns_of(source)
        }
        self.relation, self._name = relation, identifier(source.time)
        self._time, self._kind = identifier(own[source.time]), types[own[source.time]]
        self._hour = _hour_of(self._time)
        self._values = [_as_number(own[name], types[own[name]]) for name in source.value_columns]
        self._series = [f"{identifier(own[source.series])}::text"] if source.series else []
        self._names = list(own)
        self.margin = 0 if self._kind in ZONED else DAY
        """How far the column's clock may be from UTC."""

    def next_with_rows(self, first: int, stop: int) -> str:
        hour = _hour_of(f"min({self._time})")
        return f"SELECT {hour} FROM {self.relation} WHERE {self._within(first, stop)}"

    def summary(self, first: int, stop: int) -> str:
        """Each hour with its number of rows and its token."""
        seed = f"hashfloat8extended(date_part('epoch', {self._time}), {self.margin})"
        for series in self._series:
            seed = f"""hash_array_extended(ARRAY[{series} COLLATE "C", ''], {seed})"""
        # The hash of a zero is its seed, and that of a null is zero. With a one among the values,
        # the time and the series always count.
        row = f"hash_array_extended(ARRAY[{', '.join(self._values)}, 1], {seed})"
        return f"""SELECT {self._hour}, count(*), count(*) || ':' || sum({row})
                   FROM {self.relation} WHERE {self._within(first, stop)} GROUP BY 1"""

    def rows(self, spans: Iterable[tuple[int, int]]) -> str:
        columns = zip((self._time, *self._series, *self._values), self._names, strict=True)
        picks = ", ".join(f"{column} AS {identifier(name)}" for column, name in columns)
        within = " OR ".join(self._within(*span) for span in spans)
        return f"SELECT {picks} FROM {self.relation} WHERE {within}"

    def fetched(self, file: Path) -> Fetched:
        return Fetched(one_file(file), f"floor(epoch_us(readings.{self._name}) / {HOUR})::BIGINT")

    def _within(self, first: int, stop: int) -> str:
        """Constants on the bare column, so that the server uses an index and skips chunks."""
        kind, offset = ("timestamp", "") if self.margin else ("timestamptz", "+00")
        low, high = (datetime(1970, 1, 1) + hour * HOUR * MICROSECOND for hour in (first, stop))
        return f"{self._time} >= {kind} '{low}{offset}' AND {self._time} < {kind} '{high}{offset}'"


class Postgres(Copied):
    extra, module = "postgres", "adbc_driver_postgresql"
    queries_itself = True

    @property
    def label(self) -> str:
        url = str(self.config.source.postgres)
        return split_secrets(url)[0] if "://" in url else f"the database in {url}"

    def secrets(self) -> Iterable[str]:
        return resolve_postgres(str(self.config.source.postgres))[1].values()

    def advice(self, problem: str) -> str:
        if re.search("authentication failed|no password", problem):
            return "Check the user, and set PGPASSWORD to the password."
        if REPLACED in problem:
            return "Run again when the loader has finished."
        if "invalid byte sequence" in problem:
            return (
                "The database does not know the encoding of its text. Name it in source.query, as "
                "in convert_from(convert(convert_to(tag, 'SQL_ASCII'), 'LATIN1', 'UTF8'), "
                "'SQL_ASCII')."
            )
        if "ERROR:" in problem and "terminating" not in problem:
            return (
                f"Check source.{'query' if self.config.source.query else 'table'} and its grants."
            )
        return "Check the address, the server and the network."

    def changes(
        self, visit: Visit, held: Mapping[int, str], start: int, stop: int
    ) -> Generator[Change, None, None]:
        with open_session(self.config, visit) as session:
            hours = session.in_snapshot(lambda: self._hours(session))
            start, stop = max(start, _EARLIEST), min(stop, _LATEST)
            first, end = (start - hours.margin) // HOUR, -(-(stop + hours.margin) // HOUR)
            length, known, file = 24, sorted(held), visit.folder / "hours.parquet"
            while first < end:
                read = partial(_step, session, hours, held, range(first, end), length, file)
                counts, tokens, after, hidden = session.in_snapshot(read)
                if hidden:
                    raise self._hidden()
                had = known[bisect_left(known, first) : bisect_left(known, after)]
                yield Change(tokens, had - counts.keys(), [hours.fetched(file)] if tokens else [])
                if cells := sum(counts.values()) * len(self.config.source.value_columns):
                    length = min(max(length * _STEP_CELLS // cells, 1), 8 * length, _LONGEST_STEP)
                first = after

    def sample(self, visit: Visit, time: str | None) -> Sample:
        """The latest rows, among which are all the series that are still read."""
        file = visit.folder / "sample.parquet"

        def save(session: Session) -> tuple[str | None, bool]:
            relation, table = self._relation(session)
            saved = session.save(_latest(relation, session.types(relation), time), file)
            return table, not saved and session.is_hidden(relation)

        with open_session(self.config, visit) as session:
            table, hidden = session.in_snapshot(partial(save, session))
        if hidden:
            raise self._hidden()
        return Sample([one_file(file)], table)

    def _hidden(self) -> SsdError:
        return SsdError(
            f"Row-level security applies to the readings in {self.label}, and this user sees no "
            "row. Let the user read them with CREATE POLICY ... FOR SELECT, or connect as another "
            "user. Stored results are unchanged."
        )

    def _hours(self, session: Session) -> _Hours:
        relation, _ = self._relation(session)
        return _Hours(relation, session.types(relation), self.config)

    def _granted(self, session: Session, table: str) -> str:
        """The table without the columns that the user may not read."""
        columns = dict(session.rows(_COLUMNS.format(literal(table))))
        granted = [name for name, allowed in columns.items() if allowed]
        if len(granted) in (0, len(columns)):  # With none, the server says what is amiss.
            return table
        named = {name.lower() for name in columns_of(self.config.source)}
        lacking = named - {name.lower() for name in granted}
        if denied := [name for name in columns if name.lower() in lacking]:
            raise SsdError(
                f"The user may not read {listing(denied)} of {table} in {self.label}. Ask for "
                f"GRANT SELECT on that, or choose among the columns {listing(granted)}."
            )
        return f"(SELECT {', '.join(map(identifier, granted))} FROM {table}) AS readings"

    def _relation(self, session: Session) -> tuple[str, str | None]:
        """As it stands after FROM, and as the settings name it."""
        source = self.config.source
        if source.query:
            return f"(\n{bare(source.query)}\n) AS readings", None
        tables, fitting = {}, []
        for schema, table, visible, fits in session.rows(_TABLES):
            name = table if visible else f"{schema}.{table}"
            tables[name] = schema, table, visible
            fitting += [name] * fits
        if source.table is None and len(fitting) != 1:  # Only `ssd init` leaves it open.
            known = listing(fitting or tables)
            raise SsdError(f"Choose the table of readings with --table. There are: {known}.")
        wanted = source.table or fitting[0]
        for same in (str, str.lower):
            for name, (schema, table, visible) in tables.items():
                if same(wanted) in map(same, _spellings(schema, table, visible)):
                    return self._granted(session, identifier(schema, table)), name
        raise SsdError(
            f"{self.label} has no table {wanted!r}{suggest(wanted, tables)}. "
            f"Its tables are: {listing(tables)}."
        )


def _step(
    session: Session, hours: _Hours, held: Mapping[int, str], left: range, length: int, file: Path
) -> _Step:
    """Look at ``length`` of the hours that are ``left``, and save those that differ to ``file``.

    In one snapshot, the tokens are those of the very rows that are fetched.
    """
    stop = left[:length].stop
    found = sorted(session.rows(hours.summary(left.start, stop)))
    if not found and stop < left.stop:
        [(following,)] = session.rows(hours.next_with_rows(stop, left.stop))
        stop = left.stop if following is None else following
    counts = {hour: count for hour, count, _ in found}
    tokens = {hour: token for hour, _, token in found if held.get(hour) != token}
    if tokens:
        saved = session.save(hours.rows(_spans(counts, tokens)), file)
        _require_all(saved, sum(counts[hour] for hour in tokens))
    hidden = not found and stop == left.stop and session.is_hidden(hours.relation)
    return _Step(counts, tokens, stop, hidden)


def _latest(relation: str, types: dict[str, str], time: str | None) -> str:
    picks = (f"{_readable(name, kind)} AS {identifier(name)}" for name, kind in types.items())
    query = f"SELECT * FROM {relation}"
    if times := [name for name, kind in types.items() if kind in TIMES]:
        by = identifier(min(times, key=lambda name: name.lower() != str(time).lower()))
        query += f" WHERE isfinite({by}) ORDER BY {by} DESC"
    query += f" LIMIT {max(_SAMPLE_CELLS // len(types), 100)}"
    return f"SELECT {', '.join(picks)} FROM ({query}) AS latest"


def _spellings(schema: str, table: str, visible: bool) -> list[str]:
    schemas = [f"{schema}.", f"{identifier(schema)}."] + [""] * visible
    return [before + name for before in schemas for name in (table, identifier(table))]


def _hour_of(time: str) -> str:
    return f"floor(date_part('epoch', {time}) / 3600)::bigint"


def _readable(name: str, kind: str) -> str:
    """A column in a type that the driver gives as DuckDB's ``kind``."""
    column = identifier(name)
    if kind in TIMES:
        return f"CASE WHEN isfinite({column}) THEN {column} END"
    return column + {"DOUBLE": "::float8", "VARCHAR": "::text"}.get(kind, "")


def _as_number(name: str, kind: str) -> str:
    return f"{identifier(name)}{'::int' * (kind == 'BOOLEAN')}::float8"


def _spans(found: Iterable[int], due: Mapping[int, str]) -> Iterator[tuple[int, int]]:
    """The fewest spans that hold the hours that are ``due``, and no others that have rows."""
    for wanted, run in groupby(found, due.__contains__):
        if wanted:
            hours = list(run)
            yield hours[0], hours[-1] + 1


def _require_all(arrived: int, counted: int) -> None:
    if arrived != counted:
        raise ValueError(f"the server counted {counted:,} rows, but {arrived:,} arrived")
