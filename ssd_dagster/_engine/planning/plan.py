"""What is known of a pipeline at one moment, and what follows from it."""

from collections.abc import Callable, Collection, Iterable, Iterator
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._engine.planning.purges import Comparison
from ssd_dagster._engine.planning.tasks import (
    TASKS,
    configured,
    index_coverage,
    settings_of,
    stateful,
)
from ssd_dagster._source import Fingerprint, open_source, refresh_source
from ssd_dagster._warehouse.history import Checkpoint, Entry, read_history

MISSING = "missing"
SOURCE_CHANGED = "its source rows changed"
SETTINGS_CHANGED = "the settings changed"
EARLIER_CHANGED = "an earlier partition changed what it continues"
REMOVED = "its rules were removed"

VERIFIED_ROWS = 10_000_000
"""How many source rows before its range a run checks before it trusts a checkpoint."""
ROWS_PER_PIECE = 20
"""A series' results for one partition take about as much memory as this many readings."""


def fingerprint(config: Config, edges: list[int]) -> list[Fingerprint]:
    with open_source(config) as source:
        return source.fingerprint(edges)


class Origin(NamedTuple):
    """The first edge from which a task can be computed. Its earlier partitions stay as they are."""

    edge: int
    checkpoint: Checkpoint | None
    """The state there, perhaps under earlier settings. Without one, the task starts afresh."""


class Plan:
    def __init__(self, config: Config, accepts_loss: bool = False) -> None:
        self.config = config
        self.accepts_loss = accepts_loss
        """Whether the results of rows that vanished may be deleted, however many they are."""
        self.calendar = Calendar(config.partitions)
        self.tasks = configured(config)
        self.fingerprints: dict[int, Fingerprint] = {}
        """What the source holds now, for the partitions that were looked at."""
        self.scan: Callable[[Config, list[int]], list[Fingerprint]] = fingerprint
        """How those are taken. A run hands that to its workers, if they can read the source."""
        self._unreadable: set[Checkpoint] = set()
        self.refresh()
        self.purged = self.comparison.count_noted()
        """How many partitions, from the first, are known to have lost rows to a purge."""
        self.coverage = index_coverage(config, self.history.meta)
        self.settings = {
            task: settings_of(config, task, self.coverage) for task in (*self.tasks, "points")
        }
        self.ids = {task: settings.id for task, settings in self.settings.items()}

    def refresh(self) -> None:
        """Read again what is stored."""
        self.history = history = read_history(self.config)
        history.checkpoints = [each for each in history.checkpoints if each not in self._unreadable]
        self.comparison = Comparison(
            self.config, self.calendar, history, self.fingerprints, self._fingerprint
        )
        self._origins: dict[str, Origin] = {}
        self._first_traced = {task: min(own) for task, own in history.traced.items() if own}

    def distrust(self, checkpoints: Iterable[Checkpoint]) -> None:
        """Plan without some checkpoints that could not be loaded."""
        self._unreadable.update(checkpoints)
        self.refresh()

    def look_at(self, span: range) -> None:
        """Fingerprint the source, where that is not done yet, and see whether it purges."""
        if self._fingerprint(span):
            self.purged, self._origins = self.comparison.count_purged(), {}
            if self.accepts_loss and self.is_emptied():
                self.purged = 0

    def look_again(self) -> None:
        """Take anew all fingerprints that were taken."""
        seen = range(min(self.fingerprints), max(self.fingerprints) + 1)
        self.fingerprints.clear()
        self.refresh()
        self.look_at(seen)

    def is_emptied(self) -> bool:
        """Whether all that was computed seems purged, and no rows follow it."""
        later = self.calendar.all[self.purged :]
        if not self.purged or self.purged <= max(self.comparison.stored, default=self.purged):
            return False
        self._fingerprint(later)
        return not any(self.fingerprints[partition].rows for partition in later)

    def origin(self, task: str) -> Origin:
        """The start of the partitions, or the first known state behind those that are purged."""
        task = stateful(task if task in self.tasks else "source")
        if task not in self._origins:
            self._origins[task] = self._find_origin(task) if self.purged else Origin(0, None)
        return self._origins[task]

    def look_before(self, span: range, tasks: Iterable[str]) -> None:
        """Look at ``span``, the partition before it, and as many more as are cheap."""
        tasks, first, rows = list(tasks), span.start, 0
        while first > 0:
            rows += self.rows_in(first - 1, tasks)
            if rows > VERIFIED_ROWS and first < span.start:
                break
            first -= 1
        self.look_at(range(first, span.stop))

    def note_read(self, batch: range, read: list[Fingerprint]) -> list[int]:
        """Take what was read for what the source holds. Returns the partitions that changed."""
        changed = []
        for partition, own in zip(batch, read, strict=True):
            seen = self.fingerprints[partition]
            if own.hash != seen.hash:
                changed.append(partition)
            self.fingerprints[partition] = own._replace(series=seen.series)
        return changed

    def rows_in(self, partition: int, tasks: Iterable[str]) -> int:
        """The source's rows, as last seen."""
        if partition in self.fingerprints:
            return self.fingerprints[partition].rows
        start = self.calendar.edges[partition]
        seen = (self.history.traced[task].get(start) for task in tasks)
        return next((each[0].source_rows for each in seen if each), 0)

    def batches(self, span: range, most: int, cuts: Collection[int] = ()) -> Iterator[range]:
        """Runs of partitions with at most ``most`` rows, or one partition; also cut at ``cuts``."""
        first, weight = span.start, 0
        for partition in span:
            seen = self.fingerprints[partition]
            own = seen.rows + ROWS_PER_PIECE * seen.series
            if partition > first and (weight + own > most or partition in cuts):
                yield range(first, partition)
                first, weight = partition, 0
            weight += own
        if span:
            yield range(first, span.stop)

    def written(self, task: str, partition: int) -> Entry | None:
        return self.history.written[task].get(self.calendar.edges[partition])

    def state_before(self, task: str, partition: int) -> int | None:
        """The digest that the previous partition hands on, if it is known."""
        edge, checkpoint = self.origin(task)
        if partition == edge and checkpoint:
            return (
                checkpoint.digest if checkpoint.settings_id == self.ids[checkpoint.task] else None
            )
        # A task is traced from its start. If its trace begins here, the rest was forgotten.
        first = self._first_traced.get(stateful(task))
        if partition == edge or self.calendar.edges[partition] == first:
            return 0
        traced = self._traced(stateful(task), partition - 1)
        return traced and traced[1]

    def problem(self, task: str, partition: int) -> str | None:
        """Why a task must run in a partition, or None. Its rows count only if it was looked at."""
        if partition < self.origin(task).edge:
            return None
        entry = self.written(task, partition)
        if task not in self.tasks:
            return entry and REMOVED
        if entry is None:
            return MISSING
        if entry.settings_id != self.ids[task]:
            return SETTINGS_CHANGED
        if (seen := self.fingerprints.get(partition)) and entry.fingerprint != seen.hash:
            return SOURCE_CHANGED
        if self.state_before(task, partition) not in (None, entry.state_in):
            return EARLIER_CHANGED
        # A run that only passed through may have seen rows that were put back since. The
        # partitions that it wrote afterwards continue from those, and a repair starts here.
        passed = self._last_pass(stateful(task), partition)
        if passed and passed.fingerprint != entry.fingerprint:
            return SOURCE_CHANGED
        if passed and passed.state_in != entry.state_in:
            return EARLIER_CHANGED
        return None

    def is_outdated(self, task: str, partition: int, state_in: int) -> bool:
        """Whether a partition was written, or last passed through, from another state."""
        entry = self.written(task, partition)
        if entry is None or entry.settings_id != self.ids[task]:
            return False
        return {entry.state_in, (self._last_pass(task, partition) or entry).state_in} != {state_in}

    def problems(self, partition: int) -> dict[str, str]:
        return {task: why for task in TASKS if (why := self.problem(task, partition))}

    def checkpoints(self, task: str) -> list[Checkpoint]:
        """Those that were made with the task's present settings."""
        own = task, self.ids[task]
        return [each for each in self.history.checkpoints if (each.task, each.settings_id) == own]

    def sound_states(self, task: str, stop: int) -> dict[int, int]:
        """The digests by edge, from the origin up to ``stop``, while each follows from the last."""
        edge = self.origin(task).edge
        if (digest := self.state_before(task, edge)) is None:
            return {}
        digests = {edge: digest}
        for partition in range(edge, stop):
            traced = self._traced(task, partition)
            if traced is None or traced[0].state_in != digests[partition]:
                break
            digests[partition + 1] = traced[1]
        return digests

    def resume_points(self, task: str, partition: int) -> list[tuple[int, Checkpoint | None]]:
        """Edges up to ``partition`` where the task's state is known, latest first.

        There is no checkpoint where the state is empty: at the start, or after a silence.
        """
        stored = {(each.edge, each.digest): each for each in self.checkpoints(task)}
        points: list[tuple[int, Checkpoint | None]] = []
        for edge, digest in reversed(self.sound_states(task, partition).items()):
            if digest == 0:
                return [*points, (edge, None)]
            if checkpoint := stored.get((self.calendar.edges[edge], digest)):
                points.append((edge, checkpoint))
        return points or [self.origin(task)]

    def _fingerprint(self, span: range) -> bool:
        unseen = [partition for partition in span if partition not in self.fingerprints]
        if unseen:
            edges = self.calendar.edges[unseen[0] : unseen[-1] + 2]
            refresh_source(self.config, edges)
            self.fingerprints.update(enumerate(self.scan(self.config, edges), unseen[0]))
        return bool(unseen)

    def _find_origin(self, task: str) -> Origin:
        """A state counts if the trace of a partition beside it has its digest."""
        edges, traced = self.calendar.edges, self.history.traced[task]
        stored = {each.edge: each for each in self.history.checkpoints if each.task == task}
        newest = max(self.comparison.stored, default=0)
        for edge in range(self.purged, len(edges)):
            before, after = traced.get(edges[edge - 1]), traced.get(edges[edge])
            known = {(before[0].settings_id, before[1])} if before else set()
            known |= {(after[0].settings_id, after[0].state_in)} if after else set()
            checkpoint = stored.get(edges[edge])
            if checkpoint and (checkpoint.settings_id, checkpoint.digest) in known:
                return Origin(edge, checkpoint)
            if any(digest == 0 for _, digest in known):
                return Origin(edge, None)
            # To start later would pass over the newest rows. It is better to start afresh.
            if edge >= newest and (not after or self.comparison.changed(edge)):
                break
        return Origin(self.purged, None)

    def _last_pass(self, task: str, partition: int) -> Entry | None:
        traced = self.history.traced[task].get(self.calendar.edges[partition])
        return traced[0] if traced and traced[0].settings_id == self.ids[task] else None

    def _traced(self, task: str, partition: int) -> tuple[Entry, int] | None:
        traced = self.history.traced[task].get(self.calendar.edges[partition])
        if traced is None or traced[0].settings_id != self.ids[task]:
            return None
        seen = self.fingerprints.get(partition)
        return traced if seen is None or seen.hash == traced[0].fingerprint else None
