"""What a table contributes to ``findings``: SQL for its rows' scores and summaries.

``Table.findings`` selects ``series``, ``rule``, ``time``, ``end_time``, ``known_time``, ``score``,
``summary``, ``partition_start``, a ``size`` for later findings to be compared with, and
``variety``, which tells apart rows of one rule that start together.

A finding may depend on its own row and on earlier findings, but not on later ones. The query is
given its public table from some time on, and the stored ``findings`` of that table before then.
"""

from ssd_dagster._kinds.relations import Relations
from ssd_dagster._sql import either

NOTABLE = 50
"""The score, of 100, from which a finding is worth telling someone."""
MARGIN = 1.5
"""A finding is notable if it is this many times what its series usually does.

If routine sizes have a tail no heavier than a fourth power, at most one new record in five is so
large, and a record over ``USUAL_DAYS`` comes once in as many days: one false alarm in 150 days.
"""
USUAL_DAYS = 30
"""How far back "usually" looks."""
_DAY = 86_400_000_000


def score(ratio: str) -> str:
    """From 0 to 100, and ``NOTABLE`` where the ratio is ``MARGIN``."""
    return f"(100 - 100 / (1 + (least({ratio}, 1e6) / {MARGIN}) ** 2))"


def with_history(relations: Relations, rows: str, counted: bool = False) -> str:
    """``rows``, which have a ``time``, a ``variety`` and a ``size``, with more columns.

    ``usual`` is the largest size of the same rule, series and variety in the ``USUAL_DAYS`` before,
    or 0. If that is beaten, ``record`` is for how long there was none as large, in words; else it
    is null. If ``counted``, ``earlier`` is the number of the rule's and series' rows in those days.
    """
    usually = f"ORDER BY instant RANGE BETWEEN {USUAL_DAYS * _DAY} PRECEDING AND 1 PRECEDING"
    earlier = f", coalesce(sum(weight) OVER (PARTITION BY rule, series {usually}), 0) AS earlier"
    days = f"(instant - coalesce(equalled, first_seen)) // {_DAY}"
    compared = "rule, series, variety, size"
    # The past findings that are usual for all of a series' rows enter the windows as one.
    return f"""
        WITH own AS MATERIALIZED (SELECT *, epoch_us(time) AS instant FROM ({rows})),
        past AS NOT MATERIALIZED (
            SELECT {compared}, epoch_us(time) AS instant FROM {relations.stored("findings")}),
        sized AS MATERIALIZED (
            SELECT *, coalesce(max(size) OVER (PARTITION BY rule, series, variety {usually}), 0)
                      AS usual {earlier if counted else ""}
            FROM (SELECT *, true AS wanted, 1 AS weight FROM own UNION ALL BY NAME
                  SELECT rule, series, variety, max(size) AS size, count(*) AS weight,
                         least(past.instant, latest - {USUAL_DAYS * _DAY}) AS instant
                  FROM past JOIN (SELECT series, min(instant) AS soonest, max(instant) AS latest
                                  FROM own GROUP BY series) USING (series)
                  WHERE past.instant >= soonest - {USUAL_DAYS * _DAY} GROUP BY ALL)
            QUALIFY wanted),
        records AS (
            SELECT rule, series, variety, later.instant, max(former.instant) AS equalled
            FROM (FROM sized WHERE size > usual) AS later
            JOIN (SELECT {compared}, instant FROM own UNION ALL FROM past) AS former
            USING (rule, series, variety)
            WHERE former.instant < later.instant AND former.size >= later.size GROUP BY ALL)
        SELECT *, {either(f"size > usual AND {days} >= 2", f"({days}) || ' days'")} AS record
        FROM sized LEFT JOIN records USING (rule, series, variety, instant)
        LEFT JOIN (SELECT series, epoch_us(min(start_time)) AS first_seen
                   FROM {relations.stored("covered")} GROUP BY series) USING (series)"""


def with_last_sample(relations: Relations, table: str) -> str:
    """A public table with ``last_sample``: its series' last in the partition that wrote the row."""
    return f"""{relations.public(table)} LEFT JOIN (
        SELECT series, partition_start, max(end_time) AS last_sample
        FROM {relations.stored("covered")} GROUP BY ALL) USING (series, partition_start)"""


def amount(number: str) -> str:
    """A magnitude in three digits, or whole if it has more."""
    size = f"abs({number})::DOUBLE"
    form = either(f"{size} >= 999.5 AND {size} < 1e12", "'%.0f'", "'%.3g'")
    return f"printf({form}, {size})"


def duration(seconds: str) -> str:
    """A length of time in the largest unit of which it has two."""
    units = ((86_400, "days"), (3600, "h"), (60, "min"))
    cases = " ".join(
        f"WHEN {seconds} >= {2 * size} THEN printf('%.0f {unit}', ({seconds}) / {size})"
        for size, unit in units
    )
    return f"(CASE {cases} ELSE {amount(seconds)} || ' s' END)"


LASTED = duration("(epoch_us(end_time) - epoch_us(time)) / 1e6")
