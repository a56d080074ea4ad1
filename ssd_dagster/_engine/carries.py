"""The detector state that one partition hands to the next, and the checkpoints that store it."""

import io
from typing import NamedTuple

import numpy as np
import polars as pl
from xxhash import xxh3_64_intdigest

from detectors._inputs import Floats, frozen
from ssd_dagster._config import Config
from ssd_dagster._warehouse.history import Checkpoint

DIGESTS = 2**64
JOINT = ""
"""In the key of a joint rule, in place of a series."""


class Key(NamedTuple):
    rule: str
    series: str
    joint: bool = False


class Carry(NamedTuple):
    last_time: float
    """Of the last sample. The state is void if the next is more than ``max_gap`` later."""
    open_since: float | None
    """The start of the first row that may still change."""
    state: Floats


Carries = dict[Key, Carry]


def digest(key: Key, carry: Carry) -> int:
    """A task's digest is the sum of its carries', so that shares can be added up in any order."""
    seed = xxh3_64_intdigest(f"{key.rule}\0{key.series}\0{carry[:2]}".encode())
    return xxh3_64_intdigest(carry.state.data, seed)


def encode(carries: Carries) -> bytes:
    rows = [(*key, *carry[:2], carry.state.tobytes()) for key, carry in carries.items()]
    types = (pl.String, pl.String, pl.Boolean, pl.Float64, pl.Float64, pl.Binary)
    schema = dict(zip(Key._fields + Carry._fields, types, strict=True))
    buffer = io.BytesIO()
    pl.DataFrame(rows, schema=schema, orient="row").write_ipc(buffer, compression="zstd")
    return buffer.getvalue()


def decode(states: bytes) -> Carries:
    return {
        Key(*key): Carry(last_time, open_since, frozen(np.frombuffer(state)))
        for *key, last_time, open_since, state in pl.read_ipc(io.BytesIO(states)).iter_rows()
    }


def milestones(checkpoints: list[Checkpoint], config: Config) -> set[Checkpoint]:
    """Those at least half a batch apart, and together at most a tenth of the source's size."""
    chosen, last, spacing = set(), 0, config.compute.batch_rows // 2
    for checkpoint in sorted(checkpoints):
        if checkpoint.rows_before - last >= max(spacing, 10 * checkpoint.numbers):
            chosen.add(checkpoint)
            last = checkpoint.rows_before
    return chosen


def surplus(checkpoints: list[Checkpoint], config: Config) -> list[Checkpoint]:
    """What one task need not keep.

    Milestones bound the replay before any partition. The latest edge serves tonight's run,
    and the two written last serve a backfill that is under way, or a partition run again.
    """
    newest = sorted(checkpoints, key=lambda checkpoint: checkpoint.serial)[-2:]
    kept = milestones(checkpoints, config) | {*newest, max(checkpoints)}
    return [checkpoint for checkpoint in checkpoints if checkpoint not in kept]
