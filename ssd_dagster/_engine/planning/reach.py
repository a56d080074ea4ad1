"""Finding out whether stale partitions are stale for the sake of only a few series."""

from collections.abc import Collection
from itertools import takewhile
from typing import NamedTuple

from ssd_dagster._engine.planning.edits import (
    JOINT,
    Setup,
    altered_rules,
    altered_signals,
    earlier_setup,
    with_dependents,
)
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.tasks import stateful
from ssd_dagster._source import open_source
from ssd_dagster._warehouse.history import open_store
from ssd_dagster._warehouse.stored import read_first_partitions

_MOST_SHARE = 0.5
"""The series that are reached are computed twice, so past this share of the rows nothing is won."""
_FEWEST_PARTITIONS = 2


class Reach(NamedTuple):
    """What an edit of the settings, or the arrival of new series, may have changed."""

    before: Setup
    tasks: list[str]
    window: range
    """The partitions that these tasks stored, one after another, with the settings ``before``."""
    series: tuple[str, ...]
    added: frozenset[str]
    """Those of ``series`` that the stored partitions lack."""
    every: frozenset[str]
    """All series, reached or not."""


def find_reach(plan: Plan, span: range, wanted: Collection[str]) -> Reach | None:
    """None if to compute all series is as cheap. What it gives is checked while it is computed."""
    if not (tasks := _stale_tasks(plan, span.start, wanted)):
        return None
    ids = {task: entry.settings_id for task in tasks if (entry := plan.written(task, span.start))}
    is_edited = any(ids[task] != plan.ids[task] for task in tasks)
    # A new series may leave a state that later partitions continue. An edit ends with its range.
    ahead = span if is_edited else plan.calendar.all[span.start :]
    stop = span.start + len(list(takewhile(lambda p: _is_stored(plan, p, ids), ahead)))
    if min(stop, span.stop) - span.start < _FEWEST_PARTITIONS:
        return None
    now = Setup(plan.config, plan.coverage)
    if (before := earlier_setup(now, ids)) is None:
        return None
    edges = plan.calendar.edges[span.start : min(stop, span.stop) + 1]
    with open_store(plan.config) as connection:
        stored = read_first_partitions(connection, plan.config) if connection else {}
    with open_source(plan.config) as source:
        beginnings = source.beginnings(edges)
        added = {name for name, time in beginnings.items() if time < stored.get(name, edges[-1])}
        sizes = dict(source.census(edges[0], edges[-1])) if added or is_edited else {}
    if not sizes:
        return None
    every = frozenset({*stored, *beginnings, *sizes})
    edited = edited_series(before, now, tasks, every)
    series = with_dependents(added | edited, (before, now), every)
    share = sum(sizes.get(name, 0) for name in series) / sum(sizes.values())
    most_rows = min(plan.config.compute.batch_rows, plan.config.limits.series_samples)
    largest = max(plan.rows_in(partition, tasks) for partition in range(span.start, stop))
    if share > _MOST_SHARE or share * largest > most_rows:
        return None
    window = range(span.start, stop)
    return Reach(before, tasks, window, tuple(sorted(series)), frozenset(added), every)


def edited_series(
    before: Setup, now: Setup, tasks: Collection[str], series: Collection[str]
) -> set[str]:
    """The series for which the settings of some tasks differ."""
    pairs = {pair for task in tasks for pair in altered_rules(before, now, task, series)}
    names = {name for _, name in pairs if name != JOINT or JOINT in series}
    return names | altered_signals(before.config, now.config, series)


def _stale_tasks(plan: Plan, partition: int, wanted: Collection[str]) -> list[str]:
    """The tasks that stored a partition, must run there again, and know their state before it."""
    stored = [task for task in plan.tasks if task in wanted and plan.written(task, partition)]
    own = [
        task
        for task in stored
        if stateful(task) == task
        and plan.problem(task, partition)
        and (partition == plan.origin(task).edge or partition in plan.sound_states(task, partition))
        and all(each in stored for each in wanted if stateful(each) == task)
    ]
    same_origin = len({plan.origin(task).edge for task in own}) == 1
    return [task for task in stored if stateful(task) in own and same_origin]


def _is_stored(plan: Plan, partition: int, settings_ids: dict[str, str]) -> bool:
    """Whether each task wrote it with these settings, and no run passed through it since."""
    for task, settings_id in settings_ids.items():
        entry = plan.written(task, partition)
        traced = plan.history.traced[stateful(task)].get(plan.calendar.edges[partition])
        if entry is None or traced is None or entry.settings_id != settings_id:
            return False
        if entry._replace(settings_id=settings_ids[stateful(task)]) != traced[0]:
            return False
    return True
