"""Which checkpoints are kept, and storing and reading them."""

import json
from collections.abc import Collection
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running import state_folder
from ssd_dagster._engine.worker import state_files, states
from ssd_dagster._engine.worker.state_files import Held, StateFile, StateFiles
from ssd_dagster._warehouse.history import Checkpoint, list_checkpoints, read_states
from ssd_dagster._warehouse.writing import Writer

_RUNG_SERIES = 64
"""From this many series on, each doubling of age keeps one state, or two if the source purges."""
_MOST_PER_DOUBLING = 8


class Packed(NamedTuple):
    content: bytes
    """The state itself, or a JSON list of the files that workers wrote it to."""
    files: StateFiles | None


def pack(held: Held) -> Packed:
    if isinstance(held, StateFiles):
        return Packed(json.dumps(held.files).encode(), held)
    return Packed(states.encode(held), None)


def store(
    writer: Writer, config: Config, new: dict[Checkpoint, Packed], rungs: Collection[int]
) -> None:
    """Store states in place of those they outdate, and drop what their tasks need no longer."""
    stored = list_checkpoints(writer.connection, config)
    state_folder.sweep(config, stored)
    last = max((each.serial for each in stored), default=0)
    numbered = {each._replace(serial=k): new[each] for k, each in enumerate(sorted(new), last + 1)}
    for task in {each.task for each in numbered}:
        added = [each for each in numbered if each.task == task]
        own = [each for each in stored if each.task == task]
        valid = [each for each in own if not any(_outdates(one, each) for one in added)]
        kept = _worth_keeping(valid + added, config, rungs)
        writer.drop_checkpoints([each for each in own if each not in kept])
    for checkpoint, packed in numbered.items():
        if packed.files:
            state_folder.keep(config, checkpoint, packed.files)
    writer.add_checkpoints({each: packed.content for each, packed in numbered.items()})


def _outdates(new: Checkpoint, old: Checkpoint) -> bool:
    """A later state of other settings stays until a run passes it, since it may be amended."""
    return old.edge == new.edge or (old.edge < new.edge and old.settings_id != new.settings_id)


def load(
    connection: Connection, config: Config, checkpoint: Checkpoint, shared: state_folder.Shared
) -> Held | None:
    """None if it is gone. The connection must stay open, since that keeps its files in place."""
    content = read_states(connection, config, checkpoint)
    if not content or not content.startswith(b"["):
        return states.decode(content) if content else None
    files = state_folder.kept(config, checkpoint, [StateFile(*f) for f in json.loads(content)])
    if files is None:
        return None
    return state_folder.linked(files, shared) if shared else state_files.load(files)


def milestones(checkpoints: list[Checkpoint], config: Config) -> set[Checkpoint]:
    """Those at least half a batch apart, and together at most a tenth of the source's size."""
    chosen, last, spacing = set(), 0, config.compute.batch_rows // 2
    for checkpoint in sorted(checkpoints):
        if checkpoint.rows_before - last >= max(spacing, 10 * checkpoint.numbers):
            chosen.add(checkpoint)
            last = checkpoint.rows_before
    return chosen


def rungs_of(plan: Plan) -> set[int]:
    """The edges whose states are kept for late data, as instants.

    A purge leaves nothing to replay from, so a change can be taken in only behind a stored state.
    The spacing of these doubles whenever their age does, so that few of them serve any period of
    retention. The fewer series there are, the cheaper a state is, and the closer they lie.
    """
    seen = plan.fingerprints
    with_rows = [*plan.comparison.stored, *(p for p in seen if seen[p].rows)]
    newest = max(with_rows, default=0) + 1
    series = max((each.series for each in seen.values()), default=0)
    fewest = 2 if plan.purged else 1
    per_doubling = min(max(_RUNG_SERIES // max(series, 1), fewest), _MOST_PER_DOUBLING)
    edges = {e for e in range(plan.purged, newest + 1) if is_rung(e, newest - e, per_doubling)}
    edges = edges.union(plan.origin(task).edge for task in plan.tasks) - {0}
    return {plan.calendar.edges[edge] for edge in edges}


def is_rung(edge: int, age: int, per_doubling: int) -> bool:
    """An edge that has stopped being one never becomes one again, so nights keep what is needed."""
    doublings = max(age // per_doubling, 1).bit_length() - 1
    return edge % (1 << doublings) == 0


def _worth_keeping(
    checkpoints: list[Checkpoint], config: Config, rungs: Collection[int]
) -> set[Checkpoint]:
    """Of one task's.

    Milestones bound the replay before any partition. The latest edge serves tonight's run,
    and the two written last serve a backfill that is under way, or a partition run again.
    """
    newest = sorted(checkpoints, key=lambda checkpoint: checkpoint.serial)[-2:]
    on_rungs = [each for each in checkpoints if each.edge in rungs]
    return milestones(checkpoints, config) | {*newest, *on_rungs, max(checkpoints)}
