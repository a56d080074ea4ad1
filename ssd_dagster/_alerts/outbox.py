"""The record of what each destination is owed and was sent.

An alert is entered before it is sent and marked after, so a kill can repeat it but not drop it.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from typing import NamedTuple

import polars as pl

from ssd_dagster._alerts import screening
from ssd_dagster._alerts.digest import ALERT_COLUMNS, Alert
from ssd_dagster._config import Config, destinations_of
from ssd_dagster._connection import Connection, connect, transaction
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import KINDS
from ssd_dagster._sql import identifier
from ssd_dagster._warehouse.alerts import passing, texts
from ssd_dagster._warehouse.findings import closeness, scored
from ssd_dagster._warehouse.parts import narrowed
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
        orphans = connection.sql(f"SELECT DISTINCT series FROM {abandoned}").fetchall()
        names = {series for (series,) in orphans}
        names |= screening.with_recent_alerts(connection, config, RUN)
        names |= screening.with_rewritten_alerts(connection, config)
        if not names:
            return False
        own = f"list_contains({texts(names)}, series)"
        tables = {table: own for kind in KINDS.values() for table in kind.stored}
        findings = scored(narrowed(relations_of(config), tables))
        entries = _entries(connection, config, findings, record, abandoned)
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
            WHERE sent_at IS NULL AND id = first_id ORDER BY destination"""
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
    with connect(config.database, write=True, wait=wait) as connection, transaction(connection):
        yield connection


def _entries(
    connection: Connection, config: Config, findings: str, record: str, abandoned: str
) -> pl.DataFrame:
    """The rows that the record lacks: of alerts that are due, and of those that changed their id.

    What was owed to a destination that has since been replaced is due however old it is.
    """
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE ssd_found AS {findings};
            CREATE OR REPLACE TEMP TABLE ssd_unknown AS
            SELECT destination, id, kind, series, variety, time, end_time, known_time, score,
                   summary, bool_or(recent OR id IN (SELECT id FROM {abandoned})) AS due
            FROM (SELECT *, unnest(list_append(destinations, '{RUN}')) AS destination
                  FROM ({passing(relations_of(config), "ssd_found")}))
            ANTI JOIN {record} USING (destination, id) GROUP BY ALL"""
    )
    connection.register("ssd_repeats", _repeats(connection, config, record).to_arrow())
    return connection.sql(
        f"""SELECT ssd_unknown.* EXCLUDE (due), coalesce(first_id, id) AS first_id, sent_at, error
            FROM ssd_unknown LEFT JOIN ssd_repeats USING (destination, id)
            LEFT JOIN (SELECT destination, first_id, sent_at, error FROM {record}
                       WHERE id = first_id) USING (destination, first_id)
            WHERE due OR first_id IS NOT NULL"""
    ).pl()


def _repeats(connection: Connection, config: Config, record: str) -> pl.DataFrame:
    """The unknown alerts that are entered ones in a new form, each with that one's ``first_id``.

    One that shares time with an entered one of its kind and variety is that one: grown, split, or
    found by another rule. Otherwise an entered one that is gone has moved, to the nearest unknown
    one that the same samples could have shown: each began before the other was known.
    """
    close = closeness(config) // MICROSECOND
    pairs = connection.sql(
        f"""SELECT destination, new.id, first_id, new.variety = old.variety AND (new.time = old.time
                   OR new.time < old.end_time AND old.time < new.end_time) AS same
            FROM ssd_unknown AS new
            JOIN (SELECT *, NOT bool_or(id IN (SELECT id FROM ssd_found))
                      OVER (PARTITION BY destination, first_id) AS gone FROM {record}) AS old
            USING (destination, series, kind)
            WHERE epoch_us(new.time) <= epoch_us(old.known_time) + {close}
              AND epoch_us(old.time) <= epoch_us(new.known_time) + {close} AND (same OR gone)
            ORDER BY same DESC, new.variety != old.variety,
                     abs(epoch_us(new.time) - epoch_us(old.time)), new.id, first_id"""
    ).fetchall()
    repeats: dict[tuple[str, str], str] = {}
    claimed = set()
    for destination, new, first, same in pairs:
        if (destination, new) not in repeats and (same or (destination, first) not in claimed):
            repeats[destination, new] = first
            claimed.add((destination, first))
    schema = dict.fromkeys(("destination", "id", "first_id"), pl.String)
    return pl.DataFrame([(*key, first) for key, first in repeats.items()], schema, orient="row")
