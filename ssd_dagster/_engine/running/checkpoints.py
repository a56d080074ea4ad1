"""Which checkpoints are kept, and storing and reading them."""

import json
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._engine.running import state_folder
from ssd_dagster._engine.worker import state_files, states
from ssd_dagster._engine.worker.state_files import Held, StateFile, StateFiles
from ssd_dagster._warehouse.history import Checkpoint, list_checkpoints, read_states
from ssd_dagster._warehouse.writing import Writer


class Packed(NamedTuple):
    content: bytes
    """The state itself, or a JSON list of the files that workers wrote it to."""
    files: StateFiles | None


def pack(held: Held) -> Packed:
    if isinstance(held, StateFiles):
        return Packed(json.dumps(held.files).encode(), held)
    return Packed(states.encode(held), None)


def store(writer: Writer, config: Config, new: dict[Checkpoint, Packed]) -> None:
    """Store states in place of those they outdate, and drop what their tasks need no longer."""
    stored = list_checkpoints(writer.connection, config)
    state_folder.sweep(config, stored)
    last = max((each.serial for each in stored), default=0)
    contents, dropped = {}, []
    for serial, (checkpoint, packed) in enumerate(new.items(), last + 1):
        checkpoint = checkpoint._replace(serial=serial)
        own = [each for each in stored if each.task == checkpoint.task]
        valid = [
            each
            for each in own
            if each.settings_id == checkpoint.settings_id and each.edge != checkpoint.edge
        ]
        kept = _worth_keeping([*valid, checkpoint], config)
        dropped += [each for each in own if each not in kept]
        contents[checkpoint] = packed.content
        if packed.files:
            state_folder.keep(config, checkpoint, packed.files)
    writer.drop_checkpoints(dropped)
    writer.add_checkpoints(contents)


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


def _worth_keeping(checkpoints: list[Checkpoint], config: Config) -> set[Checkpoint]:
    """Of one task's.

    Milestones bound the replay before any partition. The latest edge serves tonight's run,
    and the two written last serve a backfill that is under way, or a partition run again.
    """
    newest = sorted(checkpoints, key=lambda checkpoint: checkpoint.serial)[-2:]
    return milestones(checkpoints, config) | {*newest, max(checkpoints)}
