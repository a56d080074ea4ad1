"""Where each task stands during a run: taken from a checkpoint, and stored as one."""

from collections.abc import Iterable
from typing import cast

from ssd_dagster._config import rules_of
from ssd_dagster._connection import Connection, log
from ssd_dagster._engine.planning.edits import (
    JOINT,
    Setup,
    altered_rules,
    altered_signals,
    earlier_setup,
)
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running import checkpoints
from ssd_dagster._engine.running.saving import ReplanError
from ssd_dagster._engine.running.state_folder import Shared
from ssd_dagster._engine.worker import state_files, states
from ssd_dagster._engine.worker.state_files import Held
from ssd_dagster._engine.worker.states import RuleStates
from ssd_dagster._kinds import members_of
from ssd_dagster._warehouse.history import Checkpoint, open_store


class Progress:
    """A task's state, and its digest, at the edge that it has reached."""

    def __init__(self, plan: Plan, task: str) -> None:
        self._plan, self._task = plan, task
        self._stored = plan.checkpoints(task)
        self.is_carried_over = False
        """Whether its state was made from one of earlier settings, and is not stored yet."""
        self.move(0, 0, {})

    def move(self, edge: int, digest: int, states: Held) -> None:
        self.edge, self.digest, self.states = edge, digest, states

    def checkpoint(self, always: bool) -> dict[Checkpoint, Held]:
        """The checkpoint for this edge with its state, if it is a milestone or ``always``."""
        new = checkpoint_at(self._plan, self._task, self.edge, self.digest, self.states)
        with_new = [*(each for each in self._stored if each.edge < new.edge), new]
        if not always and new not in checkpoints.milestones(with_new, self._plan.config):
            return {}
        self._stored = with_new
        return {new: self.states}


def checkpoint_at(plan: Plan, task: str, edge: int, digest: int, held: Held) -> Checkpoint:
    return Checkpoint(
        task,
        plan.calendar.edges[edge],
        plan.ids[task],
        digest,
        rows_before=sum(plan.rows_in(partition, [task]) for partition in range(edge)),
        numbers=state_files.size(held),
    )


def resume(plan: Plan, partition: int, tasks: Iterable[str], shared: Shared) -> dict[str, Progress]:
    """Each task at the last edge, up to ``partition``, where its state is known."""
    progress = {task: Progress(plan, task) for task in tasks}
    edited: dict[str, str] = {}
    failed = []
    with open_store(plan.config) as connection:
        for task, reached in progress.items():
            for edge, checkpoint in plan.resume_points(task, partition):
                if checkpoint is None:
                    reached.move(edge, 0, {})
                    break
                current = checkpoint.settings_id == plan.ids[task]
                folder = shared if current else None
                held = _load(connection, plan, checkpoint, folder)
                if held is not None:
                    reached.move(edge, checkpoint.digest, held)
                    edited |= {} if current else {task: checkpoint.settings_id}
                    break
            else:
                failed.append(task)
    if failed:  # Not even the state at its origin could be read, so a task needs another.
        own = [each for each in plan.history.checkpoints if each.task in failed]
        plan.distrust(each for each in own if read_states(plan, each) is None)
        raise ReplanError("The detectors' stored state keeps vanishing; run again.")
    for task, settings_id in edited.items():
        reached = progress[task]
        held = carried_over(plan, task, settings_id, cast(RuleStates, reached.states))
        reached.move(reached.edge, states.digest_of(held), held)
        reached.is_carried_over = True
    return progress


def read_states(plan: Plan, checkpoint: Checkpoint) -> RuleStates | None:
    """A checkpoint's states in memory, unless it is gone."""
    with open_store(plan.config) as connection:
        return cast(RuleStates | None, _load(connection, plan, checkpoint, None))


def _load(
    connection: Connection | None, plan: Plan, checkpoint: Checkpoint, shared: Shared
) -> Held | None:
    return checkpoints.load(connection, plan.config, checkpoint, shared) if connection else None


def carried_over(plan: Plan, task: str, settings_id: str, held: RuleStates) -> RuleStates:
    """The part of a state from earlier settings that the edit since then does not reach."""
    if settings_id == plan.ids[task]:
        return held
    now = Setup(plan.config, plan.coverage)
    before = earlier_setup(now, {task: settings_id})
    kept: RuleStates = {}
    if before:
        rules = rules_of(before.config, task)
        names = {name for each in held.values() for name in each["series"]}
        signals = altered_signals(before.config, now.config, names - {JOINT} | members_of(rules))
        altered = altered_rules(before, now, task, sorted(names))
        altered |= {(key, JOINT) for key, rule in rules.items() if signals & set(rule.members)}
        kept = states.filtered(held, lambda *pair: pair not in altered and pair[1] not in signals)
    if states.digest_of(kept) != states.digest_of(held) and task != "source":
        log.warning(
            "The rows before %s are purged, so what was edited in %s starts afresh there. "
            "Earlier results stay as they are.",
            plan.calendar.label(plan.origin(task).edge),
            task,
        )
    return kept
