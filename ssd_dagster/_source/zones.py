"""Going between wall clocks and instants by one table of time zones, which is Python's.

DuckDB and Polars each bring a table of their own, often from another year. Python's also gives
the edges of the partitions, to us and to Dagster. All times are microseconds since 1970.
"""

import time
from collections.abc import Sequence
from functools import cache
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, Calendar, offset_changes, to_datetime
from ssd_dagster._connection import borrow_scratch, log
from ssd_dagster._sql import either, instant, literal

if TYPE_CHECKING:
    import polars as pl

Changes = Sequence[tuple[int, int]]
"""As ``offset_changes`` gives them."""

_YEAR = 365 * DAY
_EARLIEST, _LATEST = -271 * _YEAR, 232 * _YEAR
"""Around the years that partitions may cover."""
_warned: set[ZoneInfo] = set()


def whole_years(first: int, last: int) -> tuple[int, int]:
    """A span with days to spare around these times. Like spans are equal, and so are cached."""
    first, last = (min(max(each, _EARLIEST), _LATEST) for each in (first, last))
    return (first - 2 * DAY) // _YEAR * _YEAR, ((last + 2 * DAY) // _YEAR + 1) * _YEAR


def instant_of(wall: str, changes: Changes) -> str:
    """As SQL. As in DuckDB's own cast, a repeated time is the later one, and a skipped time is
    read with the offset from before the change."""
    return f"({wall} - {_lookup(wall, [(at + offset, offset) for at, offset in changes])})"


def instants_of(walls: "pl.Series", zone: ZoneInfo, repeated: str) -> "pl.Series":
    """A skipped time is null. A ``repeated`` one is the "earliest", the "latest" or "null"."""
    import polars as pl

    first, last = walls.to_frame("wall").select(first=pl.min("wall"), last=pl.max("wall")).row(0)
    starts, offsets = map(
        pl.Series, zip(*offset_changes(zone, *whole_years(first or 0, last or 0)), strict=True)
    )
    # Each offset holds for a period. These are the first and the last period that show the time.
    earliest = (starts[1:] + offsets[:-1]).search_sorted(walls.fill_null(0), "right")
    latest = (starts[1:] + offsets[1:]).search_sorted(walls.fill_null(0), "right")
    known = earliest == latest if repeated == "null" else earliest <= latest
    instants = walls - offsets.gather(latest if repeated == "latest" else earliest)
    return pl.select(pl.when(known).then(instants)).to_series()


class LocalDays:
    """The partitions' days as SQL for a view. Far outside them, DuckDB's table takes over."""

    def __init__(self, config: Config) -> None:
        calendar = Calendar(config.partitions, now=_EARLIEST - _YEAR)
        self._zone = literal(calendar.zone.key)
        first = calendar.edges[0]
        self._span = whole_years(first, max(first, time.time_ns() // 1000) + _YEAR)
        self._changes = offset_changes(calendar.zone, *self._span)

    def of(self, timestamp: str) -> str:
        """The DATE of a TIMESTAMPTZ."""
        at = f"epoch_us({timestamp})"
        wall = f"make_timestamp({at} + {_lookup(at, self._changes)})"
        return either(self._covers(at), wall, f"timezone({self._zone}, {timestamp})") + "::DATE"

    def start(self, day: str) -> str:
        """The instant of a DATE's midnight."""
        wall = f"epoch_us(({day})::TIMESTAMP)"
        far = f"epoch_us(timezone({self._zone}, ({day})::TIMESTAMP))"
        return either(self._covers(wall), instant_of(wall, self._changes), far)

    def _covers(self, at: str) -> str:
        return f"{at} BETWEEN {self._span[0]} AND {self._span[1]}"


@cache
def first_disagreement(zone: ZoneInfo, start: int, stop: int) -> int | None:
    """To the day, when DuckDB's table first has another offset than ours."""
    if zone.key == "UTC":
        return None
    ours = _lookup("moment", offset_changes(zone, start, stop))
    theirs = f"epoch_us(timezone({literal(zone.key)}, {instant('moment')})) - moment"
    days = f"range({start}, {stop}, {DAY}) AS days(moment)"
    with borrow_scratch() as connection:
        found = connection.sql(f"SELECT min(moment) FROM {days} WHERE {theirs} != {ours}")
        return found.fetchall()[0][0]


def warn_of_other_tables(zone: ZoneInfo, start: int, stop: int) -> None:
    """Once in a process, if the tables differ in the span: one of them is out of date."""
    if zone not in _warned and (since := first_disagreement(zone, start, stop)) is not None:
        _warned.add(zone)
        log.warning(
            "Python and DuckDB disagree on the clocks of %s on %s. Runs go by Python's time "
            "zones, and your own SQL by DuckDB's. Update the system's tzdata, and DuckDB.",
            zone.key,
            to_datetime(since, zone).date(),
        )


def _lookup(key: str, steps: Changes) -> str:
    """The value of the last step that starts by ``key``. Bisection is far quicker than ICU."""
    if len(steps) == 1:
        return f"({steps[0][1]})"
    middle = len(steps) // 2
    before, after = _lookup(key, steps[:middle]), _lookup(key, steps[middle:])
    return either(f"{key} < {steps[middle][0]}", before, after)
