"""What is done, missing and stale."""

import hashlib
from bisect import bisect_right
from collections.abc import Iterator
from datetime import timedelta
from itertools import groupby
from typing import NamedTuple

from ssd_dagster._config.calendar import DAY
from ssd_dagster._config.signals import changes_rows
from ssd_dagster._engine.planning.plan import REMOVED, Plan
from ssd_dagster._engine.planning.tasks import TASKS
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source import open_source
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._warehouse.history import History

_LATELY = 30 * DAY
"""A source that ended earlier is an archive."""


class Condition(NamedTuple):
    """Neighbouring partitions in the same condition."""

    span: range
    problems: dict[str, str]
    """By task; empty if all is done."""
    is_purged: bool


class Work(NamedTuple):
    span: range
    tasks: frozenset[str]


class Written(NamedTuple):
    """Some partitions in which a task replaced the rows of some series."""

    task: str
    span: range
    scope: Scope = EVERY_SERIES


def covered(plan: Plan, since: int | timedelta | None = None, until: int | None = None) -> range:
    """From the first to the last partition that has or had rows, within some limits of time.

    ``since`` is an instant, or how long before now.
    """
    calendar = plan.calendar
    if isinstance(since, timedelta):
        since = calendar.now - since // MICROSECOND
    within = calendar.overlapping(
        calendar.edges[0] if since is None else since, until or calendar.edges[-1]
    )
    plan.look_at(within)
    history, edges = plan.history, plan.calendar.edges
    had = {s for task in TASKS for s, entry in history.written[task].items() if entry.source_rows}
    had |= {s for task in TASKS for s, each in history.traced[task].items() if each[0].source_rows}
    used = [p for p in plan.calendar.all if edges[p] in had or plan.rows_in(p, ())]
    return range(max(used[0], within.start), min(used[-1] + 1, within.stop)) if used else range(0)


def silence(plan: Plan) -> range:
    """The partitions up to last midnight since all series stopped, if they lately did.

    The source must have been looked at up to now.
    """
    calendar = plan.calendar
    midnight = calendar.midnight(calendar.day_of(calendar.now))
    lately = calendar.overlapping(midnight - _LATELY, calendar.now + 1)
    last = max((p for p in lately if plan.rows_in(p, TASKS)), default=None)
    if last is None:
        return range(0)
    empty = range(last + 1, bisect_right(calendar.edges, midnight) - 1)
    yesterday = calendar.midnight(calendar.day_of(midnight - 1))
    return empty if empty and calendar.edges[empty.start] <= yesterday else range(0)


def survey(plan: Plan, span: range) -> list[Condition]:
    runs = groupby(span, lambda partition: (plan.problems(partition), partition < plan.purged))
    return [Condition(_spanning(list(run)), *found) for found, run in runs]


def pending(plan: Plan, span: range) -> list[Work]:
    """The runs that bring ``span`` up to date, in order of time."""

    def tasks(partition: int) -> frozenset[str]:
        problems = plan.problems(partition)
        due = {"source" if why == REMOVED else task for task, why in problems.items()}
        if "index" in due and "events" in plan.tasks:
            due.add("events")
        return frozenset(due)

    return [Work(_spanning(list(run)), due) for due, run in groupby(span, tasks) if due]


def points_basis(plan: Plan, history: History) -> str:
    """A digest of all that the operating points depend on."""
    basis = plan.ids["points"], sorted(history.written["steady"].items())
    return hashlib.sha256(repr(basis).encode()).hexdigest()


def points_are_stale(plan: Plan) -> bool:
    history = plan.history
    expected = "steady" in plan.tasks and bool(history.written["steady"])
    return expected and history.meta.get("points") != points_basis(plan, history)


def unread_notices(plan: Plan) -> Iterator[str]:
    if rows := unread_rows(plan):
        yield (
            f"{rows:,} source rows are not read: they have no time, or lie before "
            "partitions.start, after partitions.end or in the future."
        )


def unread_rows(plan: Plan) -> int:
    """Source rows with no time or outside the partitions. All must have been looked at."""
    with open_source(plan.config) as source:
        read = [each.rows for each in plan.fingerprints.values()]
        if changes_rows(plan.config.signals) and read:  # Those count what was derived.
            read = source.count_raw(plan.calendar.edges)
        if until := plan.calendar.waiting_until:  # Their turn will come.
            read += source.count_raw([plan.calendar.edges[-1], until])
        return source.count_all() - sum(read)


def _spanning(partitions: list[int]) -> range:
    return range(partitions[0], partitions[-1] + 1)
