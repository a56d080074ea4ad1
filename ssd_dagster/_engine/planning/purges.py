"""Telling a source that purges its oldest rows from one that was corrected.

A purge takes the beginning away. The oldest partitions lose their rows, and in the next one the
series may begin later than they did. Rows that vanish anywhere else were deleted as a correction.
What an earlier run noted of a purge holds only until those partitions are looked at again, so rows
that come back are compared like any others.
"""

from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._config.signals import max_gaps
from ssd_dagster._engine.planning.edits import with_signals
from ssd_dagster._engine.planning.tasks import TASKS, signal_settings
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source import Fingerprint, open_source
from ssd_dagster._source.signals import look_back
from ssd_dagster._warehouse.history import Entry, History, open_store, read_settings
from ssd_dagster._warehouse.stored import read_extents

PURGED_UNTIL = "purged_until"
"""The key under which a run notes the instant at which the purged partitions end."""
_REMNANT = 0.1
"""A purged partition keeps less than this share of its rows. Some historians spare a few."""


class Comparison:
    """The rows that results were made from, against those that the source holds now.

    ``seen`` has the fingerprints that were taken so far, and ``look`` adds to them.
    """

    def __init__(
        self,
        config: Config,
        calendar: Calendar,
        history: History,
        seen: Mapping[int, Fingerprint],
        look: Callable[[range], object],
    ) -> None:
        self._config, self._calendar, self._history = config, calendar, history
        self._seen, self._look = seen, look
        self._signals: dict[str, list[dict[str, Any]]] = {}
        self._cut: dict[tuple[int, int], bool] = {}

    @cached_property
    def stored(self) -> dict[int, Entry]:
        """The partitions that had rows when they were computed, in order."""
        history = self._history
        entries: dict[int, Entry] = {}
        if history.meta.get("layout") != self._calendar.layout:
            return {}
        for task in reversed(TASKS):
            entries |= {start: entry for start, (entry, _) in history.traced[task].items()}
        for task in reversed(TASKS):
            entries |= history.written[task]
        own = enumerate(map(entries.get, self._calendar.edges[:-1]))
        return {partition: entry for partition, entry in own if entry and entry.source_rows}

    def changed(self, partition: int) -> bool:
        self._look(range(partition, partition + 1))
        entry = self.stored.get(partition)
        return self._seen[partition].hash != (entry.fingerprint if entry else 0)

    def lost_rows(self, partition: int) -> int:
        """Of a partition that was looked at. Held values count only if they are held as before."""
        entry, rows = self.stored.get(partition), self._seen[partition].rows
        if entry is None or rows >= entry.source_rows:
            return 0
        if rows and _holds(self._signals_of(entry)) != _holds(signal_settings(self._config)):
            return 0
        return entry.source_rows - rows

    def has_other_signals(self, partition: int) -> bool:
        """Whether the signals were edited since, which changes the fingerprint of the same rows."""
        entry = self.stored.get(partition)
        return entry is not None and self._signals_of(entry) != signal_settings(self._config)

    def count_noted(self) -> int:
        """How many partitions an earlier run found purged."""
        until = int(self._history.meta.get(PURGED_UNTIL, self._calendar.edges[0]))
        return max((p + 1 for p in self.stored if self._calendar.edges[p] < until), default=0)

    def count_purged(self) -> int:
        """How many partitions, from the first, the source can no longer give as they were."""
        found, noted = self._count_found(), self.count_noted()
        return found if noted - 1 in self._seen else max(found, noted)

    def _count_found(self) -> int:
        """Older partitions are fingerprinted only if those that were seen hint at a purge."""
        oldest = next(iter(self.stored), None)
        seen = [partition for partition in self._seen if partition in self.stored]
        if not any(self._dwindled(p) or (p == oldest and self.changed(p)) for p in seen):
            return 0
        count = self._by_period() if self._config.source.retention else self._by_evidence()
        # Signals derive a partition's first rows from those before it, which may be gone too.
        reach = self._calendar.edges[count] + look_back(self._config)
        near = [p for p in self.stored if count <= p and self._calendar.edges[p] < reach]
        return max((p + 1 for p in near if count and self._dwindled(p)), default=count)

    def _signals_of(self, entry: Entry) -> list[dict[str, Any]]:
        if entry.settings_id not in self._signals:
            settings = read_settings(self._config, entry.settings_id)
            self._signals[entry.settings_id] = settings.get("signals", [])
        return self._signals[entry.settings_id]

    def _by_evidence(self) -> int:
        """Up to the last emptied partition before which little is left, and a cut one after it."""
        hint = max((p for p in self._seen if self.lost_rows(p)), default=0)
        most_left = _REMNANT * sum(each.source_rows for p, each in self.stored.items() if p <= hint)
        count = left = total = 0
        for place, (partition, entry) in enumerate(self.stored.items()):
            if partition not in self._seen:  # Each look takes in as many as all before it.
                self._look(range(partition, min(partition + place + 1, len(self._calendar.all))))
            own = entry.source_rows - self.lost_rows(partition)
            left, total = left + own, total + entry.source_rows
            if own < _REMNANT * entry.source_rows and left < _REMNANT * total:
                count = partition + 1
            elif partition >= hint or left >= most_left:
                break
        following = next((p for p in self.stored if p >= count), None)
        if following is not None and self._is_cut(following, purging=count > 0):
            return following + 1
        return count

    def _by_period(self) -> int:
        assert self._config.source.retention
        limit = self._calendar.now - self._config.source.retention // MICROSECOND
        old = [p for p in self.stored if self._calendar.edges[p] < limit]
        if not old:
            return 0
        self._look(range(old[-2:][0], old[-1] + 1))
        if self._is_cut(old[-1], purging=True):
            return old[-1] + 1
        return max((p + 1 for p in old if p in self._seen and self.lost_rows(p)), default=0)

    def _dwindled(self, partition: int) -> bool:
        """Whether it changed, and not by growing."""
        changed = self.changed(partition)
        return changed and self._seen[partition].rows <= self.stored[partition].source_rows

    def _is_cut(self, partition: int, purging: bool) -> bool:
        """Whether a purge took its first rows. ``purging`` says that it took those before it."""
        if not self.changed(partition):
            return False
        key = partition, self._seen[partition].hash
        if key not in self._cut:
            self._cut[key] = self._begins_later(partition, purging)
        return self._cut[key]

    def _begins_later(self, partition: int, purging: bool) -> bool:
        start, stop = self._calendar.edges[partition : partition + 2]
        config = with_signals(self._config, self._signals_of(self.stored[partition]))
        with open_source(config) as source:
            now = source.beginnings((start, stop))
        with open_store(config) as connection:
            stored = read_extents(connection, config, start) if connection else []
        gaps = max_gaps(config.signals, config.source.max_gap, (each.series for each in stored))
        shrank = self._seen[partition].rows < self.stored[partition].source_rows
        later, earliest = set(), min(now.values(), default=stop)
        for extent, gap in zip(stored, gaps, strict=True):
            series, due, last, samples = extent
            if due < start:  # That is its last sample in the partition before.
                due += int(1.01 * (last - due) / samples) if shrank else gap // MICROSECOND
            if now[series] > due if series in now else last < earliest:
                later.add(extent)
        if purging or not later:
            return bool(later)
        # A purge spares no series that began as early. Each counts by its number of samples.
        cut_after = max(each.first for each in later)
        spared = {each for each in stored if each.first <= cut_after and each.series in now} - later
        return sum(each.samples for each in later) > sum(each.samples for each in spared)


def _holds(signals: list[dict[str, Any]]) -> list[dict[str, Any]]:
    return [each for each in signals if "hold" in each]
