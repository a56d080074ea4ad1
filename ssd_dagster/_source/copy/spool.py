"""The folder where fetched rows wait for their transaction, and the turn to use it."""

import shutil
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TYPE_CHECKING

from ssd_dagster._config import Config
from ssd_dagster._connection import Busy, explained, log, longest_wait

if TYPE_CHECKING:
    import pyarrow as pa


@contextmanager
def turn(config: Config) -> Iterator[Path]:
    """The folder, for one refresh at a time. What a failed one left in it is there for the next.

    Others wait for as long as the holder keeps touching the folder.
    """
    from filelock import FileLock, Timeout

    folder = config.database.with_name(f".{config.database.name}.{config.name}.incoming")
    patience = (config.limits.lock_wait + config.limits.source_wait).total_seconds()
    lock, since, touched = FileLock(f"{folder}.lock"), time.monotonic(), None
    deadline = since + longest_wait.get()
    with explained(folder):
        folder.parent.mkdir(parents=True, exist_ok=True)
        while not lock.is_locked:
            with suppress(Timeout):
                lock.acquire(timeout=min(1, longest_wait.get()))
                break
            if time.monotonic() >= deadline:
                raise Busy("Another process is copying the source.")
            with suppress(FileNotFoundError):
                if (latest := folder.stat().st_mtime_ns) != touched:
                    if touched is None:
                        log.info("Waiting for another process, which is copying the source")
                    since, touched = time.monotonic(), latest
            if time.monotonic() - since > patience:
                raise Busy(
                    f"Another process holds {lock.lock_file} to copy the source, but has done "
                    f"nothing for {patience:.0f} s. End that process, and run again."
                )
    try:
        with explained(folder):
            folder.mkdir(exist_ok=True)
        yield folder
        shutil.rmtree(folder, ignore_errors=True)
    finally:
        with suppress(OSError):
            folder.rmdir()
        lock.release()


@contextmanager
def drafted(file: Path) -> Iterator[Path]:
    """Where to write ``file``, which exists only once it is whole."""
    draft = file.with_name(f"{uuid.uuid4().hex}.draft")
    try:
        yield draft
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)


def write_batches(
    file: Path, schema: "pa.Schema", batches: Iterable["pa.RecordBatch"], beat: Callable[[], None]
) -> int:
    """Write a Parquet file, holding one batch at a time. Returns the number of rows."""
    import pyarrow.parquet as pq

    rows = 0
    with drafted(file) as draft, pq.ParquetWriter(draft, schema, use_dictionary=False) as writer:
        for batch in batches:
            beat()
            writer.write_batch(batch if batch.schema == schema else batch.cast(schema))
            rows += len(batch)
    return rows
