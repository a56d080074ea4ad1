"""A source's columns, long or wide, checked and put as rows of series, time and value."""

from collections.abc import Callable, Collection
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ssd_dagster._config import Config
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._source.origin import Part
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._source.types import TIMES, Clock, is_number
from ssd_dagster._sql import identifier, instant, literal

NAMELESS = "(no name)"
"""The series of rows whose series column is NULL."""


class _Columns(NamedTuple):
    """One part's, as SQL."""

    relation: str
    clock: Clock
    series: str | None
    """As text, which may be null."""
    values: dict[str, str]


class Layout:
    """Each method gives a query."""

    def __init__(self, parts: list[Part], config: Config) -> None:
        self._settings = config.source
        self._zone = ZoneInfo(config.partitions.timezone)
        self._names = {name.lower(): name for part in parts for name in part.types}
        self.types = {name: kind for part in parts for name, kind in part.types.items()}
        self._parts = list(map(self._settle, parts))

    def rows(self, start: int, stop: int, scope: Scope = EVERY_SERIES) -> str:
        """Every row in ``[start, stop)``, with ``time`` in microseconds."""
        return self._union(lambda c: (c.instant(start, stop), c.within(start, stop)), scope)

    def rows_from(self, start: int, foreseen: int, scope: Scope = EVERY_SERIES) -> str:
        """Every row from ``start`` on, with ``time`` as TIMESTAMPTZ."""
        rows = self._union(lambda clock: (clock.timestamp(start, foreseen), "true"), scope)
        return f"FROM ({rows}) WHERE time >= {instant(start)} AND isfinite(time)"

    def rough_times(self) -> str:
        """Column ``time``, within a day of the instant or null, once for each row of the source."""
        return " UNION ALL ".join(
            f"SELECT {part.clock.reading} AS time FROM {part.relation} AS readings"
            for part in self._parts
        )

    def wall_clock_ranges(self) -> list[str]:
        """For each part whose times have no zone: the first and the last that it shows."""
        return [
            f"SELECT min({clock.reading}), max({clock.reading}) FROM {relation} AS readings"
            for relation, clock, _, _ in self._parts
            if not clock.zoned
        ]

    def columns(self, start: int, stop: int) -> list[str]:
        """For each part as ``readings``: what to select, under the names in the settings.

        Wall-clock times must lie in ``[start, stop)``.
        """
        source, lists = self._settings, []
        for _, clock, series, values in self._parts:
            own = {source.time: instant(clock.instant(start, stop))} | values
            own |= {source.series: series} if source.series and series else {}
            lists.append(", ".join(f"{sql} AS {identifier(name)}" for name, sql in own.items()))
        return lists

    def _union(self, timing: Callable[[Clock], tuple[str, str]], scope: Scope) -> str:
        selects = []
        for relation, clock, series, values in self._parts:
            time, where = timing(clock)
            if series:
                [value] = values.values()
                # On the column itself, so that DuckDB can skip other series' blocks.
                nameless = f" OR {series} IS NULL" * scope.holds(NAMELESS)
                where += f" AND ({scope.condition(series)}{nameless})" * (scope != EVERY_SERIES)
                series = f"coalesce({series}, {literal(NAMELESS)})"
            else:
                names = list(filter(scope.holds, values))
                series = f"unnest([{', '.join(map(literal, names))}]::VARCHAR[])"
                value = f"unnest([{', '.join(values[name] for name in names)}]::DOUBLE[])"
            selects.append(
                f"SELECT {series} AS series, {time} AS time, {value} AS value "
                f"FROM {relation} AS readings WHERE {where}"
            )
        return " UNION ALL ".join(selects)

    def _settle(self, part: Part) -> _Columns:
        source = self._settings
        own = {name.lower(): (name, kind) for name, kind in part.types.items()}

        def column(key: str, wanted: str, otherwise: str) -> tuple[str, str]:
            """A part that lacks one of the source's columns has nulls there."""
            if wanted.lower() not in self._names:
                raise no_such_column(key, wanted, self._names.values())
            if wanted.lower() not in own:
                return f"NULL::{otherwise}", otherwise
            name, kind = own[wanted.lower()]
            return identifier("readings", name), kind

        time, time_type = column("time", source.time, "TIMESTAMP")
        if time_type not in TIMES:
            raise _wrong_type("time", source.time, time_type, "TIMESTAMPTZ, TIMESTAMP or DATE")
        key, values = "values" if source.values else "value", {}
        for name in source.value_columns:
            value, kind = column(key, name, "DOUBLE")
            if not is_number(kind):
                raise _wrong_type(key, name, kind, "a number")
            values[name] = f"{value}::DOUBLE"
        series = None
        if source.series:
            series = f'{column("series", source.series, "VARCHAR")[0]}::VARCHAR COLLATE "binary"'
        return _Columns(part.relation, Clock(time, time_type, self._zone), series, values)


def no_such_column(key: str, wanted: str, known: Collection[str]) -> SsdError:
    return SsdError(
        f"The source has no column {wanted!r}{suggest(wanted, known)}. "
        f"Set source.{key} to one of its columns: {listing(known)}."
    )


def _wrong_type(key: str, name: str, kind: str, needed: str) -> SsdError:
    target = "TIMESTAMP" if key == "time" else "DOUBLE"
    return SsdError(
        f"The column {name!r} (source.{key}) is {kind}{' (text)' * (kind == 'VARCHAR')}, but "
        f"must be {needed}. Choose another, or convert it in source.query, which in DuckDB is "
        f"TRY_CAST({identifier(name)} AS {target})."
    )
