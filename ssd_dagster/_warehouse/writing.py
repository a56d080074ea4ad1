"""Replacing partitions. Everything a batch changes is one transaction."""

import hashlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager, nullcontext
from typing import Any, NamedTuple

import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._connection import Connection, borrow, log, transaction
from ssd_dagster._kinds import KINDS
from ssd_dagster._source import attached, source_on
from ssd_dagster._source.scope import EVERY_SERIES, Scope
from ssd_dagster._sql import during, identifier, instant, literal
from ssd_dagster._warehouse.format import migrate, read_meta, write_meta
from ssd_dagster._warehouse.history import Checkpoint, Entry, list_checkpoints
from ssd_dagster._warehouse.macros import macro_statements
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.views import result_queries, source_queries, view_statements

TABLES_OF_TASK = {"source": ("quality", "covered"), "index": ("pairs", "witnesses", "capped")} | {
    section: kind.stored for section, kind in KINDS.items()
}
_RESULTS = sorted({table for tables in TABLES_OF_TASK.values() for table in tables})
_SHARED = ("revisions", "ledger", "trace")
_INSTANTS = ("time", "_start", "_end", "since")
"""How the names of columns of instants end."""
_ENTRY: dict[str, Any] = {"task": pl.String, "partition_start": pl.Int64} | dict(
    zip(Entry._fields, (pl.String, pl.UInt64, pl.Int64, pl.UInt64), strict=True)
)


class Rows(NamedTuple):
    """What replaces a task's rows in the partitions of ``window``."""

    window: range
    entries: list[Entry]
    frames: dict[str, pl.DataFrame]
    """By table."""
    scope: Scope = EVERY_SERIES
    """The series whose rows are replaced. The entries speak for all series."""


class Trace(NamedTuple):
    """A task's way through some partitions."""

    entries: list[Entry]
    outs: list[int]
    """The digest that each hands on."""


@contextmanager
def open_writer(
    config: Config, calendar: Calendar, run_id: str, views: bool = False
) -> Iterator["Writer"]:
    """A transaction on a database whose format is current, and its views too if asked."""
    with (
        borrow(config.database, write=True, wait=config.limits.lock_wait) as connection,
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
        self._adopt_layout(calendar.layout)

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

    def clear(self, tasks: Collection[str], span: range, scope: Scope = EVERY_SERIES) -> None:
        """Remove the tasks' rows for some partitions. Only those in the ledger have any."""
        entered = self.connection.execute(
            f"SELECT DISTINCT task FROM {self._store}.ledger WHERE {self._during(span)}"
        ).fetchall()
        tasks = [task for (task,) in entered if task in tasks]
        if tasks:
            tables = dict.fromkeys(table for task in tasks for table in TABLES_OF_TASK[task])
            self._delete(tables, tasks, span, scope.condition("series"))
            self._delete(["ledger"], tasks, span)

    def forget(self, start: int, stop: int) -> None:
        """Remove every trace of the partitions that start in ``[start, stop)``."""
        for table in (*_RESULTS, "ledger", "trace"):
            self.connection.execute(
                f"DELETE FROM {self._store}.{table} WHERE {during(start, stop)}"
            )
        stored = list_checkpoints(self.connection, self._config)
        self.drop_checkpoints([each for each in stored if start < each.edge < stop])

    def replace(self, by_task: Mapping[str, Rows]) -> None:
        """Make these the only rows of their tasks in their partitions."""
        places = {task: (rows.window, rows.scope) for task, rows in by_task.items()}
        for place in set(places.values()):
            self.clear([task for task, own in places.items() if own == place], *place)
        tables: dict[str, list[pl.DataFrame]] = defaultdict(list)
        for task, (window, _, frames, _) in by_task.items():
            first, stop = self._edges[window.start], self._edges[window.stop]
            for table, frame in frames.items():
                frame = frame.filter(pl.col("partition_start").is_between(first, stop, "left"))
                shared = table in _SHARED
                tables[table].append(frame.with_columns(task=pl.lit(task)) if shared else frame)
        for table, parts in tables.items():
            self._insert(table, pl.concat(parts))
        ledger = [
            (task, self._edges[partition], *entry, self._edges[partition + 1])
            for task, (window, entries, _, _) in by_task.items()
            for partition, entry in zip(window, entries, strict=True)
        ]
        self._enter(pl.DataFrame(ledger, _ENTRY | {"partition_end": pl.Int64}, orient="row"))

    def trace(self, span: range, by_task: Mapping[str, Trace]) -> None:
        if not by_task:
            return
        self._delete(["trace"], by_task, span)
        rows = [
            (task, self._edges[partition], *entry, out)
            for task, (entries, outs) in by_task.items()
            for partition, entry, out in zip(span, entries, outs, strict=True)
        ]
        self._insert("trace", pl.DataFrame(rows, _ENTRY | {"state_out": pl.UInt64}, orient="row"))

    def add_settings(self, by_id: Mapping[str, str]) -> None:
        known = self.connection.execute(f"SELECT settings_id FROM {self._store}.settings")
        new = sorted(by_id.keys() - {each for (each,) in known.fetchall()})
        texts = [by_id[each] for each in new]
        self._insert("settings", pl.DataFrame({"settings_id": new, "settings": texts}))

    def add_checkpoints(self, contents: Mapping[Checkpoint, bytes]) -> None:
        schema = dict.fromkeys(Checkpoint._fields, pl.Int64) | {
            name: _ENTRY.get(name, pl.UInt64) for name in ("task", "settings_id", "digest")
        }
        self._insert("checkpoints", pl.DataFrame(list(map(tuple, contents)), schema, orient="row"))
        parts = []
        for checkpoint, content in contents.items():
            padded = np.uint64(len(content)).tobytes() + content + bytes(-len(content) % 8)
            words = pl.DataFrame({"word": np.frombuffer(padded, np.uint64)})
            parts.append(words.with_row_index("place").with_columns(serial=checkpoint.serial))
        self._insert("states", pl.concat(parts))

    def drop_checkpoints(self, checkpoints: Collection[Checkpoint]) -> None:
        if serials := ", ".join(str(each.serial) for each in checkpoints):
            for table in ("checkpoints", "states"):
                self.connection.execute(
                    f"DELETE FROM {self._store}.{table} WHERE serial IN ({serials})"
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
        self._enter(pl.DataFrame({"task": ["points"], "settings_id": [settings_id]}))
        self.add_settings({settings_id: settings})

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
            for table in (*_RESULTS, "ledger", "trace", "checkpoints", "states", "bounds"):
                self.connection.execute(f"DELETE FROM {self._store}.{table}")
            self.clear_points()
        self.remember("layout", layout)

    def _enter(self, entries: pl.DataFrame) -> None:
        self._insert("ledger", entries, f"{literal(self._run_id)} AS run_id, now() AS written_at")

    def _during(self, span: range) -> str:
        return during(self._edges[span.start], self._edges[span.stop])

    def _delete(
        self, tables: Iterable[str], tasks: Iterable[str], span: range, where: str = "true"
    ) -> None:
        own = f"AND task IN ({', '.join(map(literal, tasks))})"
        for table in tables:
            self.connection.execute(
                f"DELETE FROM {self._store}.{table} "
                f"WHERE {self._during(span)} AND {where} {own if table in _SHARED else ''}"
            )

    def _insert(self, table: str, frame: pl.DataFrame, extra: str = "") -> None:
        if frame.is_empty():
            return
        columns = [
            f"{instant(name)} AS {name}" if name.endswith(_INSTANTS) else identifier(name)
            for name in frame.columns
        ]
        # The view goes with the connection.
        self.connection.register("ssd_incoming", frame.to_arrow())
        self.connection.execute(
            f"INSERT INTO {self._store}.{table} BY NAME "
            f"SELECT {', '.join(columns)}, {extra} FROM ssd_incoming"
        )
