"""Partitions as numbered spans of time. Instants are microseconds since 1970."""

import time
from bisect import bisect_left, bisect_right
from datetime import UTC, date, datetime, timedelta
from functools import cache
from zoneinfo import ZoneInfo

from ssd_dagster._config.model import Partitions
from ssd_dagster._errors import SsdError
from ssd_dagster._fields import MICROSECOND

SECOND = 1_000_000
HOUR = 3600 * SECOND
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


def to_instant(moment: datetime) -> int:
    return (moment - _EPOCH) // MICROSECOND


def to_datetime(instant: float, zone: ZoneInfo) -> datetime:
    return (_EPOCH + int(instant) * MICROSECOND).astimezone(zone)


class Calendar:
    """The partitions from the configured start up to the one in progress, or the one before it.

    Partition ``p`` is ``[edges[p], edges[p + 1])``. Weeks start on Monday, and a week or
    month that holds the first or last day is taken whole.
    """

    def __init__(self, partitions: Partitions, now: int | None = None) -> None:
        self.zone = ZoneInfo(partitions.timezone)
        self.grain = partitions.grain
        self.now = time.time_ns() // 1000 if now is None else now
        self.first_day = self._floor(partitions.start)
        self.day_after = partitions.end and self._next(self._floor(partitions.end))
        last = self.now
        if self.day_after:
            last = min(last, self.midnight(self.day_after) - 1)
        day, self.edges = self.first_day, [self.midnight(self.first_day)]
        if self.grain == "hourly" and self.edges[0] <= last:
            self.edges = list(range(self.edges[0], last + HOUR + 1, HOUR))
        while self.edges[-1] <= last:
            day = self._next(day)
            if (edge := self.midnight(day)) > self.edges[-1]:  # Samoa once skipped a day.
                self.edges.append(edge)
        self.waiting_until: int | None = None
        """The end of the partition in progress, if that is left out."""
        if not partitions.in_progress and self.edges[0] <= self.now < self.edges[-1]:
            self.waiting_until = self.edges.pop()

    @property
    def all(self) -> range:
        return range(len(self.edges) - 1)

    @property
    def layout(self) -> str:
        """Two calendars with the same layout have the same edges, wherever they overlap."""
        shift = self.edges[0] % HOUR if self.grain == "hourly" else 0
        return f"{self.grain} {self.zone.key} {shift}"

    def midnight(self, day: date) -> int:
        """The day's first instant, also where midnight is skipped or repeated."""
        return to_instant(datetime(day.year, day.month, day.day, tzinfo=self.zone))

    def overlapping(self, start: int, stop: int) -> range:
        """The partitions that share time with ``[start, stop)``."""
        first = max(bisect_right(self.edges, start) - 1, 0)
        return range(first, min(bisect_left(self.edges, stop), len(self.all)))

    def days(self, first: date, last: date) -> range:
        """The partitions of these days, both included. Days outside are an error."""
        for day in (first, last):
            if not self.edges[0] <= self.midnight(min(max(day, _LOW), _HIGH)) < self.edges[-1]:
                raise SsdError(f"{day} is outside the partitions. {self._extent()}")
        if last < first:
            raise SsdError(f"--from {first} is after --to {last}; swap them.")
        return self.overlapping(self.midnight(first), self.midnight(last + timedelta(1)))

    def day_of(self, instant: int) -> date:
        return to_datetime(instant, self.zone).date()

    def label(self, partition: int) -> str:
        moment = to_datetime(self.edges[partition], self.zone)
        return moment.isoformat(" ", "minutes") if self.grain == "hourly" else str(moment.date())

    def describe(self, span: range) -> str:
        first, last = self.label(span[0]), self.label(span[-1])
        return first if len(span) == 1 else f"{first} to {last}"

    def _extent(self) -> str:
        if self.waiting_until and not self.all:
            return "The first has not ended yet, and partitions.in_progress is false."
        if not self.all:
            return f"They start in the future, on {self.first_day}; change partitions.start."
        return (
            f"They run from {self.first_day} to {self.day_of(self.edges[-1] - 1)}; choose a day "
            "in between, or change partitions.start or partitions."
            + ("in_progress." if self.waiting_until else "end.")
        )

    def _floor(self, day: date) -> date:
        if self.grain == "weekly":
            return day - timedelta(day.weekday())
        return day.replace(day=1) if self.grain == "monthly" else day

    def _next(self, day: date) -> date:
        if self.grain == "monthly":
            return (day + timedelta(32)).replace(day=1)
        return day + timedelta(7 if self.grain == "weekly" else 1)


_LOW, _HIGH = date(1000, 1, 1), date(9000, 1, 1)


@cache
def offset_changes(zone: ZoneInfo, start: int, stop: int) -> list[tuple[int, int]]:
    """``(instant, UTC offset from then on)`` at ``start`` and each clock change up to ``stop``."""

    def offset(instant: int) -> int:
        return (to_datetime(instant, zone).utcoffset() or timedelta()) // MICROSECOND

    changes = [(start, offset(start))]
    for day in range(start, stop, DAY):
        before = changes[-1][1]
        if offset(day + DAY) != before:
            seconds = range(day, day + DAY + 1, SECOND)
            change = seconds[bisect_left(seconds, True, key=lambda at: offset(at) != before)]
            changes.append((change, offset(change)))
    return changes
