"""``alerts``: the findings that pass a rule, with the state of their delivery."""

import fnmatch
from collections.abc import Iterable

from ssd_dagster._config import Config
from ssd_dagster._config.alerts import AlertRule, label
from ssd_dagster._fields import MICROSECOND, has_wildcard
from ssd_dagster._kinds.tables import Table, columns
from ssd_dagster._sql import identifier, literal
from ssd_dagster._warehouse.findings import FINDINGS


def texts(items: Iterable[str]) -> str:
    """A list of strings."""
    return f"[{', '.join(map(literal, items))}]::VARCHAR[]"


def matching(globs: tuple[str, ...] | None) -> str:
    """``_fields.matcher`` as a condition on ``series``."""
    if globs is None:
        return "true"
    # Less what DuckDB's expressions lack: the anchor at the end, atomic groups, and "never".
    patterns = "|".join(
        fnmatch.translate(glob)[:-2].replace("(?>", "(?:").replace("(?!)", r"[^\s\S]")
        for glob in filter(has_wildcard, globs)
    )
    named = f"series IN ({', '.join(map(literal, globs))})"
    return f"({named} OR regexp_full_match(series, {literal(patterns)}))" if patterns else named


def _passes(rule: AlertRule) -> str:
    kinds = f"kind IN ({', '.join(map(literal, rule.kinds))})" if rule.kinds else "true"
    return f"score >= {rule.min_score} AND {kinds} AND {matching(rule.series)}"


def passing(config: Config, findings: str) -> str:
    """Each of ``findings`` once for each rule that it passes.

    It gains the rule's name as ``alert``, its ``destinations``, and whether it is ``recent``.
    """
    rules = [("NULL::VARCHAR", texts(()), "0")] + [
        (literal(name), texts(sorted(set(map(label, rule.to)))), str(rule.max_age // MICROSECOND))
        for name, rule in config.alerts.items()
    ]
    passed = [
        f"CASE WHEN {_passes(rule)} THEN {literal(name)} END"
        for name, rule in config.alerts.items()
    ]
    least = min((rule.min_score for rule in config.alerts.values()), default=None)
    return f"""
        SELECT *, epoch_us(known_time) >= epoch_us(now()) - max_age AS recent
        FROM (SELECT *, unnest([{", ".join(passed)}]::VARCHAR[]) AS alert FROM {findings}
              WHERE {"false" if least is None else f"score >= {least}"})
        JOIN (VALUES {", ".join(f"({', '.join(rule)})" for rule in rules)})
            AS rules(alert, destinations, max_age) USING (alert)"""


def _query(config: Config) -> str:
    return f"""
        SELECT *, CASE WHEN error IS NOT NULL THEN 'failed'
                       WHEN len(destinations) = 0 THEN 'no destination'
                       WHEN entered > sent OR recent AND entered < len(destinations) THEN 'pending'
                       WHEN sent > 0 THEN 'sent' ELSE 'too old' END AS state
        FROM (SELECT found.*, count(destination) AS entered, count(sent_at) AS sent,
                     max(sent_at) AS sent_at,
                     string_agg(destination || ': ' || error, '; ' ORDER BY destination) AS error
              FROM ({passing(config, identifier(config.name, FINDINGS.name))}) AS found
              LEFT JOIN {identifier(config.store)}.deliveries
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
