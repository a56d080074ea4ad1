"""Removing stored partitions: old ones on request, and those that were run before their time."""

from ssd_dagster._connection import log
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._warehouse.parts import NEVER
from ssd_dagster._warehouse.writing import open_writer


def forget_before(plan: Plan, edge: int) -> None:
    """Delete the results of all partitions that start before an instant."""
    with open_writer(plan.config, plan.calendar, "") as writer:
        writer.forget(-NEVER, edge)


def withdraw_premature(plan: Plan) -> None:
    """A clock that was ahead took partitions for over and empty, and their series for silent."""
    if (start := plan.history.premature) is not None:
        log.warning("A run had its clock ahead, so what it stored of times to come is withdrawn.")
        with open_writer(plan.config, plan.calendar, "") as writer:
            writer.forget(start, NEVER)
        plan.refresh()
