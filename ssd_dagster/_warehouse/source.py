"""The user's readings, long or wide, as rows of series, time and value. They are only read."""

import glob
import math
from bisect import bisect_right
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, offset_changes
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._sql import identifier, instant, literal
from ssd_dagster._warehouse.connection import Connection, connect, first_line, patiently, scratch

if TYPE_CHECKING:
    import polars as pl

NAMELESS = "(no name)"
"""The series of rows whose series column is NULL."""

_ZONED = ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ")
_NUMERIC = ("DOUBLE", "FLOAT", "DECIMAL", "BOOLEAN", "BIGNUM")


class Scope(NamedTuple):
    """Some of the series: the names in ``[low, high)``, or exactly ``names``."""

    low: str | None = None
    high: str | None = None
    names: tuple[str, ...] | None = None

    def holds(self, series: str) -> bool:
        if self.names is not None:
            return series in self.names
        return (self.low is None or self.low <= series) and (
            self.high is None or series < self.high
        )

    def condition(self, series: str) -> str:
        if self.names is not None:
            return f"{series} IN ({', '.join(map(literal, self.names))})"
        limits = ((">=", self.low), ("<", self.high))
        tests = [f"{series} {op} {literal(name)}" for op, name in limits if name is not None]
        return " AND ".join(tests) or "true"


class Fingerprint(NamedTuple):
    """What the source holds in one partition."""

    rows: int = 0
    hash: int = 0
    """The sum of the rows' hashes, so that their order does not matter."""
    series: int = 0
    """Roughly how many."""


@contextmanager
def open_source(config: Config) -> Iterator["Source"]:
    """The source on a read-only connection, checked to have the configured columns."""
    path = config.source.database or config.database
    opened = scratch() if config.source.parquet else connect(path, wait=config.limits.lock_wait)
    with opened as connection:
        try:
            yield Source(connection, config)
        except duckdb.Error as error:
            raise SsdError(f"Cannot read the source: {first_line(error)}.") from error


def attach_source(connection: Connection, config: Config) -> str | None:
    """Make a source in another DuckDB file visible on this connection, and return its alias."""
    path = config.source.database
    if path is None or path == config.database:
        return None
    alias = f"{config.name}_source"
    attach = f"ATTACH IF NOT EXISTS {literal(path)} AS {identifier(alias)} (READ_ONLY)"
    patiently(lambda: connection.execute(attach), path, config.limits.lock_wait)
    return alias


class Source:
    def __init__(self, connection: Connection, config: Config, catalog: str | None = None) -> None:
        self._connection = connection
        self._settings = source = config.source
        self._zone = ZoneInfo(config.partitions.timezone)
        if source.parquet:
            files = ", ".join(literal(_pattern(path)) for path in source.parquet)
            self._relation = f"read_parquet([{files}], union_by_name = true)"
        else:
            self._relation = self._find_table(config, catalog)
        described = connection.sql(f"DESCRIBE SELECT * FROM {self._relation}").fetchall()
        self._types = {row[0]: row[1] for row in described}
        self._time, self._time_type = self._column("time", source.time)
        if self._time_type != "DATE" and not self._time_type.startswith("TIMESTAMP"):
            raise self._wrong_type("time", source.time, "TIMESTAMPTZ, TIMESTAMP or DATE")
        self._values = {name: self._value(name) for name in source.value_columns}
        self._series = None
        if source.series:
            column = f'{self._column("series", source.series)[0]}::VARCHAR COLLATE "binary"'
            self._series = f"coalesce({column}, {literal(NAMELESS)})"

    def fingerprint(self, edges: Sequence[int]) -> list[Fingerprint]:
        """Count and fingerprint each partition, in one scan."""
        fingerprints = [Fingerprint()] * (len(edges) - 1)
        # Every edge is a whole number of slots from the first, so no slot straddles one.
        slot = math.gcd(*(edge - edges[0] for edge in edges))
        slots = self._scan(
            f"""SELECT (time - ({edges[0]})) // {slot}, count(*),
                       sum(hash(hash(series, time, value))), approx_count_distinct(series)
                FROM ({self._rows(edges[0], edges[-1])}) GROUP BY 1"""
        )
        for number, rows, hashes, series in slots:
            partition = bisect_right(edges, edges[0] + number * slot) - 1
            so_far = fingerprints[partition]
            total = (so_far.hash + int(hashes)) % 2**64
            fingerprints[partition] = Fingerprint(
                so_far.rows + rows, total, max(so_far.series, series)
            )
        return fingerprints

    def census(self, start: int, stop: int) -> list[tuple[str, int]]:
        """Each series with its number of rows, by name."""
        query = f"SELECT series, count(*) FROM ({self._rows(start, stop)}) GROUP BY 1"
        return sorted(self._scan(query))

    def read(self, start: int, stop: int, scope: Scope) -> "pl.DataFrame":
        """Columns ``series``, ``time`` (microseconds) and ``value``, in no order."""
        return self._connection.sql(self._rows(start, stop, scope)).pl()

    def count_all(self) -> int:
        """Every row, also those without a time or outside the partitions."""
        rows = self._scan(f"SELECT count(*) FROM {self._relation}")[0][0]
        return int(rows) * len(self._values)

    def samples_query(self, start: int) -> str:
        """The samples as detectors see them, from ``start`` on, for a view."""
        time = self._time
        if self._time_type not in _ZONED:
            time = f"timezone({literal(self._zone.key)}, {time}::TIMESTAMP)"
        merge = {"min": "min", "max": "max"}.get(self._settings.duplicates, "avg")
        return f"""SELECT series, time, {merge}(value) AS value FROM ({self._long(time, "true")})
                   WHERE isfinite(value) AND time >= {instant(start)} GROUP BY series, time"""

    def _scan(self, query: str) -> list[tuple[Any, ...]]:
        """A small answer from many rows. Left alone, DuckDB would keep all it reads in memory."""
        connection = self._connection
        [(limit, threads)] = connection.sql(
            "SELECT current_setting('memory_limit'), current_setting('threads')"
        ).fetchall()
        try:
            connection.execute(f"SET memory_limit = '{192 + 32 * threads}MiB'")
            return connection.sql(query).fetchall()
        except duckdb.OutOfMemoryException:
            pass  # The source is a view that needs more.
        finally:
            connection.execute(f"SET memory_limit = {literal(limit)}")
        return connection.sql(query).fetchall()

    def _rows(self, start: int, stop: int, scope: Scope = Scope()) -> str:  # noqa: B008
        # The bounds are put on the bare column, so that DuckDB skips blocks outside them.
        if self._time_type in _ZONED:
            time = f"epoch_us({self._time})"
            where = f"{self._time} >= {instant(start)} AND {self._time} < {instant(stop)}"
            return self._long(time, where, scope)
        changes = offset_changes(self._zone, start - 2 * DAY, stop + 2 * DAY)
        offsets = [offset for _, offset in changes]
        wall = f"epoch_us({self._time}::TIMESTAMP)"
        time = f"({wall} - {_offset_at(wall, changes)})"
        where = (
            f"{self._time} >= make_timestamp({start + min(offsets)}::BIGINT) AND "
            f"{self._time} < make_timestamp({stop + max(offsets)}::BIGINT)"
        )
        rows = self._long(time, where, scope)
        if len(changes) == 1:
            return rows
        return f"SELECT * FROM ({rows}) WHERE time >= {start} AND time < {stop}"

    def _long(self, time: str, where: str, scope: Scope = Scope()) -> str:  # noqa: B008
        if self._series:
            series, [value] = self._series, self._values.values()
            where += f" AND {scope.condition(series)}"
        else:
            names = list(filter(scope.holds, self._values))
            series = f"unnest([{', '.join(map(literal, names))}]::VARCHAR[])"
            value = f"unnest([{', '.join(self._values[name] for name in names)}]::DOUBLE[])"
        return (
            f"SELECT {series} AS series, {time} AS time, {value} AS value "
            f"FROM {self._relation} AS readings WHERE {where}"
        )

    def _find_table(self, config: Config, catalog: str | None) -> str:
        """A name with a dot is first tried whole, then as schema and table."""
        wanted = str(config.source.table)
        found = self._connection.sql(
            f"""SELECT table_schema, table_name FROM information_schema.tables
                WHERE table_catalog = {literal(catalog) if catalog else "current_database()"}
                ORDER BY table_schema = 'main', table_name"""
        ).fetchall()
        places = {f"{schema}.{table}": (schema, table) for schema, table in found}
        places |= {table: (schema, table) for schema, table in found if schema == "main"}
        for name, place in reversed(places.items()):
            if name.lower() == wanted.lower():
                parts = place[1:] if place[0] == "main" and not catalog else place
                return identifier(*filter(None, (catalog, *parts)))
        own = (config.name, config.store)
        known = [t if s == "main" else f"{s}.{t}" for s, t in reversed(found) if s not in own]
        raise SsdError(
            f"{config.source.database or config.database} has no table {wanted!r}"
            f"{suggest(wanted, known)}. Set source.table to one of its tables: {listing(known)}."
        )

    def _column(self, key: str, wanted: str) -> tuple[str, str]:
        for name, kind in self._types.items():
            if name.lower() == wanted.lower():
                return identifier("readings", name), kind
        raise SsdError(
            f"The source has no column {wanted!r}{suggest(wanted, self._types)}. "
            f"Set source.{key} to one of its columns: {listing(self._types)}."
        )

    def _value(self, name: str) -> str:
        key = "values" if self._settings.values else "value"
        column, kind = self._column(key, name)
        if kind.endswith("]") or not (
            kind.startswith(_NUMERIC) or kind.endswith(("INT", "INTEGER"))
        ):
            raise self._wrong_type(key, name, "a number")
        return f"{column}::DOUBLE"

    def _wrong_type(self, key: str, name: str, needed: str) -> SsdError:
        kind = self._column(key, name)[1]
        target = "TIMESTAMP" if key == "time" else "DOUBLE"
        return SsdError(
            f"The column {name!r} (source.{key}) is {kind}{' (text)' * (kind == 'VARCHAR')}, but "
            f"must be {needed}. Choose another, or point source.table at a view with "
            f"TRY_CAST({identifier(name)} AS {target})."
        )


def _pattern(path: Path) -> str:
    if path.is_dir():
        return glob.escape(str(path)) + "/**/*.parquet"
    return glob.escape(str(path)) if path.exists() else str(path)


def _offset_at(wall: str, changes: list[tuple[int, int]]) -> str:
    """The UTC offset of a wall-clock time, by bisection: many times quicker than ICU.

    As in DuckDB's own cast, a repeated time is the later one, and a skipped time is read
    with the offset from before the change.
    """
    if len(changes) == 1:
        return f"({changes[0][1]})"
    middle = len(changes) // 2
    before, after = _offset_at(wall, changes[:middle]), _offset_at(wall, changes[middle:])
    return f"(CASE WHEN {wall} < {sum(changes[middle])} THEN {before} ELSE {after} END)"
