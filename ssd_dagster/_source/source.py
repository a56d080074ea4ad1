"""The one interface to the readings. Instants are microseconds since 1970."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import duckdb

from ssd_dagster._config.calendar import DAY, Calendar
from ssd_dagster._source.layout import Layout
from ssd_dagster._source.origin import Origin
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._sql import literal
from ssd_dagster._warehouse.connection import Connection

if TYPE_CHECKING:
    import polars as pl

Answer = TypeVar("Answer")

_ROW_HASH = "hash(hash(series, time, value))"
_PAUSES = (0.05, 0.2, 0.5, 1.0)
"""Seconds between attempts to read files that a loader may be replacing."""
_YEAR = 365 * DAY
_FIRST_DAY, _LAST_DAY = -98_614 * DAY, 84_369 * DAY
"""Inside the years 1700 to 2200, which partitions may cover."""


class Fingerprint(NamedTuple):
    """What the source holds in one partition."""

    rows: int = 0
    hash: int = 0
    """The sum of the rows' hashes, so that their order does not matter."""
    series: int = 0
    """Roughly how many."""

    def plus(self, other: "Fingerprint") -> "Fingerprint":
        total = (self.hash + other.hash) % 2**64
        return Fingerprint(self.rows + other.rows, total, max(self.series, other.series))


class Source:
    """It puts its connection in the partitions' time zone, in which a user's view is read."""

    def __init__(self, connection: Connection, origin: Origin, beside_results: bool) -> None:
        self.connection, self._origin, self._beside_results = connection, origin, beside_results
        self._config = origin.config
        self._set_zone(self._config.partitions.timezone)

    def fingerprint(self, edges: Sequence[int], but: str | None = None) -> list[Fingerprint]:
        """Count and fingerprint each partition in one scan, perhaps leaving out one series."""
        others = "true" if but is None else f"series != {literal(but)}"
        fingerprints = [Fingerprint()] * (len(edges) - 1)
        # Every edge is a whole number of slots from the first, so no slot straddles one.
        slot = math.gcd(*(edge - edges[0] for edge in edges))
        slots = self._scan(
            lambda: (
                f"""SELECT (time - ({edges[0]})) // {slot}, count(*), sum({_ROW_HASH}),
                           approx_count_distinct(series)
                    FROM ({self._rows(edges[0], edges[-1])}) WHERE {others} GROUP BY 1"""
            )
        )
        for number, rows, hashes, series in slots:
            partition = bisect_right(edges, edges[0] + number * slot) - 1
            own = Fingerprint(rows, int(hashes), series)
            fingerprints[partition] = fingerprints[partition].plus(own)
        return fingerprints

    def census(self, start: int, stop: int) -> list[tuple[str, int]]:
        """Each series with its number of rows, by name."""
        query = "SELECT series, count(*) FROM ({}) GROUP BY 1"
        return sorted(self._scan(lambda: query.format(self._rows(start, stop))))

    def read(self, start: int, stop: int, scope: Scope) -> "pl.DataFrame":
        """The rows that are fingerprinted, in no order: ``series``, ``time``, ``value``, ``hash``.

        The source may change at any moment, so only their own hashes say what was read.
        """
        return self._frame(
            lambda: f"SELECT *, {_ROW_HASH} AS hash FROM ({self._rows(start, stop, scope)})"
        )

    def read_raw(self, start: int, stop: int) -> "pl.DataFrame":
        """The source's own rows as ``series``, ``time`` and ``value``, in no order."""
        return self._frame(lambda: self._layout.rows(start, stop))

    def count_all(self) -> int:
        """Every row, also those without a time or outside the partitions."""
        [(rows,)] = self._scan(lambda: f"SELECT count(*) FROM ({self._layout.rough_times()})")
        return int(rows) * len(self._config.source.value_columns)

    def samples(self, start: int, stop: int, scope: Scope = EVERY_SERIES) -> str:
        """A query for the samples as detectors see them: ``series``, ``time`` and ``value``."""
        return self._merged(self._rows(start, stop, scope))

    def usable_rows(self) -> str:
        """A query for estimates: the finite readings of named series, at whatever time.

        Duplicates are not merged, which would hold every row in memory.
        """
        [(first, last)] = self._scan(
            lambda: (
                f"""SELECT min(time), max(time) FROM ({self._layout.rough_times()})
                    WHERE time BETWEEN {_FIRST_DAY} AND {_LAST_DAY}"""
            )
        )
        rows = self._layout.rows((first or 0) - DAY, (last or 0) + DAY)
        return f"FROM ({rows}) WHERE isfinite(value) AND series != ''"

    def samples_view(self, calendar: Calendar) -> str:
        """As ``samples``, but with ``time`` as TIMESTAMPTZ, and for rows yet to come as well."""
        foreseen = (calendar.edges[-1] // _YEAR + 2) * _YEAR
        layout = self._patiently(lambda: self._laid_out(lasting=True))
        return self._merged(layout.rows_from(calendar.edges[0], foreseen))

    def depends_on_zone(self) -> bool:
        """Whether the source is a view whose rows change with the connection's time zone."""
        heads = []
        for zone in ("Pacific/Chatham", self._config.partitions.timezone):
            self._set_zone(zone)
            heads.append(self._scan(lambda: f"FROM ({self._layout.rough_times()}) LIMIT 100"))
        return heads[0] != heads[1]

    @cached_property
    def _layout(self) -> Layout:
        return self._laid_out(lasting=False)

    def _laid_out(self, lasting: bool) -> Layout:
        parts = self._origin.parts(self.connection, self._beside_results, lasting)
        return Layout(parts, self._config)

    def _rows(self, start: int, stop: int, scope: Scope = EVERY_SERIES) -> str:
        return self._layout.rows(start, stop, scope)

    def _merged(self, rows: str) -> str:
        merge = {"min": "min(value)", "max": "max(value)"}.get(
            self._config.source.duplicates, "least(greatest(avg(value), min(value)), max(value))"
        )
        return f"""SELECT series, time, {merge} AS value FROM ({rows})
                   WHERE isfinite(value) GROUP BY series, time"""

    def _set_zone(self, zone: str) -> None:
        self.connection.execute(f"SET TimeZone = {literal(zone)}")

    def _patiently(self, attempt: Callable[[], Answer]) -> Answer:
        for pause in () if self._origin.isolated else _PAUSES:
            try:
                return attempt()
            except duckdb.OutOfMemoryException:
                raise
            except duckdb.Error:
                vars(self).pop("_layout", None)
                time.sleep(pause)
        return attempt()

    def _frame(self, query: Callable[[], str]) -> "pl.DataFrame":
        return self._patiently(lambda: self.connection.sql(query()).pl())

    def _scan(self, query: Callable[[], str]) -> list[tuple[Any, ...]]:
        """A small answer from many rows. Left alone, DuckDB would keep all it reads in memory."""
        connection = self.connection

        def answer() -> list[tuple[Any, ...]]:
            return connection.sql(query()).fetchall()

        if self._beside_results:  # That connection may have a transaction to lose.
            return self._patiently(answer)
        [(limit, threads)] = connection.sql(
            "SELECT current_setting('memory_limit'), current_setting('threads')"
        ).fetchall()
        try:
            connection.execute(f"SET memory_limit = '{192 + 32 * threads}MiB'")
            return self._patiently(answer)
        except duckdb.OutOfMemoryException:
            pass  # The source is a view that needs more.
        finally:
            connection.execute(f"SET memory_limit = {literal(limit)}")
        return self._patiently(answer)
