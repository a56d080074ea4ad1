"""The loop that brings partitions up to date. Commands, tests and benchmarks all go through it."""

import uuid
from collections.abc import Callable, Collection
from functools import partial

from ssd_dagster._engine.planning.losses import refuse_loss
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import Work, pending, points_are_stale

Launch = Callable[[range, Collection[str]], None]
"""Computes some tasks for some partitions, and returns when they are stored."""


def catch_up(
    plan: Plan, span: range, forced: Collection[str] = (), launch: Launch | None = None
) -> None:
    """Run what is missing or stale in ``span``, or else the ``forced`` tasks for all of it.

    Without ``launch``, the work is done in this process and Dagster takes no part.
    """

    def next_work(after: int) -> Work | None:
        """Asked anew after each run, which may have repaired later partitions as well."""
        return next(iter(pending(plan, range(after, span.stop))), None)

    refuse_loss(plan)
    if not span:
        return
    launch = launch or partial(_compute_here, plan, str(uuid.uuid4()))
    work = Work(span, frozenset(forced)) if forced else next_work(span.start)
    while work:
        launch(*work)
        plan.refresh()
        work = next_work(work.span.stop)
    if points_are_stale(plan):
        launch(span[-1:], ["points"])
        plan.refresh()


def _compute_here(plan: Plan, run_id: str, span: range, tasks: Collection[str]) -> None:
    # These load numba, which a run with nothing to do does not need.
    from ssd_dagster._engine.running.points import update_points
    from ssd_dagster._engine.running.run import run_partitions

    if "points" in tasks:
        update_points(plan, run_id)
    else:
        run_partitions(plan, span, tasks, run_id)
