"""Which of DuckDB's types are times and numbers, and what instant a time stands for."""

import re
from zoneinfo import ZoneInfo

from ssd_dagster._config.calendar import DAY, SECOND, offset_changes
from ssd_dagster._source.zones import instant_of
from ssd_dagster._sql import instant, literal

ZONED = ("TIMESTAMP WITH TIME ZONE", "TIMESTAMPTZ_NS")
WALL_CLOCK = ("TIMESTAMP", "TIMESTAMP_NS", "TIMESTAMP_MS", "TIMESTAMP_S", "DATE")
TIMES = ZONED + WALL_CLOCK
"""A type that is not listed is refused, since a guess could move every result."""

_NUMBER = re.compile(r"U?[A-Z]+INT|U?INTEGER|BIGNUM|DOUBLE|FLOAT|BOOLEAN|DECIMAL\(\d+,\d+\)")
_NANOSECONDS_END = 2**63 // 1000 - 1


def is_number(kind: str) -> bool:
    return _NUMBER.fullmatch(kind) is not None


class Clock:
    """A time column as SQL. Instants are microseconds since 1970; nanoseconds are rounded.

    Nothing here depends on the connection's time zone.
    """

    def __init__(self, column: str, kind: str, zone: ZoneInfo) -> None:
        self.column, self._kind, self._zone = column, kind, zone
        self.zoned = kind in ZONED
        self.reading = f"epoch_us({column}::{'TIMESTAMPTZ' if self.zoned else 'TIMESTAMP'})"
        """The instant, or else what the wall clock showed: less than a day from it."""

    def instant(self, start: int, stop: int) -> str:
        """Right for the times in ``[start, stop)``, and outside that span for all others."""
        if self.zoned:
            return self.reading
        return instant_of(self.reading, self._changes(start, stop))

    def within(self, start: int, stop: int) -> str:
        """The condition that the instant is in ``[start, stop)``.

        It has bounds on the bare column, so that DuckDB skips the blocks outside them.
        """
        offsets = [0] if self.zoned else [offset for _, offset in self._changes(start, stop)]
        # A bound is cast to the column's type, and a column of nanoseconds is rounded.
        margin = {"DATE": DAY, "TIMESTAMP": 0, ZONED[0]: 0}.get(self._kind, SECOND)
        low, high = start + min(offsets) - margin, stop + max(offsets) + margin
        near = f"{self.column} >= {self._bound(low)} AND {self.column} < {self._bound(high)}"
        if high - low == stop - start:
            return near
        return f"{near} AND {self.instant(start, stop)} BETWEEN {start} AND {stop - 1}"

    def timestamp(self, start: int, stop: int) -> str:
        """A TIMESTAMPTZ for a view. Past ``stop``, DuckDB's own table of time zones takes over."""
        if self.zoned:
            return f"{self.column}::TIMESTAMPTZ"
        return f"""CASE WHEN {self.reading} < {stop} THEN {instant(self.instant(start, stop))}
                   ELSE timezone({literal(self._zone.key)}, {self.column}::TIMESTAMP) END"""

    def _changes(self, start: int, stop: int) -> list[tuple[int, int]]:
        return offset_changes(self._zone, start - 2 * DAY, stop + 2 * DAY)

    def _bound(self, time: int) -> str:
        if self._kind.endswith("_NS"):
            time = min(max(time, DAY - _NANOSECONDS_END), _NANOSECONDS_END)
        plain = instant(time) if self.zoned else f"make_timestamp({time}::BIGINT)"
        return f"{plain}::{self._kind}"
