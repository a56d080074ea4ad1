"""Replacing partitions. Everything a batch changes is one transaction."""

import hashlib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, nullcontext
from typing import Any

import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import HOUR, Calendar
from ssd_dagster._connection import Connection, connect, log, transaction
from ssd_dagster._kinds import KINDS
from ssd_dagster._source import attached, source_on
from ssd_dagster._sql import during, identifier, instant, literal
from ssd_dagster._warehouse.format import migrate, read_meta, write_meta
from ssd_dagster._warehouse.history import Checkpoint, Entry, list_checkpoints
from ssd_dagster._warehouse.macros import macro_statements
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.views import result_queries, source_queries, view_statements

TABLES_OF_TASK = {"source": ("quality", "covered"), "index": ("pairs", "witnesses", "capped")} | {
    section: kind.stored for section, kind in KINDS.items()
}
_SHARED = ("revisions", "ledger", "trace")
_INSTANTS = ("time", "_start", "_end", "since")
"""How the names of columns of instants end."""
_ENTRY = dict(zip(Entry._fields, (pl.String, pl.UInt64, pl.Int64, pl.UInt64), strict=True))


@contextmanager
def open_writer(
    config: Config, calendar: Calendar, run_id: str, views: bool = False
) -> Iterator["Writer"]:
    """A transaction on a database whose format is current, and its views too if asked."""
    with (
        connect(config.database, write=True, wait=config.limits.lock_wait) as connection,
        attached(connection, config) if views else nullcontext(),
    ):
        # Asked first, since one failed look at a busy source would abort the transaction.
        script = _views_script(connection, config, calendar) if views else None
        with transaction(connection):
            migrate(connection, config)
            writer = Writer(connection, config, calendar, run_id)
            if script:
                writer.define_views(*script)
            yield writer


def refresh_views(config: Config, calendar: Calendar) -> None:
    """With no partition to write, the views may still name files or types that have changed."""
    with open_results(config) as connection:
        _, signature = _views_script(connection, config, calendar)
        if read_meta(connection, config).get("views") == signature:
            return
    with open_writer(config, calendar, "", views=True):
        pass


def _views_script(connection: Connection, config: Config, calendar: Calendar) -> tuple[str, str]:
    with source_on(connection, config) as source:
        samples = source.samples_view(calendar)
    queries = result_queries(config) | source_queries(config, samples)
    script = ";\n".join(view_statements(config, queries) + macro_statements(config))
    return script, hashlib.sha256(script.encode()).hexdigest()


class Writer:
    """In frames, instants are microseconds since 1970."""

    def __init__(
        self, connection: Connection, config: Config, calendar: Calendar, run_id: str
    ) -> None:
        self.connection, self._config, self._run_id = connection, config, run_id
        self._edges = calendar.edges
        self._store = identifier(config.store)
        self.meta = read_meta(connection, config)
        shift = calendar.edges[0] % HOUR if calendar.grain == "hourly" else 0
        self._adopt_layout(f"{calendar.grain} {calendar.zone.key} {shift}")

    def remember(self, key: str, value: str) -> None:
        if self.meta.get(key) != value:
            write_meta(self.connection, self._config, key, value)
            self.meta[key] = value

    def define_views(self, script: str, signature: str) -> None:
        """Create the public schema, or bring it in line with the configuration."""
        config = self._config
        if self.meta.get("views") != signature:
            self.connection.execute(f"CREATE SCHEMA IF NOT EXISTS {identifier(config.name)}")
            self.connection.execute(script)
            self.remember("views", signature)

    def clear(self, task: str, span: range) -> None:
        """Remove a task's rows for some partitions."""
        for table in (*TABLES_OF_TASK[task], "ledger"):
            self._delete(table, task, span)

    def replace(
        self,
        task: str,
        span: range,
        entries: Sequence[Entry],
        settings: str,
        frames: dict[str, pl.DataFrame],
    ) -> None:
        """Make ``frames``, by table, the only rows of ``task`` in these partitions."""
        self.clear(task, span)
        for table, frame in frames.items():
            inside = pl.col("partition_start").is_between(
                self._edges[span.start], self._edges[span.stop], closed="left"
            )
            self._insert(table, frame.filter(inside), task if table in _SHARED else None)
        self._enter(task, self._entries(span, entries, with_end=True), settings)

    def trace(self, task: str, span: range, entries: Sequence[Entry], outs: Sequence[int]) -> None:
        self._delete("trace", task, span)
        frame = self._entries(span, entries).with_columns(
            state_out=pl.Series(outs, dtype=pl.UInt64)
        )
        self._insert("trace", frame, task)

    def add_checkpoint(self, checkpoint: Checkpoint, states: bytes) -> list[Checkpoint]:
        """Store a state in place of those it outdates, and return all that the task has."""
        every = list_checkpoints(self.connection, self._config)
        new = checkpoint._replace(serial=max((each.serial for each in every), default=0) + 1)
        own = [each for each in every if each.task == new.task]
        kept = [
            each for each in own if each.settings_id == new.settings_id and each.edge != new.edge
        ]
        self.drop_checkpoints([each for each in own if each not in kept])
        self.connection.execute(
            f"INSERT INTO {self._store}.checkpoints VALUES (?, ?, ?, ?, ?, ?, ?)", list(new)
        )
        padded = np.uint64(len(states)).tobytes() + states + bytes(-len(states) % 8)
        words = pl.DataFrame({"word": np.frombuffer(padded, np.uint64)}).with_row_index("place")
        self._insert("states", words, extra=f"{new.serial} AS serial")
        return [*kept, new]

    def drop_checkpoints(self, checkpoints: Sequence[Checkpoint]) -> None:
        for checkpoint in checkpoints:
            for table in ("checkpoints", "states"):
                self.connection.execute(
                    f"DELETE FROM {self._store}.{table} WHERE serial = {checkpoint.serial}"
                )

    def bounds(self) -> list[tuple[Any, ...]]:
        return self.connection.sql(f"FROM {self._store}.bounds ORDER BY series").fetchall()

    def set_bounds(self, rows: list[tuple[Any, ...]]) -> None:
        names = self.connection.sql(f"FROM {self._store}.bounds").columns
        self.connection.execute(f"DELETE FROM {self._store}.bounds")
        self._insert("bounds", pl.DataFrame(rows, schema=names, orient="row"))

    def replace_points(self, points: pl.DataFrame, settings_id: str, settings: str) -> None:
        self.clear_points()
        self._insert("points", points)
        self._enter("points", pl.DataFrame({"settings_id": [settings_id]}), settings)

    def clear_points(self) -> None:
        self.connection.execute(
            f"DELETE FROM {self._store}.points;"
            f"DELETE FROM {self._store}.ledger WHERE task = 'points';"
        )
        self.remember("points", "")

    def _adopt_layout(self, layout: str) -> None:
        """Rows of another grain or time zone cannot be replaced partition by partition."""
        if self.meta.get("layout", layout) != layout:
            log.warning("The partitions' grain or time zone changed, so all results are made anew")
            results = {table for tables in TABLES_OF_TASK.values() for table in tables}
            for table in (*results, "ledger", "trace", "checkpoints", "states", "bounds"):
                self.connection.execute(f"DELETE FROM {self._store}.{table}")
            self.clear_points()
        self.remember("layout", layout)

    def _entries(
        self, span: range, entries: Sequence[Entry], with_end: bool = False
    ) -> pl.DataFrame:
        edges = pl.Series(self._edges[span.start : span.stop + 1])
        frame = pl.DataFrame(list(map(tuple, entries)), schema=_ENTRY, orient="row")
        frame = frame.with_columns(partition_start=edges[:-1])
        return frame.with_columns(partition_end=edges[1:]) if with_end else frame

    def _enter(self, task: str, entries: pl.DataFrame, settings: str) -> None:
        self._insert(
            "ledger", entries, task, f"{literal(self._run_id)} AS run_id, now() AS written_at"
        )
        self.connection.execute(
            f"""INSERT INTO {self._store}.settings
                SELECT $1, $2 WHERE $1 NOT IN (SELECT settings_id FROM {self._store}.settings)""",
            [entries["settings_id"][0], settings],
        )

    def _delete(self, table: str, task: str, span: range) -> None:
        self.connection.execute(
            f"""DELETE FROM {self._store}.{table}
                WHERE {during(self._edges[span.start], self._edges[span.stop])}
                  {f"AND task = '{task}'" if table in _SHARED else ""}"""
        )

    def _insert(
        self, table: str, frame: pl.DataFrame, task: str | None = None, extra: str = ""
    ) -> None:
        if frame.is_empty():
            return
        columns = [
            f"{instant(name)} AS {name}" if name.endswith(_INSTANTS) else identifier(name)
            for name in frame.columns
        ] + [f"'{task}' AS task"] * bool(task)
        self.connection.register("ssd_incoming", frame.to_arrow())
        self.connection.execute(
            f"INSERT INTO {self._store}.{table} BY NAME "
            f"SELECT {', '.join(columns)}, {extra} FROM ssd_incoming"
        )
        self.connection.unregister("ssd_incoming")
