"""``alerts``: the findings that pass a rule, with the state of their delivery."""

from collections.abc import Iterable

from ssd_dagster._config.alerts import AlertRule, label
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import Relations
from ssd_dagster._kinds.tables import Table, columns
from ssd_dagster._sql import either, literal
from ssd_dagster._warehouse.findings import FINDINGS, standing
from ssd_dagster._warehouse.identities import SHARE_TIME
from ssd_dagster._warehouse.relations import matching


def texts(items: Iterable[str]) -> str:
    """A list of strings."""
    return f"[{', '.join(map(literal, items))}]::VARCHAR[]"


def _passes(rule: AlertRule) -> str:
    kinds = f"kind IN ({', '.join(map(literal, rule.kinds))})" if rule.kinds else "true"
    return f"score >= {rule.min_score} AND {kinds} AND {matching(rule.series)}"


def passing(relations: Relations, findings: str) -> str:
    """Each of ``findings`` once for each rule that it passes.

    It gains the rule's name as ``alert``, its ``destinations``, and whether it is ``recent``.
    """
    alerts = relations.rules["alerts"]
    rules = [("NULL::VARCHAR", texts(()), "0")] + [
        (literal(name), texts(sorted(set(map(label, rule.to)))), str(rule.max_age // MICROSECOND))
        for name, rule in alerts.items()
    ]
    passed = [
        f"CASE WHEN {_passes(rule)} THEN {literal(name)} END" for name, rule in alerts.items()
    ]
    least = min((rule.min_score for rule in alerts.values()), default=None)
    return f"""
        SELECT *, epoch_us(known_time) >= epoch_us(now()) - max_age AS recent
        FROM (SELECT *, unnest([{", ".join(passed)}]::VARCHAR[]) AS alert FROM {findings}
              WHERE {"false" if least is None else f"score >= {least}"})
        JOIN (VALUES {", ".join(f"({', '.join(rule)})" for rule in rules)})
            AS rules(alert, destinations, max_age) USING (alert)"""


def with_entries(relations: Relations, alerts: str) -> str:
    """Each of ``alerts``, which have a ``destination``, with its entry in the deliveries, if any.

    That is its own entry. Failing that, it is one of the same kind and direction that shares time
    with it: the finding was split off from that one, or another rule found it too. An entry
    stands for the time that it was entered with, and for where its finding has since moved.
    """
    deliveries = relations.stored("deliveries")
    entries = f"""
        FROM {deliveries} UNION ALL
        SELECT entry.* REPLACE (
            moved.variety AS variety, moved.time AS time, moved.end_time AS end_time)
        FROM {deliveries} AS entry JOIN {relations.stored("findings")} AS moved USING (identity)
        WHERE moved.id != entry.id"""
    return f"""
        SELECT new.*, old.identity AS entry, sent_at, error
        FROM (SELECT *, row_number() OVER () AS place FROM ({alerts})) AS new
        LEFT JOIN ({entries}) AS old
          ON new.destination = old.destination AND new.series = old.series AND new.kind = old.kind
         AND (new.identity = old.identity OR {SHARE_TIME})
        QUALIFY row_number() OVER (
            PARTITION BY place ORDER BY new.identity != old.identity, sent_at NULLS LAST) = 1"""


def _query(relations: Relations) -> str:
    # An alert with no destination keeps a row, in which the destination is null.
    each = either("len(destinations) = 0", "[NULL]", "destinations")
    alerts = f"""SELECT *, unnest({each}) AS destination
                 FROM ({passing(relations, standing(relations))})"""
    return f"""
        SELECT *, CASE WHEN error IS NOT NULL THEN 'failed'
                       WHEN len(destinations) = 0 THEN 'no destination'
                       WHEN entered > sent OR recent AND entered < len(destinations) THEN 'pending'
                       WHEN sent > 0 THEN 'sent' ELSE 'too old' END AS state
        FROM (SELECT * EXCLUDE (place, destination, entry, sent_at, error),
                     count(entry) AS entered, count(sent_at) AS sent,
                     max(sent_at) AS sent_at,
                     string_agg(destination || ': ' || error, '; ' ORDER BY destination) AS error
              FROM ({with_entries(relations, alerts)}) GROUP BY ALL)"""


ALERTS = Table(
    "alerts",
    "The findings that pass an alert rule, however old, once for each rule",
    columns("VARCHAR", alert="The alert rule that it passes")
    + FINDINGS.columns
    + columns("VARCHAR", state="sent, pending, failed, too old or no destination")
    + columns("TIMESTAMPTZ", sent_at="When the last destination took it")
    + columns("VARCHAR", error="Why a delivery failed, until one succeeds"),
    _query,
)
