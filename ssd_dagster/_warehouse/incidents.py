"""Gathering the stored findings into incidents. Instants are microseconds since 1970."""

from ssd_dagster._connection import Connection
from ssd_dagster._kinds import KINDS, Relations
from ssd_dagster._kinds.findings import NOTABLE
from ssd_dagster._sql import either, instant, literal
from ssd_dagster._warehouse.findings import standing
from ssd_dagster._warehouse.parts import NEVER, earliest

GROUPED_BY = "identity, id, time, end_time, score"
"""All that a finding's incident, and its effect on other findings' incidents, depend on."""
_EARLY = [table.name for kind in KINDS.values() for table in kind.tables if table.begins_early]
_BEGINS_EARLY = f"kind IN ({', '.join(map(literal, _EARLY))})"


def regroup(connection: Connection, relations: Relations, changed: int) -> None:
    """Renew the incidents, given the time of the first finding that came, went or changed."""
    findings, close = standing(relations), relations.close

    def reaching(onset: int) -> int:
        """The earliest time of a finding whose onset may be at ``onset`` or later."""
        rows = f"FROM {findings} WHERE {_BEGINS_EARLY} AND end_time >= {instant(onset)}"
        return min(onset, earliest(connection, "time", rows))

    # Regroup from the last incident that starts more than `close` before the first onset that may
    # have changed. Earlier incidents cannot change, and that one still starts where it did.
    before = instant(reaching(changed) - close)
    last = f"SELECT arg_max(incident, onset) FROM {findings} WHERE onset < {before}"
    start = earliest(connection, "onset", f"FROM {findings} WHERE incident = ({last})")
    start = -NEVER if start == NEVER else start
    context = f"""SELECT {GROUPED_BY}, kind, series FROM {findings}
                  WHERE time >= {instant(reaching(start - close))}"""
    connection.execute(
        f"""UPDATE {relations.stored("findings")} AS old
            SET onset = new.onset, incident = new.incident, first_series = new.first_series
            FROM ({_incidents(context, start, close)}) AS new
            WHERE old.identity = new.identity AND (old.onset, old.incident, old.first_series)
                  IS DISTINCT FROM (new.onset, new.incident, new.first_series)"""
    )


def _with_onsets(findings: str) -> str:
    """With ``instant``, when the series moved.

    That is a finding's own time, unless it begins early. Then it is that of the first finding of
    another kind that begins within it, if there is one.
    """
    within = f"{_BEGINS_EARLY} AND moved <= end_time"
    return f"""
        WITH found AS MATERIALIZED ({findings})
        SELECT found.*, epoch_us({either(within, "moved", "time")}) AS instant
        FROM found ASOF LEFT JOIN (
            SELECT series AS mover, time AS moved FROM found WHERE NOT {_BEGINS_EARLY})
          ON series = mover AND time <= moved"""


def _incidents(findings: str, start: int, close: int) -> str:
    """An incident is known to begin at ``start``, and earlier findings are only context."""
    # In a large plant something routine is always going on. So that it does not chain everything
    # together, what is near a notable finding is kept apart from what is not.
    return f"""
        WITH every AS MATERIALIZED ({_with_onsets(findings)}),
        placed AS (
            SELECT every.*, coalesce(notable >= instant - {close}, false) AS near
            FROM every ASOF LEFT JOIN (
                SELECT instant AS notable FROM every WHERE score >= {NOTABLE})
              ON instant + {close} >= notable
            WHERE instant >= {start}),
        opened AS (
            SELECT *, coalesce(instant - lag(instant) OVER ordered > {close}
                               OR near != lag(near) OVER ordered, true) AS opens
            FROM placed WINDOW ordered AS (ORDER BY instant, id)),
        numbered AS (
            SELECT *, sum(opens::INTEGER) OVER (ORDER BY instant) AS number FROM opened)
        SELECT identity, {instant("instant")} AS onset, first_value(id) OVER members AS incident,
               first_value(series) OVER members AS first_series
        FROM numbered
        WINDOW members AS (
            PARTITION BY number ORDER BY score < {NOTABLE}, instant, score DESC, id)"""
