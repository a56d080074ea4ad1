"""Refusing to replace results that could not be made again, and saying which are kept."""

from collections.abc import Iterator

from ssd_dagster._connection import log
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._errors import SsdError

_LARGE = 0.5
"""To lose more than this share of the rows looked at is taken for an accident."""
_WAY_OUT = (
    "Nothing was changed. If the source is being reloaded, run again when it is whole. If the rows "
    "were deleted on purpose, `ssd run --accept-loss` deletes their results too."
)


def refuse_loss(plan: Plan) -> None:
    if reason := loss(plan):
        raise SsdError(reason)


def loss(plan: Plan) -> str | None:
    """Why no run may start, given the partitions that were looked at."""
    if plan.accepts_loss:
        return None
    calendar, stored = plan.calendar, plan.comparison.stored
    if plan.is_emptied():
        return (
            f"The source has lost its rows of {calendar.describe(range(min(stored), plan.purged))}"
            f", and has no later ones. {_WAY_OUT} A source that purges rows before their "
            "partition has ended needs a finer partitions.grain."
        )
    seen = [p for p in stored if p >= plan.purged and p in plan.fingerprints]
    lost = {p: rows for p in seen if (rows := plan.comparison.lost_rows(p))}
    gone, before = sum(lost.values()), sum(stored[p].source_rows for p in seen)
    if gone > _LARGE * before:
        return (
            f"The source has lost {gone:,} of the {before:,} rows that were looked at, in "
            f"{calendar.describe(range(min(lost), max(lost) + 1))}. {_WAY_OUT}"
        )
    return _loss_by_layout(plan)


def _loss_by_layout(plan: Plan) -> str | None:
    """Another grain or time zone makes all results anew, which purged readings do not allow."""
    config, layout = plan.config, plan.history.meta.get("layout", plan.calendar.layout)
    if layout == plan.calendar.layout:
        return None
    grain, zone, _ = layout.split()
    partitions = config.partitions.model_copy(update={"grain": grain, "timezone": zone})
    earlier = Plan(config.model_copy(update={"partitions": partitions}))
    for oldest in list(earlier.comparison.stored)[:1]:
        earlier.look_at(range(oldest, oldest + 1))
    if not earlier.purged:
        return None
    return (
        f"The results were made with partitions.grain {grain} and partitions.timezone {zone}. To "
        f"change that deletes them all, but the source no longer has its rows up to "
        f"{earlier.calendar.label(earlier.purged - 1)}. Nothing was changed. Restore the settings, "
        "or let `ssd run --accept-loss` delete those results for good."
    )


def warn_of_doubtful_correction(plan: Plan) -> None:
    """A source that keeps some series for longer than others looks like one that is corrected."""
    oldest = next((p for p in plan.comparison.stored if p >= plan.purged), None)
    if plan.config.source.retention or oldest is None or oldest not in plan.fingerprints:
        return
    if (rows := plan.comparison.lost_rows(oldest)) and not plan.comparison.has_other_signals(
        oldest
    ):
        log.warning(
            "The source has lost %s of its oldest rows, in %s. That is taken for a correction, so "
            "their results go too. If it purges only some series, set source.retention.",
            f"{rows:,}",
            plan.calendar.label(oldest),
        )


def purge_notices(plan: Plan) -> Iterator[str]:
    """What a user should know of changes that can no longer be taken in."""
    calendar, comparison = plan.calendar, plan.comparison
    sealed = range(plan.purged, max(plan.origin(task).edge for task in plan.tasks))
    seen = [partition for partition in sealed if partition in plan.fingerprints]
    for partition in seen:
        if comparison.changed(partition) and not comparison.has_other_signals(partition):
            yield (
                f"The source's rows of {calendar.label(partition)} changed, but its results stay "
                "as they are: the detectors' state before it came from rows that are purged."
            )
