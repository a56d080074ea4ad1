"""The detector state that one partition hands to the next, and the checkpoints that store it."""

import io
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._inputs import frozen
from ssd_dagster._config import Config
from ssd_dagster._warehouse.history import Checkpoint
from ssd_dagster._warehouse.source import Scope

CARRY = np.dtype(
    [
        ("series", object),
        ("last_time", float),  # The state is void if the next sample is over max_gap later.
        ("open_since", float),  # The start of the first row that may still change, or NaN.
        ("digest", np.uint64),  # A task's digest is the sum of these, in any order.
        ("state", object),
    ]
)
Carry = NDArray[Any]
"""One rule's states, as records of ``CARRY`` in order of series."""
Carries = dict[str, Carry]
"""By rule. The tasks that have no rules use the empty name."""

NO_CARRY = np.empty(0, CARRY)


def within(carry: Carry, scope: Scope) -> Carry:
    first = 0 if scope.low is None else carry["series"].searchsorted(scope.low)
    stop = len(carry) if scope.high is None else carry["series"].searchsorted(scope.high)
    return carry[first:stop]


def size(carries: Carries) -> int:
    """In numbers of eight bytes."""
    return sum(state.size + 5 for carry in carries.values() for state in carry["state"])


def encode(carries: Carries) -> bytes:
    rows = [
        (rule, *fields, state.tobytes())
        for rule, carry in carries.items()
        for *fields, state in carry.tolist()
    ]
    types = (pl.String, pl.String, pl.Float64, pl.Float64, pl.UInt64, pl.Binary)
    schema = dict(zip(("rule", *(CARRY.names or ())), types, strict=True))
    buffer = io.BytesIO()
    pl.DataFrame(rows, schema=schema, orient="row").write_ipc(buffer, compression="zstd")
    return buffer.getvalue()


def decode(states: bytes) -> Carries:
    rows: dict[str, list[tuple[Any, ...]]] = {}
    for rule, *fields, state in pl.read_ipc(io.BytesIO(states)).iter_rows():
        rows.setdefault(rule, []).append((*fields, frozen(np.frombuffer(state))))
    return {rule: np.array(each, CARRY) for rule, each in rows.items()}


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
