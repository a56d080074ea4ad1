"""Filling the published copy: whole, or from where the results have changed.

Either way each table ends with the rows of its view. A table that is made from other public
tables is made from the copy's, which are plain and so cheaper than the views.
"""

import hashlib
from typing import Any

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, transaction
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import KINDS
from ssd_dagster._kinds.tables import Table
from ssd_dagster._sql import identifier, instant, literal
from ssd_dagster._warehouse import parts
from ssd_dagster._warehouse.alerts import ALERTS
from ssd_dagster._warehouse.findings import FINDINGS
from ssd_dagster._warehouse.format import read_meta
from ssd_dagster._warehouse.macros import MACRO_TABLES, macro_statements
from ssd_dagster._warehouse.parts import NEVER, difference, earliest
from ssd_dagster._warehouse.relations import relations_of
from ssd_dagster._warehouse.views import (
    DAYS,
    IN_DAYS,
    TABLES,
    comment_statements,
    daily_summary,
    result_queries,
    view_statements,
)

COPY = "ssd_draft"
"""The name under which the copy is attached."""

_PAIRS = "special_pairs"  # It stays a view, since a table of the macros holds its rows.
_STORED = (*MACRO_TABLES, "revisions")
_SMALL = ("meta", "ledger", "bounds")


def design(connection: Connection, config: Config) -> str:
    """A digest of all that decides the copy, but for the stored rows."""
    comments = [comment_statements(config, name, "TABLE") for name in TABLES]
    meta = read_meta(connection, config)
    deciding = meta["format"], meta["scoring"], result_queries(config), comments
    return hashlib.sha256(repr((deciding, macro_statements(config))).encode()).hexdigest()


def create(connection: Connection, config: Config, own: str) -> None:
    """``own`` is the name of the results' database."""
    copy, queries = _Copy(connection, config, own), result_queries(config)
    pairs = {_PAIRS: queries.pop(_PAIRS)}
    schemas = (identifier(COPY, schema) for schema in (config.name, config.store))
    connection.execute("; ".join(f"CREATE SCHEMA {schema}" for schema in schemas))
    copy.enter()
    with transaction(connection):
        for name in _STORED:
            connection.execute(f"CREATE TABLE {copy.stored(name)} AS FROM {copy.original(name)}")
        for name, query in queries.items():
            table = TABLES[name]
            connection.execute(f"CREATE TABLE {copy.public(table)} AS {table.select(query)}")
        statements = [
            f"USE {COPY}",
            *(line for name in queries for line in comment_statements(config, name, "TABLE")),
            *view_statements(config, pairs),
            *macro_statements(config),
        ]
        connection.execute(";\n".join(statements))


def update(connection: Connection, config: Config, own: str) -> bool:
    """Bring an earlier copy of the same design up to date, unless a new one is cheaper."""
    copy = _Copy(connection, config, own)
    ours, theirs = copy.original("ledger"), copy.stored("ledger")
    written = difference(f"FROM {ours}", f"FROM {theirs}")
    changed = copy.first("partition_start", written)
    if copy.one(f"SELECT avg((partition_start < {instant(changed)})::INTEGER) > 0.5 FROM {ours}"):
        copy.enter()
        with transaction(connection):
            if changed < NEVER or copy.one(f"SELECT count(*) FROM ({written})"):
                copy.update(changed)
            else:  # Only deliveries and the clock change anything without the ledger.
                copy.renew(ALERTS)
        return True
    return False


class _Copy:
    """Instants are microseconds, and ``NEVER`` stands for never."""

    def __init__(self, connection: Connection, config: Config, own: str) -> None:
        self._connection, self._config, self._own = connection, config, own
        self._relations = relations_of(config)

    def enter(self) -> None:
        """From now on, public tables are the copy's, and private ones the results'."""
        config = self._config
        path = f"{identifier(COPY, config.name)},{identifier(self._own, config.store)}"
        self._connection.execute(f"SET search_path = {literal(path)}")

    def public(self, table: Table) -> str:
        return identifier(COPY, self._config.name, table.name)

    def stored(self, name: str) -> str:
        return identifier(COPY, self._config.store, name)

    def original(self, name: str) -> str:
        return identifier(self._own, self._config.store, name)

    def one(self, query: str) -> Any:
        [(answer,)] = self._connection.execute(query).fetchall()
        return answer

    def first(self, column: str, rows: str) -> int:
        return earliest(self._connection, column, rows)

    def update(self, changed: int) -> None:
        """``changed`` is the first partition that was written since the copy was made."""
        restated = min(changed, self._first_restated(changed))
        for name in _STORED:
            later = "true" if name in _SMALL else _from(changed)
            self._replace(self.stored(name), later, f"FROM {self.original(name)} WHERE {later}")
        # A partition's first sample may close a silence of an earlier day.
        gaps = (signal.max_gap for signal in self._config.signals.values() if signal.max_gap)
        first_day = changed - max([self._config.source.max_gap, *gaps]) // MICROSECOND
        for name, query in result_queries(self._config).items():
            table = TABLES[name]
            if table is FINDINGS:
                self._update_findings(query)
            elif table is DAYS:
                self._update_days(first_day)
            elif name == _PAIRS:
                continue
            elif any(column.name == "partition_start" for column in table.columns) and table.task:
                since = context = restated if table.by_partition else None
                if table.task in KINDS and KINDS[table.task].from_index:
                    since, context = self._merged_from(table, changed)
                if context is not None:
                    query = f"FROM {parts.since(self._relations, context).public(name)}"
                first_day = min(first_day, self._update_rows(table, query, since))
            else:
                self.renew(table)

    def renew(self, table: Table) -> None:
        assert table.query
        self._replace(self.public(table), "true", table.select(table.query(self._relations)))

    def _first_restated(self, changed: int) -> int:
        """The first partition with a row that changed revisions hide, or hid."""
        start, ours, theirs = instant(changed), self.original("revisions"), self.stored("revisions")
        rows = " UNION ALL ".join(
            f"""SELECT partition_start FROM {self.original(section)}
                JOIN (FROM cuts WHERE task = '{section}') USING (rule, series)
                WHERE start_time >= since AND partition_start >= coalesce(last, partition_start)"""
            for section, kind in KINDS.items()
            if "revisions" in kind.stored
        )
        # Rows before the ``last`` revision that stays are decided by that one, or an earlier.
        cuts = f"""
            SELECT task, rule, series,
                   min(since) FILTER (partition_start >= {start}) AS since,
                   max(partition_start) FILTER (partition_start < {start}) AS last
            FROM (FROM {ours} UNION ALL FROM {theirs} WHERE partition_start >= {start})
            GROUP BY ALL"""
        return self.first("partition_start", f"WITH cuts AS MATERIALIZED ({cuts}) {rows}")

    def _merged_from(self, table: Table, changed: int) -> tuple[int, int]:
        """Of events: the first partition whose rows may change, and the first with their parts."""

        def reach(partition: int) -> int:
            """Where the parts and the former events of this partition and later ones begin."""
            rows = " UNION ALL ".join(
                f"SELECT start_time FROM {each} WHERE {_from(partition)}"
                for each in (self.original("episodes"), self.public(table))
            )
            start = instant(self.first("start_time", rows))
            ledger = f"FROM {self.original('ledger')} WHERE partition_end > {start}"
            return min(partition, self.first("partition_start", ledger))

        since = reach(changed)
        return since, reach(since)

    def _update_rows(self, table: Table, query: str, since: int | None) -> int:
        """Replace the rows that differ, which lie after ``since`` if that is known.

        Returns from when the days may differ.
        """
        later = "true" if since is None else _from(since)
        copy = self.public(table)
        self._connection.execute(
            f"""CREATE OR REPLACE TEMP TABLE ssd_new AS {table.select(query)} WHERE {later};
                CREATE OR REPLACE TEMP TABLE ssd_changes AS
                {difference("FROM ssd_new", f"FROM {copy} WHERE {later}")}"""
        )
        later = _from(self.first("partition_start", "FROM ssd_changes"))
        self._replace(copy, later, f"FROM ssd_new WHERE {later}")
        if not any(table is each for each in IN_DAYS):
            return NEVER
        start, end = table.times[0], table.times[-1]
        return self.first(  # A row that only grew or shrank leaves the days before its end alone.
            "time",
            f"""SELECT CASE WHEN sum(sign) = 0 THEN min({end}) ELSE {start} END AS time
                FROM ssd_changes GROUP BY rule, series, {start}""",
        )

    def _update_findings(self, query: str) -> None:
        """Replace the findings of the instants at which the copy's differ from the stored ones."""
        copy, stored = self.public(FINDINGS), FINDINGS.select(query)
        row = ", ".join(identifier(column.name) for column in FINDINGS.columns)
        sums = (
            f"SELECT time, sum(hash({row})) FROM ({each}) GROUP BY time"
            for each in (stored, f"FROM {copy}")
        )
        self._connection.execute(f"CREATE OR REPLACE TEMP TABLE ssd_changes AS {difference(*sums)}")
        differing = "time IN (SELECT time FROM ssd_changes)"
        self._replace(copy, differing, f"{stored} WHERE {differing}")

    def _update_days(self, changed: int) -> None:
        later = f"day >= {self._relations.days.of(instant(changed))}"
        query = daily_summary(self._relations, f"{instant(changed)} - INTERVAL 48 HOURS")
        self._replace(self.public(DAYS), later, f"{DAYS.select(query)} WHERE {later}")

    def _replace(self, table: str, condition: str, rows: str) -> None:
        self._connection.execute(
            f"DELETE FROM {table} WHERE {condition}; INSERT INTO {table} {rows}"
        )


def _from(partition: int) -> str:
    return f"partition_start >= {instant(partition)}"
