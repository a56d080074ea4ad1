"""What the database remembers of earlier runs."""

import json
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, Opener, borrow, transaction
from ssd_dagster._sql import identifier, literal
from ssd_dagster._warehouse.format import check_format, is_current, migrate, read_meta, write_meta
from ssd_dagster._warehouse.scoring import score
from ssd_dagster._warehouse.views import result_queries, view_statements


class Entry(NamedTuple):
    """All that one task's rows for one partition depend on."""

    settings_id: str
    fingerprint: int
    source_rows: int
    state_in: int


class Checkpoint(NamedTuple):
    """A task's whole detector state at the edge between two partitions."""

    task: str
    edge: int
    settings_id: str
    digest: int
    rows_before: int
    numbers: int
    """The size of the state."""
    serial: int = 0


@dataclass
class History:
    """Entries are by task, then by the partition's first instant."""

    meta: dict[str, str] = field(default_factory=dict)
    written: dict[str, dict[int, Entry]] = field(default_factory=lambda: defaultdict(dict))
    traced: dict[str, dict[int, tuple[Entry, int]]] = field(
        default_factory=lambda: defaultdict(dict)
    )
    """Every partition computed, written or only passed through, with its outgoing digest."""
    checkpoints: list[Checkpoint] = field(default_factory=list)
    runs: dict[str, set[int]] = field(default_factory=lambda: defaultdict(set))
    """The partitions that hold each run's rows."""
    last_write: int | None = None
    premature: int | None = None
    """The start of the first partition that was run, by a clock that was ahead, before its time."""


@contextmanager
def open_store(config: Config, opener: Opener = borrow) -> Iterator[Connection | None]:
    """A read-only connection to results in the current format, or None if there are none."""
    if not config.database.exists():
        yield None
        return
    with opener(config.database, wait=config.limits.lock_wait) as connection:
        version = check_format(connection, config)
        if version == 0 or is_current(version):
            yield connection if version else None
            return
    wait = config.limits.lock_wait
    with borrow(config.database, write=True, wait=wait) as connection, transaction(connection):
        migrate(connection, config)
        score(connection, config)
        # The new tables can be queried before any run; that one redefines the rest.
        connection.execute(f"CREATE SCHEMA IF NOT EXISTS {identifier(config.name)}")
        connection.execute(";\n".join(view_statements(config, result_queries(config))))
        write_meta(connection, config, "views", "")
    with open_store(config, opener) as upgraded:
        yield upgraded


def read_history(config: Config) -> History:
    with open_store(config) as connection:
        return history_on(connection, config) if connection else History()


def history_on(connection: Connection, config: Config) -> History:
    store = identifier(config.store)
    history = History(read_meta(connection, config))
    columns = f"task, epoch_us(partition_start), {', '.join(Entry._fields)}"
    written = connection.execute(
        f"SELECT {columns}, run_id, epoch_us(written_at) FROM {store}.ledger"
    ).fetchall()
    for task, start, *entry, run_id, _ in written:
        history.written[task][start] = Entry(*entry)
        history.runs[run_id].add(start)
    traced = connection.execute(f"SELECT {columns}, state_out FROM {store}.trace").fetchall()
    for task, start, *entry, state_out in traced:
        history.traced[task][start] = Entry(*entry), state_out
    history.checkpoints = list_checkpoints(connection, config)
    history.last_write = max((row[-1] for row in written), default=None)
    [(history.premature,)] = connection.execute(
        f"""SELECT epoch_us(min(partition_start)) FROM {store}.ledger
            WHERE written_at > now() + INTERVAL 1 MINUTE AND partition_end > now()
              AND (partition_start > now() OR source_rows = 0)"""
    ).fetchall()
    return history


def read_settings(config: Config, settings_id: str) -> dict[str, Any]:
    """The settings that an id stands for. They are empty if none were stored."""
    query = f"SELECT settings FROM {identifier(config.store)}.settings WHERE settings_id = ?"
    with open_store(config) as connection:
        found = connection and connection.execute(query, [settings_id]).fetchone()
    return json.loads(found[0]) if found else {}


def list_checkpoints(connection: Connection, config: Config) -> list[Checkpoint]:
    table = identifier(config.store, "checkpoints")
    query = f"SELECT {', '.join(Checkpoint._fields)} FROM {table} ORDER BY edge"
    return [Checkpoint(*row) for row in connection.execute(query).fetchall()]


def read_states(connection: Connection, config: Config, checkpoint: Checkpoint) -> bytes | None:
    """A checkpoint's content, unless another run has dropped it meanwhile."""
    store = identifier(config.store)
    same = " AND ".join(f"{name} = {literal(own)}" for name, own in checkpoint._asdict().items())
    columns = connection.execute(
        f"""SELECT place, word FROM {store}.states WHERE serial = {checkpoint.serial}
            AND EXISTS (FROM {store}.checkpoints WHERE {same})"""
    ).fetchnumpy()
    words = columns["word"][columns["place"].argsort(kind="stable")]
    # The first word is the number of bytes.
    return words[1:].tobytes()[: words[0]] if len(words) else None
