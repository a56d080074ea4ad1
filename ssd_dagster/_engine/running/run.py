"""Running tasks over a range of partitions.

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
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.tasks import idle_rules, stateful
from ssd_dagster._engine.running.batches import batch_rows, shards_of
from ssd_dagster._engine.running.compiling import compile_ahead
from ssd_dagster._engine.running.progress import resume
from ssd_dagster._engine.running.saving import Update, save
from ssd_dagster._engine.running.state_folder import Shared, drop_others, open_shared
from ssd_dagster._engine.running.stored_events import events_from_stored_index, index_is_current
from ssd_dagster._engine.running.workers import Workers, working_for
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.detect import Output, Shard, detect
from ssd_dagster._engine.worker.readings import joined
from ssd_dagster._errors import SsdError
from ssd_dagster._source import Scope
from ssd_dagster._warehouse.history import Entry
from ssd_dagster._warehouse.publishing import check_target
from ssd_dagster._warehouse.scoring import update_findings
from ssd_dagster._warehouse.writing import Rows, Trace

Item = TypeVar("Item")

# Most corrections stop spreading at once, so repairs start with a small look ahead.
_FIRST_REPAIR_ROWS = 100_000
_PARTITION_ROWS = 1_000  # What an empty partition counts as.


def run_partitions(
    plan: Plan, span: range, tasks: Collection[str], run_id: str
) -> dict[str, range]:
    """Write ``tasks`` for ``span``. Returns what was written for each task, which may be more."""
    check_target(plan.config)
    compile_ahead(plan.config)
    wanted = set(tasks)
    written: dict[str, range] = {}
    if "events" in wanted and "index" not in wanted:
        plan.look_before(span, map(stateful, wanted))
        if index_is_current(plan, span):
            events_from_stored_index(plan, span, run_id)
            wanted.remove("events")
            written["events"] = span
        else:
            log.info("The index is missing or stale, so it is built before the events")
            wanted.add("index")
    if wanted:
        with (
            working_for(plan) as workers,
            open_shared(plan.config, workers) as shared,
            ThreadPoolExecutor(2, "ssd-io") as io,
        ):
            plan.look_before(span, map(stateful, wanted))
            written |= _Run(plan, span, wanted, run_id, workers, shared, io).complete()
    update_findings(plan.config)
    return written


class _Run:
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
            if changed := plan.note_read(batch, output.fingerprints()):
                when = plan.calendar.describe(range(changed[0], changed[-1] + 1))
                log.warning("The source of %s changed during the run; run again later.", when)
            update = self._advance(batch, output, last=batch.stop in (*cuts, whole.stop))
            self._series |= output.series
            del output
            self._await_save()
            if self._shared:
                drop_others(self._shared, (each.states for each in self._progress.values()))
            self._saving = self._io.submit(save, plan, update, self._run_id, self._first)
            self._first = False
            log.info(
                "%s %s",
                "Computed" if update.rows else "Read",
                plan.calendar.describe(batch),
                extra={"progress": (done, sum(sizes))},
            )

    def _detect(self, batch: range, supply: Iterable[list[Shard]]) -> Output:
        plan, output = self._plan, Output()
        edges = plan.calendar.edges[batch.start : batch.stop + 1]
        active = {task: each for task, each in self._progress.items() if each.edge == batch.start}
        wanted = list(self._written) if batch.start >= self._span.start else []

        def run(shards: list[Shard]) -> None:
            waiting = []
            while shards:  # Emptied, so that a shard's readings are freed when it is done.
                shard = shards.pop(0)
                states = {task: shard.part_of(each.states) for task, each in active.items()}
                call = detect, self._analysis, edges, shard, states, wanted
                waiting.append(self._workers.submit(*call, self._shared))
            for result in waiting:
                output.absorb(result())
                _check_rows(plan, batch, output.count_rows())

        for shards in supply:
            run(shards)
        if members := self._analysis.joint_members(active):
            shards = [Shard(Scope(names=members), joined(output.members))]
            output.members.clear()
            run(shards)
        return output

    def _advance(self, batch: range, output: Output, last: bool) -> Update:
        """Move each task over a batch, and say what to store."""
        plan, update = self._plan, Update(batch, series=output.series)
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
            reached.move(batch.stop, outs[-1], output.held(task, self._shared))
            if checkpoint := reached.checkpoint(always=last):
                update.checkpoints[checkpoint] = reached.states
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


def _check_rows(plan: Plan, batch: range, rows: int) -> None:
    if rows > plan.config.limits.result_rows:
        raise SsdError(
            f"The results and index of {plan.calendar.describe(batch)} pass limits.result_rows "
            f"({plan.config.limits.result_rows:,}). Make the event rules rarer, choose a finer "
            "partitions.grain or a lower compute.batch_rows, or raise the limit if memory allows."
        )
