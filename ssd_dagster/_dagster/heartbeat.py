"""Telling a run that is under way from one that was killed, which Dagster leaves STARTED."""

import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from datetime import UTC, datetime

import dagster as dg

BEAT = 60.0
"""Seconds between a step's signs of life."""
SILENCE = 600.0
"""After so many seconds without one, a run is taken for dead."""
_ALIVE_AT = "ssd/alive_at"

UNFINISHED = [
    dg.DagsterRunStatus.QUEUED,
    dg.DagsterRunStatus.NOT_STARTED,
    dg.DagsterRunStatus.STARTING,
    dg.DagsterRunStatus.STARTED,
]


@contextmanager
def beating(instance: dg.DagsterInstance, run_id: str) -> Iterator[None]:
    """Keep the run's record fresh, which a sensor on any machine can see."""
    over = threading.Event()

    def beat() -> None:
        while not instance.is_ephemeral and not over.wait(BEAT):
            with suppress(Exception):  # Any storage's error: a missed beat must not end them all.
                now = datetime.now(UTC).isoformat(timespec="seconds")
                instance.add_run_tags(run_id, {_ALIVE_AT: now})

    thread = threading.Thread(target=beat, name="ssd-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def is_dead(instance: dg.DagsterInstance, record: dg.RunRecord) -> bool:
    """Whether an unfinished run has fallen silent. One in the queue may wait as long as it must."""
    status = record.dagster_run.status
    if status not in UNFINISHED or status == dg.DagsterRunStatus.QUEUED:
        return False
    return time.time() - _last_sign_of_life(instance, record) > SILENCE


def _last_sign_of_life(instance: dg.DagsterInstance, record: dg.RunRecord) -> float:
    """The run's last beat or event.

    The record's own times are a last resort. PostgreSQL stores them on the clock of its session's
    time zone, and Dagster reads them back as UTC.
    """
    run = record.dagster_run
    events = instance.get_records_for_run(run.run_id, limit=1, ascending=False).records
    signs = [event.timestamp for event in events]
    with suppress(KeyError, ValueError):  # A user may edit tags.
        signs.append(datetime.fromisoformat(run.tags[_ALIVE_AT]).timestamp())
    updated = record.update_timestamp
    return max(signs, default=updated.replace(tzinfo=updated.tzinfo or UTC).timestamp())
