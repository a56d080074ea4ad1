"""Where each task stands during a run: taken from a checkpoint, and stored as one."""

from collections.abc import Iterable

from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running import checkpoints
from ssd_dagster._engine.running.state_folder import Shared
from ssd_dagster._engine.worker import state_files
from ssd_dagster._engine.worker.state_files import Held
from ssd_dagster._warehouse.history import Checkpoint, open_store


class Progress:
    """A task's state, and its digest, at the edge that it has reached."""

    def __init__(self, plan: Plan, task: str) -> None:
        self._plan, self._task = plan, task
        self._stored = plan.checkpoints(task)
        self.move(0, 0, {})

    def move(self, edge: int, digest: int, states: Held) -> None:
        self.edge, self.digest, self.states = edge, digest, states

    def checkpoint(self, always: bool) -> Checkpoint | None:
        """A checkpoint for this edge, if it is a milestone or ``always``."""
        plan, task = self._plan, self._task
        new = Checkpoint(
            task,
            plan.calendar.edges[self.edge],
            plan.ids[task],
            self.digest,
            rows_before=sum(plan.rows_in(partition, [task]) for partition in range(self.edge)),
            numbers=state_files.size(self.states),
        )
        with_new = [*(each for each in self._stored if each.edge < new.edge), new]
        if not always and new not in checkpoints.milestones(with_new, plan.config):
            return None
        self._stored = with_new
        return new


def resume(plan: Plan, partition: int, tasks: Iterable[str], shared: Shared) -> dict[str, Progress]:
    """Each task at the last edge, up to ``partition``, where its state is known."""
    progress = {task: Progress(plan, task) for task in tasks}
    with open_store(plan.config) as connection:
        for task, reached in progress.items():
            for edge, checkpoint in plan.resume_points(task, partition):
                if checkpoint is None:
                    reached.move(edge, 0, {})
                elif connection:
                    states = checkpoints.load(connection, plan.config, checkpoint, shared)
                    if states is not None:
                        reached.move(edge, checkpoint.digest, states)
                        break
    return progress
