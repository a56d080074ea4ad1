"""The one interface to the readings. Instants are microseconds since 1970."""

import math
import time
from bisect import bisect_right
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import cached_property, partial
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

import duckdb

from ssd_dagster._config.calendar import DAY, Calendar
from ssd_dagster._config.signals import changes_rows
from ssd_dagster._connection import Connection
from ssd_dagster._source.layout import Layout
from ssd_dagster._source.memory import with_memory_limit
from ssd_dagster._source.origin import Origin
from ssd_dagster._source.scope import EVERY_SERIES, Scope, runs_of
from ssd_dagster._source.signals import Signals
from ssd_dagster._sql import instant, literal

if TYPE_CHECKING:
    import polars as pl

Answer = TypeVar("Answer")

_NEVER = 2**62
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
        self._has_signals = changes_rows(self._config.signals)
        self._sorts = self._has_signals and self._signals.derives

    def fingerprint(self, edges: Sequence[int], but: Collection[str] = ()) -> list[Fingerprint]:
        """Count and fingerprint each partition, perhaps leaving out some series."""
        fingerprints = [Fingerprint()] * (len(edges) - 1)
        others = f"NOT {Scope(names=tuple(but)).condition('series')}"
        totals = f"count(*), sum({self._row_hash}), approx_count_distinct(series)"
        for start, stop, scope in self._portions(edges):
            rows = partial(self._rows, start, stop, scope)
            for partition, own in self._by_partition(edges, rows, totals, others):
                fingerprints[partition] = fingerprints[partition].plus(Fingerprint(*own))
        return fingerprints

    def census(self, start: int, stop: int) -> list[tuple[str, int]]:
        """Each series with its number of rows, by name."""
        portions = self._portions((start, stop))
        return [each for own in portions for each in self._census(partial(self._rows, *own))]

    def read(self, start: int, stop: int, scope: Scope) -> "pl.DataFrame":
        """The rows that are fingerprinted, in no order: ``series``, ``time``, ``value``, ``hash``.

        The source may change at any moment, so only their own hashes say what was read.
        With signals there are two more columns: see ``Signals.rows``.
        """
        return self._frame(
            lambda: f"SELECT *, {self._row_hash} AS hash FROM ({self._rows(start, stop, scope)})"
        )

    def read_raw(self, start: int, stop: int) -> "pl.DataFrame":
        """The source's own rows as ``series``, ``time`` and ``value``, in no order."""
        return self._frame(lambda: self._layout.rows(start, stop))

    def beginnings(self, edges: Sequence[int]) -> dict[str, int]:
        """The time of each series' first usable row in some partitions."""
        firsts: dict[str, int] = {}
        for portion in self._portions(edges):  # They come in order of time.
            firsts = self._first_times(partial(self._rows, *portion)) | firsts
        return firsts

    def count_raw(self, edges: Sequence[int]) -> list[int]:
        """The source's own rows in each partition."""
        counts = [0] * (len(edges) - 1)
        for partition, (rows,) in self._by_partition(
            edges, lambda: self._layout.rows(edges[0], edges[-1]), "count(*)"
        ):
            counts[partition] += rows
        return counts

    def count_all(self) -> int:
        """Every row, also those without a time or outside the partitions."""
        [(rows,)] = self._scan(lambda: f"SELECT count(*) FROM ({self._layout.rough_times()})")
        return int(rows) * len(self._config.source.value_columns)

    def samples(self, start: int, stop: int, scope: Scope = EVERY_SERIES) -> str:
        """A query for the samples as detectors see them: ``series``, ``time`` and ``value``."""
        if self._has_signals:
            return self._signals.samples(start, stop, scope, self._merged)
        return self._merged(self._rows(start, stop, scope))

    def usable_rows(self) -> str:
        """A query for estimates: the finite readings of named series, at whatever time.

        They are seen through the signals, if there are any. Duplicates are merged only where
        those need it, since that holds every row in memory.
        """
        [(first, last)] = self._scan(
            lambda: (
                f"""SELECT min(time), max(time) FROM ({self._layout.rough_times()})
                    WHERE time BETWEEN {_FIRST_DAY} AND {_LAST_DAY}"""
            )
        )
        start, stop = (first or 0) - DAY, (last or 0) + DAY
        rows = self._layout.rows(start, stop)
        if self._has_signals:
            signals = Signals(self._config, lambda _, __, own: self._layout.rows(start, stop, own))
            rows = signals.samples(
                start, stop, EVERY_SERIES, "SELECT series, time, value {}".format
            )
        return f"FROM ({rows}) WHERE isfinite(value) AND series != ''"

    def samples_view(self, calendar: Calendar) -> str:
        """As ``samples``, but with ``time`` as TIMESTAMPTZ, and for rows yet to come as well."""
        foreseen = (calendar.edges[-1] // _YEAR + 2) * _YEAR
        layout = self._retry_while_loading(lambda: self._laid_out(lasting=True))
        start = calendar.edges[0]
        if not self._has_signals:
            return self._merged(layout.rows_from(start, foreseen))

        def rows(_: int, __: int, scope: Scope) -> str:
            own = layout.rows_from(start, foreseen, scope)
            return f"SELECT series, epoch_us(time) AS time, value FROM ({own})"

        samples = Signals(self._config, rows).samples(start, _NEVER, EVERY_SERIES, self._merged)
        return f"SELECT series, {instant('time')} AS time, value FROM ({samples})"

    def column_types(self) -> dict[str, str]:
        """DuckDB's name for the type of each column, also of those that are not read."""
        return self._retry_while_loading(lambda: self._layout.types)

    def depends_on_zone(self) -> bool:
        """Whether the source is a view whose rows change with the connection's time zone."""
        heads = []
        for zone in ("Pacific/Chatham", self._config.partitions.timezone):
            self._set_zone(zone)
            heads.append(self._scan(lambda: f"FROM ({self._layout.rough_times()}) LIMIT 100"))
        return heads[0] != heads[1]

    @cached_property
    def _row_hash(self) -> str:
        from ssd_dagster._source.hashing import row_hash  # Views and `ssd sql` need no NumPy.

        return row_hash(self.connection, self._has_signals)

    @cached_property
    def _layout(self) -> Layout:
        return self._laid_out(lasting=False)

    def _laid_out(self, lasting: bool) -> Layout:
        parts = self._origin.parts(self.connection, self._beside_results, lasting)
        return Layout(parts, self._config)

    @cached_property
    def _signals(self) -> Signals:
        """They look back no further than the first partition."""
        first = Calendar(self._config.partitions, now=-_NEVER).edges[0]
        return Signals(
            self._config,
            lambda start, stop, scope: self._layout.rows(max(start, first), stop, scope),
        )

    def _rows(self, start: int, stop: int, scope: Scope) -> str:
        return (self._signals if self._has_signals else self._layout).rows(start, stop, scope)

    def _portions(self, edges: Sequence[int]) -> Iterator[tuple[int, int, Scope]]:
        """The span whole, or, if signals will sort its rows, in parts that fit in memory."""
        if not self._sorts:
            yield edges[0], edges[-1], EVERY_SERIES
            return
        most, counts = self._config.compute.batch_rows, self.count_raw(edges)
        for first, after in runs_of(counts, most):
            start, stop = edges[first], edges[after]
            if sum(counts[first:after]) <= most:
                yield start, stop, EVERY_SERIES
            else:
                census = self._census(partial(self._layout.rows, start, stop))
                names, sizes = [name for name, _ in census], [size for _, size in census]
                yield from (
                    (start, stop, own) for own, _, _ in EVERY_SERIES.cut(names, sizes, most)
                )

    def _census(self, rows: Callable[[], str]) -> list[tuple[str, int]]:
        return sorted(self._scan(lambda: f"SELECT series, count(*) FROM ({rows()}) GROUP BY 1"))

    def _first_times(self, rows: Callable[[], str]) -> dict[str, int]:
        query = "SELECT series, min(time) FROM ({}) WHERE isfinite(value) GROUP BY 1".format
        return dict(self._scan(lambda: query(rows())))

    def _by_partition(
        self, edges: Sequence[int], rows: Callable[[], str], totals: str, where: str = "true"
    ) -> Iterator[tuple[int, list[int]]]:
        """Aggregates of some rows. A partition may have several sets of them."""
        # Every edge is a whole number of slots from the first, so no slot straddles one.
        slot = math.gcd(*(edge - edges[0] for edge in edges))
        select = f"SELECT (time - ({edges[0]})) // {slot}, {totals}"
        for number, *own in self._scan(
            lambda: f"{select} FROM ({rows()}) WHERE {where} GROUP BY 1"
        ):
            yield bisect_right(edges, edges[0] + number * slot) - 1, list(map(int, own))

    def _merged(self, rows: str) -> str:
        merge = {"min": "min(value)", "max": "max(value)"}.get(
            self._config.source.duplicates, "least(greatest(avg(value), min(value)), max(value))"
        )
        return f"""SELECT series, time, {merge} AS value FROM ({rows})
                   WHERE isfinite(value) GROUP BY series, time"""

    def _set_zone(self, zone: str) -> None:
        self.connection.execute(f"SET TimeZone = {literal(zone)}")

    def _retry_while_loading(self, attempt: Callable[[], Answer]) -> Answer:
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
        return self._retry_while_loading(lambda: self.connection.sql(query()).pl())

    def _scan(self, query: Callable[[], str]) -> list[tuple[Any, ...]]:
        """A small answer from many rows. Left alone, DuckDB would keep all it reads in memory."""
        connection = self.connection

        def answer() -> list[tuple[Any, ...]]:
            return connection.sql(query()).fetchall()

        # A connection to the results may have a transaction to lose, and sorting needs memory.
        if self._beside_results or self._sorts:
            return self._retry_while_loading(answer)
        return with_memory_limit(connection, partial(self._retry_while_loading, answer))
