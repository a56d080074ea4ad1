"""A task's whole state as bytes, and which checkpoints are kept."""

import io
from typing import Any

import numpy as np
import polars as pl

from detectors._pipeline import frozen
from ssd_dagster._config import Config
from ssd_dagster._engine.worker.states import STATE, RuleStates
from ssd_dagster._warehouse.history import Checkpoint


def size(by_rule: RuleStates) -> int:
    """In numbers of eight bytes."""
    return sum(state.size + 5 for states in by_rule.values() for state in states["state"])


def encode(by_rule: RuleStates) -> bytes:
    rows = [
        (rule, *fields, state.tobytes())
        for rule, states in by_rule.items()
        for *fields, state in states.tolist()
    ]
    types = (pl.String, pl.String, pl.Float64, pl.Float64, pl.UInt64, pl.Binary)
    schema = dict(zip(("rule", *(STATE.names or ())), types, strict=True))
    buffer = io.BytesIO()
    pl.DataFrame(rows, schema=schema, orient="row").write_ipc(buffer, compression="zstd")
    return buffer.getvalue()


def decode(content: bytes) -> RuleStates:
    rows: dict[str, list[tuple[Any, ...]]] = {}
    for rule, *fields, state in pl.read_ipc(io.BytesIO(content)).iter_rows():
        rows.setdefault(rule, []).append((*fields, frozen(np.frombuffer(state))))
    return {rule: np.array(each, STATE) for rule, each in rows.items()}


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
