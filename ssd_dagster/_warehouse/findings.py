"""``findings``: the rows of every kind on one scale, as ``scoring.py`` stores them."""

from ssd_dagster._kinds import Relations
from ssd_dagster._kinds.findings import NOTABLE
from ssd_dagster._kinds.tables import KEY, Table, columns


def standing(relations: Relations) -> str:
    """The stored findings that are not withdrawn, with their private columns too."""
    return f"(FROM {relations.stored('findings')} WHERE NOT withdrawn)"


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
    lambda relations: f"FROM {standing(relations)}",
)
