"""Computing again only the series that an edit, or a new series, reaches.

Fingerprints and digests are sums over series. So the reached series are computed twice, as they
were and as they are, and the difference is added to what is stored. The ledger, the trace and the
checkpoints then equal those of a run of all series, and nothing has to be stored for each series.

That holds only where the source has the rows that were stored, and each partition continues the
one before. Both are checked. An ordinary run takes over at the first partition that fails.
"""

from collections.abc import Collection
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ssd_dagster._config import Config
from ssd_dagster._connection import log
from ssd_dagster._engine.planning.edits import Setup
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.reach import Reach
from ssd_dagster._engine.planning.tasks import stateful
from ssd_dagster._engine.running.batches import check_read, detect_batch, split
from ssd_dagster._engine.running.checkpoints import rungs_of
from ssd_dagster._engine.running.progress import carried_over, checkpoint_at, read_states
from ssd_dagster._engine.running.saving import Update, save
from ssd_dagster._engine.running.workers import Workers
from ssd_dagster._engine.worker import states
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.detect import Order, Output, Shard
from ssd_dagster._engine.worker.readings import Readings
from ssd_dagster._engine.worker.states import RuleStates
from ssd_dagster._source import Fingerprint, Scope, open_source
from ssd_dagster._warehouse.history import Checkpoint, Entry
from ssd_dagster._warehouse.writing import Rows, Trace


class _Pass(NamedTuple):
    """The reached series' way through one batch, under one setup."""

    output: Output
    states: dict[str, dict[int, RuleStates]]
    """By task, at some of the batch's edges, which count from 0."""
    digests: dict[str, list[int]]
    """By task, at each of the batch's edges."""


class _Side:
    """The reached series under the earlier settings, or under today's."""

    def __init__(self, setup: Setup, series: Collection[str], reach: Reach) -> None:
        self.config, self._scope = setup.config, Scope(names=tuple(sorted(series)))
        whole, self._reached = Analysis.of(*setup), set(reach.series)
        self._joint = {
            task: {
                name: set(rule.members) <= self._reached
                for name, rule in own.items()
                if rule.members
            }
            for task, own in whole.rules.items()
        }
        rules = {
            task: {name: rule for name, rule in own.items() if self._joint[task].get(name, True)}
            for task, own in whole.rules.items()
        }
        self._analysis = replace(whole, rules=rules)
        self.states: dict[str, RuleStates] = {stateful(task): {} for task in reach.tasks}

    def part_of(self, task: str, held: RuleStates, reached: bool) -> RuleStates:
        """The states of the reached series, or those of all others."""
        joint = self._joint.get(task, {})
        return states.filtered(
            held, lambda rule, series: joint.get(rule, series in self._reached) == reached
        )

    def advance(self, workers: Workers, order: Order, label: str) -> _Pass:
        edges, incoming = order.edges, self.states
        if self._scope.names:
            shards = split(self.config, edges, self._scope, workers.size)
        else:
            empty = [Fingerprint()] * (len(edges) - 1)
            shards = [
                Shard(Scope(), Readings([], np.zeros(1, int), np.empty(0), np.empty(0), empty))
            ]
        output = detect_batch(workers, self._analysis, order, [shards], incoming, label)
        stops = {*order.stops, len(edges) - 1}
        held = {
            task: {0: own} | {stop: output.states(task, stop) for stop in stops}
            for task, own in incoming.items()
        }
        self.states = {task: own[len(edges) - 1] for task, own in held.items()}
        digests = {task: [states.digest_of(incoming[task]), *output.digests(task)] for task in held}
        return _Pass(output, held, digests)


class Amendment:
    def __init__(
        self, plan: Plan, span: range, reach: Reach, run_id: str, workers: Workers
    ) -> None:
        self._plan, self._span, self._reach = plan, span, reach
        self._run_id, self._workers = run_id, workers
        self._before = _Side(reach.before, set(reach.series) - reach.added, reach)
        self._now = _Side(Setup(plan.config, plan.coverage), reach.series, reach)
        self._tasks = list(self._now.states)
        self._chain = {task: plan.state_before(task, span.start) for task in self._tasks}
        """Each task's digest, over all series, at the edge up to which it is amended."""

    def complete(self) -> range:
        """Amend as many partitions as can be, and return those."""
        plan, window = self._plan, self._reach.window
        first, stop = self._start(), window.start
        if first is None:
            return window[:0]
        plan.look_at(range(first, window.stop))
        most = plan.config.compute.batch_rows
        for batch in plan.batches(range(first, window.stop), most, [window.start]):
            stop += self._amend(batch)
            if stop < batch.stop:
                break
        return range(window.start, stop)

    def _start(self) -> int | None:
        """Take the reached series' states from the edge that is returned, if they are known."""
        plan, reach, start = self._plan, self._reach, self._span.start
        members = Analysis.of(plan.config).joint_members(self._tasks)
        is_edited = any(self._entry(t, start).settings_id != plan.ids[t] for t in self._tasks)
        if not is_edited and reach.added.difference(members) >= set(reach.series):
            return start  # New series have no state yet.
        for task in self._tasks:
            edge, checkpoint = plan.origin(task)
            if checkpoint is None:
                continue
            held = read_states(plan, checkpoint)
            if held is None or checkpoint.settings_id != self._entry(task, start).settings_id:
                return None
            carried = carried_over(plan, task, checkpoint.settings_id, held)
            self._before.states[task] = self._before.part_of(task, held, reached=True)
            self._now.states[task] = self._now.part_of(task, carried, reached=True)
            if edge == start:
                self._chain[task] = states.digest_of(carried)
        return plan.origin(self._tasks[0]).edge

    def _amend(self, batch: range) -> int:
        """Returns how many partitions were stored. Before the window, it only replays."""
        plan, reach = self._plan, self._reach
        edges, label = (
            plan.calendar.edges[batch.start : batch.stop + 1],
            plan.calendar.describe(batch),
        )
        stored = [each for each in plan.history.checkpoints if each.task in self._tasks]
        stops = {edges.index(each.edge) for each in stored if each.edge in edges[1:]}
        before = self._before.advance(self._workers, Order(edges, stops, ()), label)
        now = self._now.advance(self._workers, Order(edges, stops, reach.tasks), label)
        if batch.start < reach.window.start:
            return 0
        others = self._fingerprint_others(self._now.config, edges)
        rows_now = list(map(Fingerprint.plus, others, now.output.fingerprints()))
        if self._before.config.signals != plan.config.signals:
            others = self._fingerprint_others(self._before.config, edges)
        rows_before = list(map(Fingerprint.plus, others, before.output.fingerprints()))
        check_read(plan, batch, rows_now)

        traces = {task: Trace([], []) for task in self._tasks}
        done = batch[:0]
        for place, partition in enumerate(batch):
            shifts = {t: now.digests[t][place] - before.digests[t][place] for t in self._tasks}
            if not self._can_amend(partition, rows_before[place], shifts):
                break
            for task, (entries, outs) in traces.items():
                rows, state_in = rows_now[place], self._chain[task] or 0
                shift = now.digests[task][place + 1] - before.digests[task][place + 1]
                entries.append(Entry(plan.ids[task], rows.hash, rows.rows, state_in))
                outs.append((plan.history.traced[task][edges[place]][1] + shift) % 2**64)
                self._chain[task] = outs[-1]
            done = batch[: place + 1]
        if done:
            self._save(Update(done, traces=traces), now, stored)
            log.info("Computed %s series of %s", f"{len(reach.series):,}", label)
        return len(done)

    def _can_amend(self, partition: int, rows: Fingerprint, shifts: dict[str, int]) -> bool:
        """``shifts`` is what the edit adds to each task's incoming digest."""
        entries = {task: self._entry(task, partition) for task in self._tasks}
        if partition >= self._span.stop and not any(shifts.values()):
            return False  # From here on nothing is left to put right.
        return all(
            entry.fingerprint == rows.hash
            and (entry.state_in + shifts[task]) % 2**64 == self._chain[task]
            for task, entry in entries.items()
        )

    def _save(self, update: Update, now: _Pass, stored: list[Checkpoint]) -> None:
        plan, batch, scope = self._plan, update.batch, Scope(names=self._reach.series)
        update.series, update.rungs = set(self._reach.every), rungs_of(plan)
        for task in self._reach.tasks:
            entries = update.traces[stateful(task)].entries
            update.rows[task] = Rows(batch, entries, now.output.frames(task), scope)
            update.expected[task] = [self._entry(task, partition) for partition in batch]
        places = {plan.calendar.edges[batch.start + k]: k for k in range(len(batch) + 1)}
        for old in stored:
            task, place, (entries, outs) = old.task, places.get(old.edge), update.traces[old.task]
            if place is None or (place == 0 and batch.start != plan.origin(task).edge):
                continue
            others = self._before.part_of(task, read_states(plan, old) or {}, reached=False)
            held = states.united(others, now.states[task][place])
            if (digest := states.digest_of(held)) == [entries[0].state_in, *outs][place]:
                update.checkpoints[checkpoint_at(plan, task, batch.start + place, digest, held)] = (
                    held
                )
        save(plan, update, self._run_id, first=batch.start == self._span.start)

    def _entry(self, task: str, partition: int) -> Entry:
        return self._plan.history.written[task][self._plan.calendar.edges[partition]]

    def _fingerprint_others(self, config: Config, edges: list[int]) -> list[Fingerprint]:
        with open_source(config) as source:
            return source.fingerprint(edges, but=self._reach.series)
