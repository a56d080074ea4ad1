"""Running tasks over a range of partitions, in the cheapest way that gives the right rows."""

from collections.abc import Collection, Iterator
from concurrent.futures import ThreadPoolExecutor

from ssd_dagster._connection import log
from ssd_dagster._engine.planning.losses import refuse_loss, warn_of_doubtful_correction
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.reach import find_reach
from ssd_dagster._engine.planning.survey import Written
from ssd_dagster._engine.planning.tasks import stateful
from ssd_dagster._engine.running.amending import Amendment
from ssd_dagster._engine.running.compiling import compile_ahead
from ssd_dagster._engine.running.forgetting import withdraw_premature
from ssd_dagster._engine.running.saving import ReplanError
from ssd_dagster._engine.running.state_folder import open_shared
from ssd_dagster._engine.running.stored_events import events_from_stored_index, index_is_current
from ssd_dagster._engine.running.sweep import Sweep
from ssd_dagster._engine.running.workers import Workers, working_for
from ssd_dagster._errors import SsdError
from ssd_dagster._source.scope import Scope
from ssd_dagster._warehouse.publishing import check_target
from ssd_dagster._warehouse.scoring import update_findings

_ATTEMPTS = 4


def run_partitions(plan: Plan, span: range, tasks: Collection[str], run_id: str) -> list[Written]:
    """Write ``tasks`` for ``span``. It writes more if it must, and leaves what a purge sealed."""
    check_target(plan.config)
    compile_ahead(plan.config)
    withdraw_premature(plan)
    for _ in range(_ATTEMPTS):
        try:
            written = list(_attempt(plan, span, set(tasks), run_id))
        except ReplanError as error:
            reason = str(error)
            plan.look_again()
        else:
            update_findings(plan.config)
            return written
    raise SsdError(reason)


def _attempt(plan: Plan, span: range, wanted: set[str], run_id: str) -> Iterator[Written]:
    if "events" in wanted and "index" not in wanted:
        own = next(iter(_spans(plan, span, ["events"])), range(0))
        if index_is_current(plan, own):
            wanted.remove("events")
            if own:
                yield Written("events", own, events_from_stored_index(plan, own, run_id))
        else:
            log.info("The index is missing or stale, so it is built before the events")
            wanted.add("index")
    if wanted:
        with working_for(plan) as workers:
            for own, tasks in _spans(plan, span, wanted).items():
                yield from _compute(plan, own, tasks, run_id, workers)


def _spans(plan: Plan, span: range, tasks: Collection[str]) -> dict[range, set[str]]:
    """Look at the source, and say which partitions to write for which of ``tasks``."""
    plan.look_before(span, map(stateful, tasks))
    start = span.start
    if plan.purged:  # What is stale now may be purged before another run comes to it.
        earlier = range(plan.purged, start)
        start = next((p for p in earlier if any(plan.problem(t, p) for t in tasks)), start)
        plan.look_at(range(start, span.start))
    refuse_loss(plan)
    warn_of_doubtful_correction(plan)
    spans: dict[range, set[str]] = {}
    for task in tasks:
        if own := range(max(start, plan.origin(task).edge), span.stop):
            spans.setdefault(own, set()).add(task)
    return spans


def _compute(
    plan: Plan, span: range, tasks: set[str], run_id: str, workers: Workers
) -> Iterator[Written]:
    """Amend the series that a change reaches where that can be done, and sweep all the rest."""
    left = {span: tasks}
    if reach := find_reach(plan, span, tasks):
        amended = Amendment(plan, span, reach, run_id, workers).complete()
        plan.refresh()
        if amended:
            yield from (Written(task, amended, Scope(names=reach.series)) for task in reach.tasks)
            rest = range(amended.stop, span.stop) or _next_if_outdated(plan, amended, reach.tasks)
            left = {span: tasks.difference(reach.tasks), rest: set(reach.tasks)}
    for own, wanted in left.items():
        if own and wanted:
            with open_shared(plan.config, workers) as shared, ThreadPoolExecutor(2, "ssd-io") as io:
                written = Sweep(plan, own, wanted, run_id, workers, shared, io).complete()
            yield from (Written(*each) for each in written.items())


def _next_if_outdated(plan: Plan, done: range, tasks: Collection[str]) -> range:
    """The partition after ``done``, if it was written from another state than it now gets."""
    following = plan.calendar.all[done.stop : done.stop + 1]
    for task in map(stateful, tasks if following else ()):
        state = plan.state_before(task, done.stop)
        if state is not None and plan.is_outdated(task, done.stop, state):
            return following
    return range(0)
