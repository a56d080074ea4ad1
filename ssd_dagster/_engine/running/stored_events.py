"""Events from the index as it is stored, with no detector run over the source."""

from ssd_dagster._connection import borrow, log
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.saving import Update, save
from ssd_dagster._engine.worker.episodes import episodes
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.history import history_on
from ssd_dagster._warehouse.stored import read_index
from ssd_dagster._warehouse.writing import Rows


def index_is_current(plan: Plan, span: range) -> bool:
    sound = len(plan.sound_states("index", span.stop)) > span.stop
    return sound and not any(plan.problem("index", partition) for partition in span)


def events_from_stored_index(plan: Plan, span: range, run_id: str) -> None:
    config = plan.config
    for batch in plan.batches(span, config.compute.batch_rows):
        *starts, stop = plan.calendar.edges[batch.start : batch.stop + 1]
        with borrow(config.database, wait=config.limits.lock_wait) as connection:
            indexed = history_on(connection, config).written["index"]
            pairs, capped = read_index(connection, config, starts[0], stop)
        entries = [plan.history.written["index"][start] for start in starts]
        if entries != [indexed.get(start) for start in starts]:
            raise SsdError("Another run changed the index while events were read; run again.")
        rows = Rows(batch, entries, {"episodes": episodes(config.events, pairs, capped)})
        save(plan, Update(batch, {"events": rows}), run_id, first=batch.start == span.start)
        log.info("Computed the events of %s from the stored index", plan.calendar.describe(batch))
