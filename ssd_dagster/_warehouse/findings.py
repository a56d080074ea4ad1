"""``findings``: the rows of every kind on one scale, gathered into incidents."""

from collections.abc import Callable
from datetime import timedelta

from ssd_dagster._config import Config
from ssd_dagster._kinds import FINDING_QUERIES, KINDS, Relations
from ssd_dagster._kinds.findings import NOTABLE
from ssd_dagster._kinds.tables import KEY, Table, columns
from ssd_dagster._sql import either, literal

_CLOSE = timedelta(minutes=10)
_EARLY = [table.name for kind in KINDS.values() for table in kind.tables if table.begins_early]
BEGINS_EARLY = f"kind IN ({', '.join(map(literal, _EARLY))})"


def closeness(config: Config) -> timedelta:
    """Findings that start at most this far apart are close in time."""
    return max(_CLOSE, config.source.max_gap)


def scored(relations: Relations, since: Callable[[str], str] | None = None) -> str:
    """Every finding, with its ``variety`` and without its incident.

    ``since`` gives for a kind the SQL for the first instant wanted, which may depend on ``series``.
    """
    return " UNION ALL ".join(
        f"""SELECT series, rule, '{name}' AS kind, variety, time, end_time, known_time, summary,
                   round(score, 1)::DOUBLE AS score, left(md5(to_json(
                       ['{name}', rule, series, variety, epoch_us(time)::VARCHAR])), 16) AS id
            FROM ({query(relations, since(name) if since else None)})
            {f"WHERE epoch_us(time) >= {since(name)}" if since else ""}"""
        for name, query in FINDING_QUERIES.items()
    )


def with_onsets(findings: str) -> str:
    """With ``instant``, when the series moved.

    That is a finding's own time, unless it begins early. Then it is that of the first finding of
    another kind that begins within it, if there is one.
    """
    within = f"{BEGINS_EARLY} AND onset <= end_time"
    return f"""
        WITH found AS MATERIALIZED ({findings})
        SELECT found.*, epoch_us({either(within, "onset", "time")}) AS instant
        FROM found ASOF LEFT JOIN (
            SELECT series AS mover, time AS onset FROM found WHERE NOT {BEGINS_EARLY})
          ON series = mover AND time <= onset"""


def with_incidents(close: int, findings: str, since: int | None = None) -> str:
    """With ``since``, when an incident is known to begin, earlier findings are only context."""
    # In a large plant something routine is always going on. So that it does not chain everything
    # together, what is near a notable finding is kept apart from what is not.
    return f"""
        WITH every AS MATERIALIZED ({with_onsets(findings)}),
        placed AS (
            SELECT every.*, coalesce(notable >= instant - {close}, false) AS near
            FROM every ASOF LEFT JOIN (
                SELECT instant AS notable FROM every WHERE score >= {NOTABLE})
              ON instant + {close} >= notable
            {"" if since is None else f"WHERE instant >= {since}"}),
        opened AS (
            SELECT *, coalesce(instant - lag(instant) OVER ordered > {close}
                               OR near != lag(near) OVER ordered, true) AS opens
            FROM placed WINDOW ordered AS (ORDER BY instant, id)),
        numbered AS (
            SELECT *, sum(opens::INTEGER) OVER (ORDER BY instant, id ROWS UNBOUNDED PRECEDING)
                      AS number FROM opened)
        SELECT *, first_value(id) OVER members AS incident,
               first_value(series) OVER members AS first_series
        FROM numbered
        WINDOW members AS (
            PARTITION BY number ORDER BY score < {NOTABLE}, instant, score DESC, id)"""


FINDINGS = Table(
    "findings",
    "What happened, of every kind, with a score that compares across series and kinds",
    columns(
        "VARCHAR",
        id="The same as long as its kind, rule, series and time are",
        kind="The table that has its details",
    )
    + KEY
    + columns(
        "TIMESTAMPTZ",
        time="When it began",
        end_time="When it ended; for a breakout, its time",
        known_time="No earlier than the last sample that decided it",
    )
    + columns("DOUBLE", score=f"From 0 to 100; from {NOTABLE} it is worth telling someone")
    + columns(
        "VARCHAR",
        summary="What happened, in words",
        incident="Shared by findings close in time: the id of the one that led",
        first_series="The series that moved first in the incident, of the notable ones if any is",
    ),
    lambda relations: with_incidents(relations.close, scored(relations)),
)
