"""Storing what a batch found."""

import json
from collections.abc import Collection
from dataclasses import dataclass, field

from ssd_dagster._engine.planning import bounds
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.purges import PURGED_UNTIL
from ssd_dagster._engine.planning.tasks import TASKS
from ssd_dagster._engine.running import checkpoints
from ssd_dagster._engine.worker.state_files import Held
from ssd_dagster._warehouse.history import Checkpoint, Entry, history_on
from ssd_dagster._warehouse.writing import Rows, Trace, Writer, open_writer


@dataclass
class Update:
    """Rows and traces are by task."""

    batch: range
    rows: dict[str, Rows] = field(default_factory=dict)
    traces: dict[str, Trace] = field(default_factory=dict)
    checkpoints: dict[Checkpoint, Held] = field(default_factory=dict)
    series: set[str] = field(default_factory=set)
    rungs: Collection[int] = ()
    """The edges whose checkpoints are kept."""
    expected: dict[str, list[Entry]] = field(default_factory=dict)
    """By task, the ledger's entries for the batch that an update of only some series builds on."""


class ReplanError(Exception):
    """The source or the results are not as the plan saw them. Nothing of the batch was stored."""


def save(plan: Plan, update: Update, run_id: str, first: bool) -> None:
    """A run's ``first`` transaction also defines the views, for which it needs the source."""
    states = {each: checkpoints.pack(held) for each, held in update.checkpoints.items()}
    with open_writer(plan.config, plan.calendar, run_id, views=first) as writer:
        if update.expected:
            _check_ledger(plan, writer, update)
        if update.rows:
            writer.replace({task: _own(plan, task, rows) for task, rows in update.rows.items()})
        tasks = {*update.rows, *update.traces}
        writer.add_settings({plan.ids[task]: plan.settings[task].json for task in tasks})
        if plan.purged or PURGED_UNTIL in writer.meta:
            writer.remember(PURGED_UNTIL, str(plan.calendar.edges[plan.purged]))
        writer.trace(update.batch, update.traces)
        if states:
            checkpoints.store(writer, plan.config, states, update.rungs)
        if "source" in update.rows:
            _clear_removed(plan, writer, update.rows["source"].window)
        if update.rows.keys() & {"index", "events"}:
            _record_bounds(plan, writer, update.series)


def _check_ledger(plan: Plan, writer: Writer, update: Update) -> None:
    written = history_on(writer.connection, plan.config).written
    starts = plan.calendar.edges[update.batch.start : update.batch.stop]
    if any(list(map(written[task].get, starts)) != own for task, own in update.expected.items()):
        raise ReplanError("Another run keeps changing the same partitions; run again.")


def _own(plan: Plan, task: str, rows: Rows) -> Rows:
    """Events come with the entries of the index."""
    return rows._replace(
        entries=[each._replace(settings_id=plan.ids[task]) for each in rows.entries]
    )


def _clear_removed(plan: Plan, writer: Writer, window: range) -> None:
    removed = [task for task in TASKS if task not in plan.tasks and plan.history.written[task]]
    if removed:
        writer.clear(removed, window)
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
