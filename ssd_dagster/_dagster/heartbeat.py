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
                instance.add_run_tags(run_id, {"ssd/alive_at": now})

    thread = threading.Thread(target=beat, name="ssd-heartbeat", daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


def is_dead(record: dg.RunRecord) -> bool:
    """Whether an unfinished run has fallen silent. One in the queue may wait as long as it must."""
    status, updated = record.dagster_run.status, record.update_timestamp
    silent = time.time() - updated.replace(tzinfo=updated.tzinfo or UTC).timestamp() > SILENCE
    return silent and status in UNFINISHED and status != dg.DagsterRunStatus.QUEUED
