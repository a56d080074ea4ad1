"""The record of what each destination is owed and was sent.

An alert is entered before it is sent and marked after, so a kill can repeat it but not drop it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from ssd_dagster._alerts.digest import ALERT_COLUMNS, Alert
from ssd_dagster._config import Config, destinations_of
from ssd_dagster._connection import Connection, borrow, transaction
from ssd_dagster._sql import identifier
from ssd_dagster._warehouse.alerts import passing, texts, with_entries
from ssd_dagster._warehouse.findings import standing
from ssd_dagster._warehouse.reading import open_view
from ssd_dagster._warehouse.relations import relations_of

RUN = "run"
"""A destination of every rule: the run itself, which says how many alerts are new."""


class Waiting(NamedTuple):
    alert: Alert
    error: str | None
    """Of the last attempt."""


def enter(config: Config) -> bool:
    """Enter the alerts that are due, and say whether the record changed."""
    record = identifier(config.store, "deliveries")
    abandoned = f"""{record} WHERE sent_at IS NULL
                    AND NOT list_contains({texts([RUN, *destinations_of(config)])}, destination)"""
    with open_view(config, "alerts") as connection:
        orphans = connection.sql(f"SELECT 1 FROM {abandoned} LIMIT 1").fetchall()
        entries = _entries(connection, config, abandoned)
        if entries.is_empty() and not orphans:
            return False
    with _writing(config) as connection:
        connection.register("ssd_entries", entries.to_arrow())
        connection.execute(
            f"DELETE FROM {abandoned}; INSERT INTO {record} BY NAME FROM ssd_entries"
        )
    return True


def waiting(connection: Connection, config: Config) -> dict[str, list[Waiting]]:
    """By destination, the alerts that were entered and not sent, as they were then."""
    rows = connection.sql(
        f"""SELECT destination, error, {ALERT_COLUMNS} FROM {identifier(config.store)}.deliveries
            WHERE sent_at IS NULL ORDER BY destination"""
    ).fetchall()
    owed = defaultdict(list)
    for destination, error, *alert in rows:
        owed[destination].append(Waiting(Alert(*alert), error))
    return dict(owed)


def mark(config: Config, destinations: Collection[str], error: str | None) -> None:
    """Record an attempt to send these destinations all that they are owed."""
    with _writing(config) as connection:
        connection.execute(
            f"""UPDATE {identifier(config.store)}.deliveries
                SET error = ?, sent_at = {"NULL" if error else "now()"}
                WHERE sent_at IS NULL AND list_contains({texts(destinations)}, destination)""",
            [error],
        )


@contextmanager
def _writing(config: Config) -> Iterator[Connection]:
    wait = config.limits.lock_wait
    with borrow(config.database, write=True, wait=wait) as connection, transaction(connection):
        yield connection


def _entries(connection: Connection, config: Config, abandoned: str) -> pl.DataFrame:
    """The rows that the record lacks, one for each alert that is due and each destination.

    What was owed to a destination that has since been replaced is due however old it is.
    """
    relations = relations_of(config)
    due = f"""SELECT DISTINCT identity, id, kind, series, variety, time, end_time, known_time,
                     score, summary, unnest(list_append(destinations, '{RUN}')) AS destination
              FROM ({passing(relations, standing(relations))})
              WHERE recent OR identity IN (SELECT identity FROM {abandoned})"""
    return connection.sql(
        f"SELECT * EXCLUDE (place, entry) FROM ({with_entries(relations, due)}) WHERE entry IS NULL"
    ).pl()
