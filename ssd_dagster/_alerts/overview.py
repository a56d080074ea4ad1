"""Where the alerts stand, for people."""

from typing import NamedTuple

from ssd_dagster._alerts import digest, outbox
from ssd_dagster._alerts.digest import ALERT_COLUMNS, Alert
from ssd_dagster._config import Config, destinations_of
from ssd_dagster._sql import identifier
from ssd_dagster._warehouse.alerts import passing
from ssd_dagster._warehouse.history import open_store
from ssd_dagster._warehouse.reading import open_view
from ssd_dagster._warehouse.relations import relations_of


class Overview(NamedTuple):
    recent: list[Alert]
    """Those within their rule's ``max_age``."""
    states: dict[str, dict[str, int]]
    """By rule, how many alerts are in each state."""


def overview(config: Config) -> Overview:
    with open_view(config, "alerts") as connection:
        view = identifier(config.name, "alerts")
        connection.execute(f"CREATE OR REPLACE TEMP TABLE ssd_alerts AS FROM {view}")
        alerts = passing(relations_of(config), "(SELECT * EXCLUDE (alert) FROM ssd_alerts)")
        recent = connection.sql(
            f"SELECT DISTINCT {ALERT_COLUMNS} FROM ({alerts}) WHERE recent"
        ).fetchall()
        counts = connection.sql(
            "SELECT alert, state, count(*) FROM ssd_alerts GROUP BY ALL ORDER BY ALL"
        ).fetchall()
    states = {
        name: {state: count for rule, state, count in counts if rule == name}
        for name in config.alerts
    }
    return Overview([Alert(*row) for row in recent], states)


def undelivered(config: Config) -> list[str]:
    """A sentence for each destination that is owed something."""
    with open_store(config) as connection:
        waiting = outbox.waiting(connection, config) if connection else {}
    sentences = []
    for destination, entries in waiting.items():
        if destination in destinations_of(config):
            why = next((each.error for each in entries if each.error), "sending has not ended")
            count = digest.counted(len(entries))
            sentences.append(f"Not delivered to {destination}: {count}; {why}.")
    return sentences
