"""Running tasks for all series over a range of partitions.

A partition's rows are a function of the settings, its source rows, and the detector state
that the partitions before it leave. So a run resumes from the last sound checkpoint, replays
up to its range without writing rows, writes its range, and then goes on through later
partitions that were written from another state, until the states agree again.
"""

from collections.abc import Collection, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import accumulate, groupby
from operator import itemgetter
from typing import TypeVar

from ssd_dagster._connection import log
from ssd_dagster._engine.planning.losses import refuse_loss
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.tasks import idle_rules, stateful
from ssd_dagster._engine.running.batches import batch_rows, check_read, detect_batch, shards_of
from ssd_dagster._engine.running.checkpoints import rungs_of
from ssd_dagster._engine.running.progress import resume
from ssd_dagster._engine.running.saving import ReplanError, Update, save
from ssd_dagster._engine.running.state_folder import Shared, drop_others
from ssd_dagster._engine.running.workers import Workers
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.detect import Order, Output, Shard
from ssd_dagster._warehouse.history import Entry
from ssd_dagster._warehouse.writing import Rows, Trace

Item = TypeVar("Item")

# Most corrections stop spreading at once, so repairs start with a small look ahead.
_FIRST_REPAIR_ROWS = 100_000
_PARTITION_ROWS = 1_000  # What an empty partition counts as.


class Sweep:
    """While the workers compute a batch, one thread reads the next and one writes the last."""

    def __init__(
        self,
        plan: Plan,
        span: range,
        tasks: set[str],
        run_id: str,
        workers: Workers,
        shared: Shared,
        io: ThreadPoolExecutor,
    ) -> None:
        self._plan, self._config, self._span = plan, plan.config, span
        self._run_id, self._workers, self._shared, self._io = run_id, workers, shared, io
        own = [task for task in plan.tasks if task in tasks and stateful(task) == task]
        self._progress = resume(plan, span.start, own, shared)
        self._analysis = Analysis.of(plan.config, plan.coverage)
        self._written = dict.fromkeys(tasks, span)
        self._saving: Future[None] | None = None
        self._rungs: set[int] = set()
        self._first = True
        self._series: set[str] = set()

    def complete(self) -> dict[str, range]:
        starts = {reached.edge for reached in self._progress.values()}
        whole = range(min(starts), self._span.stop)
        self._plan.look_at(whole)
        if whole.start < self._span.start:
            context = self._plan.calendar.describe(range(whole.start, self._span.start))
            log.info("Reading %s for the detectors' state", context)
        try:
            self._process(whole, starts | {self._span.start})
            rows = _FIRST_REPAIR_ROWS
            while ahead := self._outdated_ahead(rows):
                self._process(ahead, ())
                rows *= 4
        finally:
            self._await_save()
        if self._series:
            for rule in idle_rules(self._config, self._written, self._series):
                log.warning("Rule %s has no series in these partitions; check its `series`.", rule)
        return self._written

    def _outdated_ahead(self, rows: int) -> range:
        """Drop the tasks whose next partition needs no repair; give the others' next partitions."""
        plan = self._plan
        self._progress = {
            task: reached
            for task, reached in self._progress.items()
            if self._written[task].stop == reached.edge
            and plan.is_outdated(task, reached.edge, reached.digest)
        }
        if not self._progress:
            return range(0)
        first = stop = next(iter(self._progress.values())).edge
        tasks = list(self._progress)
        while rows > 0 and stop in plan.calendar.all and any(plan.written(t, stop) for t in tasks):
            rows, stop = rows - plan.rows_in(stop, tasks) - _PARTITION_ROWS, stop + 1
        plan.look_at(range(first, stop))
        return range(first, stop)

    def _process(self, whole: range, cuts: Collection[int]) -> None:
        plan = self._plan
        if whole.start < plan.purged:
            raise ReplanError("The source keeps purging the rows that are read; run again.")
        refuse_loss(plan)
        self._rungs = rungs_of(plan)
        most = min(batch_rows(self._config, self._workers), self._config.limits.series_samples)
        batches = list(plan.batches(whole, most, cuts))
        sizes = [sum(plan.fingerprints[partition].rows for partition in batch) for batch in batches]

        def every_shard() -> Iterator[tuple[range, list[Shard]]]:
            for batch, rows in zip(batches, sizes, strict=True):
                for shards in shards_of(plan, self._workers, batch, rows):
                    yield batch, shards

        supply = groupby(_prefetched(every_shard(), self._io), key=itemgetter(0))
        for (batch, parts), done in zip(supply, accumulate(sizes), strict=True):
            output = self._detect(batch, map(itemgetter(1), parts))
            check_read(plan, batch, output.fingerprints())
            update = self._advance(batch, output, last=batch.stop in (*cuts, whole.stop))
            self._series |= output.series
            del output
            self._await_save()
            if self._shared:
                current = [each.states for each in self._progress.values()]
                drop_others(self._shared, [*current, *update.checkpoints.values()])
            self._saving = self._io.submit(save, plan, update, self._run_id, self._first)
            self._first = False
            log.info(
                "%s %s",
                "Computed" if update.rows else "Read",
                plan.calendar.describe(batch),
                extra={"progress": (done, sum(sizes))},
            )

    def _detect(self, batch: range, supply: Iterable[list[Shard]]) -> Output:
        plan = self._plan
        edges = plan.calendar.edges[batch.start : batch.stop + 1]
        wanted = list(self._written) if batch.start >= self._span.start else []
        order = Order(edges, self._stops(batch), wanted, self._shared)
        states = {t: each.states for t, each in self._progress.items() if each.edge == batch.start}
        label = plan.calendar.describe(batch)
        return detect_batch(self._workers, self._analysis, order, supply, states, label)

    def _stops(self, batch: range) -> list[int]:
        """The rungs inside a batch, counted from its start."""
        edges = self._plan.calendar.edges
        return [k for k in range(1, len(batch)) if edges[batch.start + k] in self._rungs]

    def _advance(self, batch: range, output: Output, last: bool) -> Update:
        """Move each task over a batch, and say what to store."""
        plan, update = self._plan, Update(batch, series=output.series, rungs=self._rungs)
        for task, reached in self._progress.items():
            if reached.edge != batch.start:
                continue
            outs = output.digests(task)
            ins = [reached.digest, *outs[:-1]]
            entries = [
                Entry(plan.ids[task], plan.fingerprints[p].hash, plan.fingerprints[p].rows, state)
                for p, state in zip(batch, ins, strict=True)
            ]
            update.traces[task] = Trace(entries, outs)
            if reached.is_carried_over:
                reached.is_carried_over = False
                update.checkpoints |= reached.checkpoint(always=True)
            for stop in (*self._stops(batch), len(batch)):
                edge = batch.start + stop
                reached.move(edge, outs[stop - 1], output.held(task, stop, self._shared))
                always = last or plan.calendar.edges[edge] in self._rungs
                update.checkpoints |= reached.checkpoint(always)
            if window := self._window(task, batch, ins):
                for each in (each for each in self._written if stateful(each) == task):
                    update.rows[each] = Rows(window, entries[: len(window)], output.frames(each))
                    self._written[each] = range(self._span.start, max(window.stop, self._span.stop))
        return update

    def _window(self, task: str, batch: range, ins: list[int]) -> range:
        """The partitions to write: all of the run's own, and later ones while they are outdated."""
        if batch.start < self._span.stop:
            return batch if batch.start >= self._span.start else range(0)
        stop = batch.start
        if self._written[task].stop == stop:
            while stop < batch.stop and self._plan.is_outdated(task, stop, ins[stop - batch.start]):
                stop += 1
        return range(batch.start, stop)

    def _await_save(self) -> None:
        saving, self._saving = self._saving, None
        if saving:
            saving.result()


def _prefetched(items: Iterator[Item], io: ThreadPoolExecutor) -> Iterator[Item]:
    coming = io.submit(next, items, None)
    while (item := coming.result()) is not None:
        coming = io.submit(next, items, None)
        yield item
