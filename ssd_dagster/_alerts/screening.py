"""Which series may have an alert to enter. Only their findings need scoring over all their past."""

import time
from datetime import timedelta

from ssd_dagster._config import Config, rules_of
from ssd_dagster._connection import Connection
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import KINDS
from ssd_dagster._kinds.findings import USUAL_DAYS
from ssd_dagster._sql import identifier, instant
from ssd_dagster._warehouse.alerts import passing
from ssd_dagster._warehouse.findings import closeness, scored
from ssd_dagster._warehouse.parts import since
from ssd_dagster._warehouse.relations import relations_of


def with_recent_alerts(connection: Connection, config: Config, extra: str) -> set[str]:
    """Those with a recent alert that a destination, or ``extra``, has not been entered for.

    Only the last weeks are scored. A shorter past can only raise a score, so none is missed.
    """
    store = identifier(config.store)
    oldest = time.time_ns() // 1000 - max(r.max_age for r in config.alerts.values()) // MICROSECOND
    # A silence is stored by the partition in which it began.
    silences = (
        max(rule.bridges, config.source.max_gap)
        for section in KINDS
        for rule in rules_of(config, section).values()
    )
    start = oldest - max([timedelta(USUAL_DAYS), *silences]) // MICROSECOND
    [(first, last)] = connection.sql(
        f"""SELECT epoch_us(min(partition_start)), epoch_us(max(partition_end))
            FROM {store}.ledger WHERE partition_end > {instant(start)}"""
    ).fetchall()
    if last is None or last <= oldest:
        return set()
    findings = f"(SELECT * EXCLUDE (summary) FROM ({scored(since(relations_of(config), first))}))"
    rows = connection.sql(
        f"""SELECT DISTINCT series
            FROM (SELECT *, unnest(list_append(destinations, '{extra}')) AS destination
                  FROM ({passing(relations_of(config), findings)}) WHERE recent)
            ANTI JOIN {store}.deliveries USING (destination, id)"""
    ).fetchall()
    return {series for (series,) in rows}


def with_rewritten_alerts(connection: Connection, config: Config) -> set[str]:
    """Those whose entered alerts may have another id, since their partitions were run again."""
    store = identifier(config.store)
    rows = connection.sql(
        f"""SELECT DISTINCT series FROM {store}.deliveries
            WHERE epoch_us(greatest(end_time, known_time)) + {closeness(config) // MICROSECOND} >= (
                SELECT epoch_us(min(partition_start)) FROM {store}.ledger
                WHERE written_at > (SELECT coalesce(max(sent_at), {instant(0)})
                                    FROM {store}.deliveries))"""
    ).fetchall()
    return {series for (series,) in rows}
