"""A table, view or query in PostgreSQL or TimescaleDB. Each hour is a piece.

The server counts and hashes the rows of each hour, and only hours that differ are fetched.
"""

import re
from bisect import bisect_left
from collections.abc import Generator, Iterable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from itertools import groupby
from pathlib import Path
from typing import Any
from urllib.parse import quote, urlencode

from ssd_dagster._config import Config
from ssd_dagster._config.addresses import resolve_postgres, split_secrets
from ssd_dagster._config.calendar import DAY, HOUR
from ssd_dagster._config.source import columns_of
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source.copy.copied import Copied, Sample, Visit
from ssd_dagster._source.copy.spool import write_batches
from ssd_dagster._source.copy.tables import Change, Fetched
from ssd_dagster._source.layout import Layout
from ssd_dagster._source.origin import Part
from ssd_dagster._source.parquet import one_file
from ssd_dagster._source.query import bare
from ssd_dagster._source.types import TIMES, ZONED
from ssd_dagster._sql import identifier, literal

_TYPES = {
    "timestamp with time zone": ZONED[0],
    "timestamp without time zone": "TIMESTAMP",
    "date": "DATE",
    "boolean": "BOOLEAN",
    **dict.fromkeys(("smallint", "integer", "bigint"), "BIGINT"),
    **dict.fromkeys(("real", "double precision", "numeric"), "DOUBLE"),
}
"""DuckDB's name for each. All others are read as text."""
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


class _Session:
    """A connection, on which every statement is part of a read-only transaction."""

    def __init__(self, cursor: Any, config: Config, visit: Visit) -> None:
        self._cursor, self._config, self._beat = cursor, config, visit.beat

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """The settings are local to it, as a pooler needs."""
        wait = 2 * self._config.limits.source_wait // MICROSECOND // 1000
        self._run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        self._run("SET LOCAL standard_conforming_strings = on")
        self._run(f"SET LOCAL TimeZone = {literal(self._config.partitions.timezone)}")
        self._run(f"SET LOCAL statement_timeout = {min(wait, 2**31 - 1)}")  # Once we are gone.
        yield
        self._run("COMMIT")

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(zip(*(column.to_pylist() for column in self._table(query)), strict=True))

    def types(self, relation: str) -> dict[str, str]:
        """With coalesce, a domain gives the type that it is made from."""
        empty = f"(SELECT * FROM {relation} LIMIT 0)"
        names = self._table(empty).column_names
        kinds = ", ".join(f"pg_typeof(coalesce({identifier(name)}, NULL))::text" for name in names)
        [own] = self.rows(f"SELECT {kinds} FROM (SELECT) AS one LEFT JOIN {empty} AS t ON true")
        return {name: _TYPES.get(kind, "VARCHAR") for name, kind in zip(names, own, strict=True)}

    def save(self, query: str, file: Path) -> int:
        self._run("SET LOCAL statement_timeout = 0")  # A transfer may be slow while it goes on.
        self._cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": 2**21})
        self._cursor.execute(query)
        batches = self._cursor.fetch_record_batch()
        return write_batches(file, batches.schema, batches, self._beat)

    def _table(self, query: str) -> Any:
        self._run(query)
        return self._cursor.fetch_arrow_table()

    def _run(self, statement: str) -> None:
        self._beat()
        self._cursor.execute(statement)


class _Hours:
    """The statements about a relation's hours, which are numbered from 1970 on its own clock."""

    def __init__(self, relation: str, types: dict[str, str], config: Config) -> None:
        Layout([Part("", types)], config)  # It refuses the columns that it could not read.
        source, spelled = config.source, {name.lower(): name for name in types}
        own = {
            name: name if name in types else spelled[name.lower()] for name in columns_of(source)
        }
        self._relation, self._name = relation, identifier(source.time)
        self._time, self._kind = identifier(own[source.time]), types[own[source.time]]
        self._hour = _hour_of(self._time)
        self._values = [_as_number(own[name], types[own[name]]) for name in source.value_columns]
        self._series = [f"{identifier(own[source.series])}::text"] if source.series else []
        self._names = list(own)
        self.margin = 0 if self._kind in ZONED else DAY
        """How far the column's clock may be from UTC."""

    def next_with_rows(self, first: int, stop: int) -> str:
        hour = _hour_of(f"min({self._time})")
        return f"SELECT {hour} FROM {self._relation} WHERE {self._within(first, stop)}"

    def summary(self, first: int, stop: int) -> str:
        """Each hour with its number of rows and its token."""
        seed = f"hashfloat8extended(date_part('epoch', {self._time}), {self.margin})"
        for series in self._series:
            seed = f"""hash_array_extended(ARRAY[{series} COLLATE "C", ''], {seed})"""
        # The hash of a zero is its seed, and that of a null is zero. With a one among the values,
        # the time and the series always count.
        row = f"hash_array_extended(ARRAY[{', '.join(self._values)}, 1], {seed})"
        return f"""SELECT {self._hour}, count(*), count(*) || ':' || sum({row})
                   FROM {self._relation} WHERE {self._within(first, stop)} GROUP BY 1"""

    def rows(self, spans: Iterable[tuple[int, int]]) -> str:
        columns = zip((self._time, *self._series, *self._values), self._names, strict=True)
        picks = ", ".join(f"{column} AS {identifier(name)}" for column, name in columns)
        within = " OR ".join(self._within(*span) for span in spans)
        return f"SELECT {picks} FROM {self._relation} WHERE {within}"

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
        if "ERROR:" in problem and "terminating" not in problem:
            return (
                f"Check source.{'query' if self.config.source.query else 'table'} and its grants."
            )
        return "Check the address, the server and the network."

    def changes(
        self, visit: Visit, held: Mapping[int, str], start: int, stop: int
    ) -> Generator[Change, None, None]:
        with self._session(visit) as session:
            with session.snapshot():
                relation, _ = self._relation(session)
                hours = _Hours(relation, session.types(relation), self.config)
            start, stop = max(start, _EARLIEST), min(stop, _LATEST)
            first, end = (start - hours.margin) // HOUR, -(-(stop + hours.margin) // HOUR)
            step, known, file = 24, sorted(held), visit.folder / "hours.parquet"
            while first < end:
                after = min(first + step, end)
                # In one snapshot, the tokens are those of the very rows that are fetched.
                with session.snapshot():
                    found = sorted(session.rows(hours.summary(first, after)))
                    if not found and after < end:
                        [(after,)] = session.rows(hours.next_with_rows(after, end))
                        after = end if after is None else after
                    tokens = {hour: token for hour, _, token in found if held.get(hour) != token}
                    if tokens:
                        saved = session.save(hours.rows(_spans(found, tokens)), file)
                        _require_all(saved, sum(n for hour, n, _ in found if hour in tokens))
                had = known[bisect_left(known, first) : bisect_left(known, after)]
                gone = set(had) - {hour for hour, _, _ in found}
                yield Change(tokens, gone, [hours.fetched(file)] if tokens else [])
                if cells := sum(n for _, n, _ in found) * len(self.config.source.value_columns):
                    step = min(max(step * _STEP_CELLS // cells, 1), 8 * step, _LONGEST_STEP)
                first = after

    def sample(self, visit: Visit, time: str | None) -> Sample:
        """The latest rows, among which are all the series that are still read."""
        with self._session(visit) as session, session.snapshot():
            relation, table = self._relation(session)
            types = session.types(relation)
            picks = (
                f"{_readable(name, kind)} AS {identifier(name)}" for name, kind in types.items()
            )
            times = [name for name, kind in types.items() if kind in TIMES]
            query = f"SELECT * FROM {relation}"
            if times:
                by = identifier(min(times, key=lambda name: name.lower() != str(time).lower()))
                query += f" WHERE isfinite({by}) ORDER BY {by} DESC"
            file = visit.folder / "sample.parquet"
            query += f" LIMIT {max(_SAMPLE_CELLS // len(types), 100)}"
            session.save(f"SELECT {', '.join(picks)} FROM ({query}) AS latest", file)
        return Sample([one_file(file)], table)

    @contextmanager
    def _session(self, visit: Visit) -> Iterator[_Session]:
        from adbc_driver_postgresql import dbapi

        url, secrets = resolve_postgres(str(self.config.source.postgres))
        defaults = {"connect_timeout": "10", "application_name": "ssd-dagster"}
        options = {key: text for key, text in defaults.items() if f"{key}=" not in url} | secrets
        url += "?&"["?" in url] * bool(options) + urlencode(options, quote_via=quote)
        connection = dbapi.connect(url, autocommit=True)
        cursor = connection.cursor()
        try:
            yield _Session(cursor, self.config, visit)
        finally:
            for each in (cursor, connection):
                with suppress(dbapi.Error):  # The first error says more.
                    each.close()

    def _relation(self, session: _Session) -> tuple[str, str | None]:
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
                    return identifier(schema, table), name
        raise SsdError(
            f"{self.label} has no table {wanted!r}{suggest(wanted, tables)}. "
            f"Its tables are: {listing(tables)}."
        )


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


def _spans(found: list[tuple[Any, ...]], due: Mapping[int, str]) -> Iterator[tuple[int, int]]:
    """The fewest spans that hold the hours that are ``due``, and no others that have rows."""
    for wanted, run in groupby((hour for hour, _, _ in found), due.__contains__):
        if wanted:
            hours = list(run)
            yield hours[0], hours[-1] + 1


def _require_all(arrived: int, counted: int) -> None:
    if arrived != counted:
        raise ValueError(f"the server counted {counted:,} rows, but {arrived:,} arrived")
