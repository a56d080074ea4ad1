"""Storing what a batch found."""

import json
from dataclasses import dataclass, field
from typing import NamedTuple

from ssd_dagster._engine.planning import bounds
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.tasks import TASKS
from ssd_dagster._engine.running import checkpoints
from ssd_dagster._engine.worker.rows import Frames
from ssd_dagster._engine.worker.states import RuleStates
from ssd_dagster._warehouse.history import Checkpoint, Entry
from ssd_dagster._warehouse.writing import Writer, open_writer


class Rows(NamedTuple):
    """What replaces a task's rows in the partitions of ``window``."""

    window: range
    entries: list[Entry]
    frames: Frames


@dataclass
class Update:
    """The mappings are by task."""

    batch: range
    rows: dict[str, Rows] = field(default_factory=dict)
    traces: dict[str, tuple[list[Entry], list[int]]] = field(default_factory=dict)
    checkpoints: list[tuple[Checkpoint, RuleStates]] = field(default_factory=list)
    series: set[str] = field(default_factory=set)


def save(plan: Plan, update: Update, run_id: str, first: bool) -> None:
    """A run's ``first`` transaction also defines the views, for which it needs the source."""
    states = [(each, checkpoints.encode(content)) for each, content in update.checkpoints]
    with open_writer(plan.config, plan.calendar, run_id, views=first) as writer:
        for task, (window, entries, frames) in update.rows.items():
            own = [entry._replace(settings_id=plan.ids[task]) for entry in entries]
            writer.replace(task, window, own, plan.settings[task].json, frames)
        for task, (entries, outs) in update.traces.items():
            writer.trace(task, update.batch, entries, outs)
        for checkpoint, content in states:
            stored = writer.add_checkpoint(checkpoint, content)
            writer.drop_checkpoints(checkpoints.surplus(stored, plan.config))
        if "source" in update.rows:
            _clear_removed(plan, writer, update.rows["source"].window)
        if update.rows.keys() & {"index", "events"}:
            _record_bounds(plan, writer, update.series)


def _clear_removed(plan: Plan, writer: Writer, window: range) -> None:
    removed = [task for task in TASKS if task not in plan.tasks and plan.history.written[task]]
    for task in removed:
        writer.clear(task, window)
    if "steady" in removed:
        writer.clear_points()
    if "index" in removed:
        writer.set_bounds([])
        writer.remember("index", "[]")


def _record_bounds(plan: Plan, writer: Writer, seen: set[str]) -> None:
    writer.remember("index", json.dumps(plan.coverage))
    stored, nothing = writer.bounds(), bounds.Bounds(0, 0, 0.0)
    names = sorted(seen.union(row[0] for row in stored))
    both = (bounds.bounds_of(names, each) for each in (plan.coverage, bounds.asked(plan.config)))
    rows = [
        (series, *held, *(asked or nothing))
        for series, held, asked in zip(names, *both, strict=True)
        if held
    ]
    if rows != stored:
        writer.set_bounds(rows)
