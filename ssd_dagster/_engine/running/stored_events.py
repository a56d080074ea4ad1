"""Events from the index as it is stored, with no detector run over the source."""

from ssd_dagster._connection import borrow, log
from ssd_dagster._engine.planning.edits import Setup, earlier_setup
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.reach import edited_series
from ssd_dagster._engine.running.saving import Update, save
from ssd_dagster._engine.worker.episodes import episodes
from ssd_dagster._errors import SsdError
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._warehouse.history import history_on
from ssd_dagster._warehouse.stored import read_index, read_indexed_series
from ssd_dagster._warehouse.writing import Rows


def index_is_current(plan: Plan, span: range) -> bool:
    sound = not span or span.stop in plan.sound_states("index", span.stop)
    return sound and not any(plan.problem("index", partition) for partition in span)


def events_from_stored_index(plan: Plan, span: range, run_id: str) -> Scope:
    """Returns the series whose events were written."""
    config, scope = plan.config, _edited_scope(plan, span)
    for batch in plan.batches(span, config.compute.batch_rows):
        *starts, stop = plan.calendar.edges[batch.start : batch.stop + 1]
        with borrow(config.database, wait=config.limits.lock_wait) as connection:
            indexed = history_on(connection, config).written["index"]
            pairs, capped = read_index(connection, config, starts[0], stop, scope)
        entries = [plan.history.written["index"][start] for start in starts]
        if entries != [indexed.get(start) for start in starts]:
            raise SsdError("Another run changed the index while events were read; run again.")
        rows = Rows(batch, entries, {"episodes": episodes(config.events, pairs, capped)}, scope)
        update = Update(batch, {"events": rows})
        if scope != EVERY_SERIES:
            update.expected["events"] = [plan.history.written["events"][s] for s in starts]
        save(plan, update, run_id, first=batch.start == span.start)
        log.info("Computed the events of %s from the stored index", plan.calendar.describe(batch))
    return scope


def _edited_scope(plan: Plan, span: range) -> Scope:
    """The series whose rules were edited, if all events are from this very index otherwise."""
    first = plan.written("events", span.start)
    if first is None or first.settings_id == plan.ids["events"]:
        return EVERY_SERIES
    for partition in span:
        indexed = plan.written("index", partition)
        if not indexed or plan.written("events", partition) != indexed._replace(
            settings_id=first.settings_id
        ):
            return EVERY_SERIES
    now = Setup(plan.config, plan.coverage)
    if (before := earlier_setup(now, {"events": first.settings_id})) is None:
        return EVERY_SERIES
    with borrow(plan.config.database, wait=plan.config.limits.lock_wait) as connection:
        indexed_series = read_indexed_series(connection, plan.config)
    edited = edited_series(before, now, ["events"], indexed_series)
    return Scope(names=tuple(sorted(edited)))
