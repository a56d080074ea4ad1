"""Telling which finding of the last scoring a newly scored one is."""

from ssd_dagster._config.calendar import DAY
from ssd_dagster._connection import Connection
from ssd_dagster._kinds import Relations
from ssd_dagster._kinds.findings import NOTABLE
from ssd_dagster._warehouse.relations import LEAST_CLOSE

SHARE_TIME = """(new.variety = old.variety AND (
    new.time = old.time OR new.time < old.end_time AND old.time < new.end_time))"""
"""Of two findings of one kind and series, ``new`` and ``old``: that they tell of the same move."""


def identified(connection: Connection, relations: Relations, fresh: str, former: str) -> str:
    """A query for the rows of the table ``fresh``, each with an ``identity`` of its own.

    That is the identity of the row of ``former`` that has its id. Failing that, it is that of
    one that is left over and has grown or moved into it. Failing that too, it is a new number.
    """
    # Two rows of a rule may begin together, and so share an id. They pair off in order.
    nth = "row_number() OVER (PARTITION BY id ORDER BY withdrawn, end_time, known_time) AS nth"
    connection.execute(
        f"""CREATE OR REPLACE TEMP TABLE ssd_matches AS
            SELECT min(place) AS place, identity
            FROM (SELECT id, rowid AS place, {nth} FROM {fresh})
            JOIN (SELECT id, identity, {nth} FROM {former}) USING (id, nth) GROUP BY identity"""
    )
    unmatched = f"(SELECT *, rowid AS place FROM {fresh}) ANTI JOIN ssd_matches USING (place)"
    left_over = f"{former} ANTI JOIN ssd_matches USING (identity)"
    if moves := _moves(connection, relations, unmatched, left_over):
        places, identities = list(moves), list(moves.values())
        connection.execute(f"INSERT INTO ssd_matches SELECT unnest({places}), unnest({identities})")
    highest = f"(SELECT coalesce(max(identity), 0) FROM {relations.stored('findings')})"
    return f"""
        SELECT identity, {fresh}.* FROM {fresh} JOIN ssd_matches ON {fresh}.rowid = place
        UNION ALL
        SELECT {highest} + row_number() OVER (ORDER BY time, id), * EXCLUDE (place)
        FROM {unmatched}"""


def _moves(connection: Connection, relations: Relations, new: str, old: str) -> dict[int, int]:
    """The identity of an ``old`` finding for each place of a ``new`` one that it has become.

    A finding can become one that the same samples could have shown: each began before the other
    was known, give or take the series' longest gap. The most alike pair off first.
    """

    def by_day(findings: str) -> str:
        """Once for each day of its reach, so that the join need not try all pairs of a series."""
        slack = f"greatest({relations.max_gap}, {LEAST_CLOSE})"
        return f"""(
            SELECT *, unnest(range(opens // {DAY}, closes // {DAY} + 1)) AS day
            FROM (SELECT *, epoch_us(time) AS opens, epoch_us(known_time) + {slack} AS closes
                  FROM {findings}))"""

    pairs = connection.execute(
        f"""SELECT place, identity
            FROM {by_day(new)} AS new JOIN {by_day(old)} AS old USING (kind, series, day)
            WHERE new.opens <= old.closes AND old.opens <= new.closes
              AND day = greatest(new.opens, old.opens) // {DAY}
            ORDER BY {SHARE_TIME} DESC, (new.score < {NOTABLE}) != (old.score < {NOTABLE}),
                     new.variety != old.variety, new.rule IS DISTINCT FROM old.rule,
                     abs(new.opens - old.opens), new.id, identity"""
    ).fetchall()
    moves: dict[int, int] = {}
    taken = set()
    for place, identity in pairs:
        if place not in moves and identity not in taken:
            moves[place] = identity
            taken.add(identity)
    return moves
