"""``alerts``: the findings that pass a rule, with the state of their delivery."""

from collections.abc import Iterable

from ssd_dagster._config.alerts import AlertRule, label
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import Relations
from ssd_dagster._kinds.tables import Table, columns
from ssd_dagster._sql import literal
from ssd_dagster._warehouse.findings import FINDINGS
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


def _query(relations: Relations) -> str:
    return f"""
        SELECT *, CASE WHEN error IS NOT NULL THEN 'failed'
                       WHEN len(destinations) = 0 THEN 'no destination'
                       WHEN entered > sent OR recent AND entered < len(destinations) THEN 'pending'
                       WHEN sent > 0 THEN 'sent' ELSE 'too old' END AS state
        FROM (SELECT found.*, count(destination) AS entered, count(sent_at) AS sent,
                     max(sent_at) AS sent_at,
                     string_agg(destination || ': ' || error, '; ' ORDER BY destination) AS error
              FROM ({passing(relations, relations.public(FINDINGS.name))}) AS found
              LEFT JOIN {relations.stored("deliveries")} AS deliveries
                ON deliveries.id = found.id AND list_contains(destinations, destination)
              GROUP BY ALL)"""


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
