"""How a public table is described, and the parts that several kinds' tables share."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import NamedTuple

from ssd_dagster._kinds.drawing import Drawing
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._sql import identifier, literal


class Column(NamedTuple):
    name: str
    type: str
    comment: str


@dataclass(frozen=True)
class Table:
    """A view in the public schema."""

    name: str
    comment: str
    columns: list[Column]
    """A new one goes last."""
    query: Callable[[Relations], str] | None
    """It may select more than ``columns``. None if the source supplies it."""
    task: str | None = None
    """The task that computes it, if it is a Dagster asset."""
    parent: str = "data_quality"
    """The asset that it depends on."""
    invariants: Callable[[Relations], dict[str, str]] | None = None
    """For each thing that can be wrong with a row, the condition that says it is."""
    drawing: Drawing | None = None
    findings: Callable[[Relations], str] | None = None
    """The query for its part of ``findings``, as ``findings.py`` describes."""
    begins_early: bool = False
    """Whether a row may begin well before its series moves, so that other kinds tell that best."""
    daily_count: str | None = None
    """The comment of its column in ``daily_summary``, if it has one."""
    reads_source: bool = False
    by_partition: bool = False
    """Whether only its own partition, and a later one's revision, decide on a row.

    Then the published copy leaves earlier partitions' rows alone.
    """

    @property
    def times(self) -> tuple[str, ...]:
        """The columns that say when a row is: start and end, one instant, or none."""
        names = [column.name for column in self.columns]
        return tuple(name for name in ("start_time", "end_time", "time") if name in names)

    def select(self, query: str) -> str:
        """Just its columns of a query, in their order."""
        names = ", ".join(identifier(column.name) for column in self.columns)
        return f"SELECT {names} FROM ({query})"


def columns(kind: str, /, **comments: str) -> list[Column]:
    return [Column(name, kind, comment) for name, comment in comments.items()]


SERIES = columns("VARCHAR", series="The name of the series")
KEY = columns("VARCHAR", rule="The rule that found it") + SERIES
SPAN = columns("TIMESTAMPTZ", start_time="The first sample", end_time="The last sample")
SEGMENT = KEY + SPAN + columns("BIGINT", samples="How many samples it holds")
ORIGIN = columns("TIMESTAMPTZ", partition_start="The partition that last wrote it")
LINE = columns(
    "DOUBLE",
    slope="Change per second",
    start_value="The line at start_time",
    end_value="The line at end_time",
    rmse="Root mean square of the residuals",
)
LEVELS = dict.fromkeys(("mean", "start_value", "value_before"), "start_time") | dict.fromkeys(
    ("end_value", "value_after"), "end_time"
)
"""Columns that hold a level of the series, and when it had it. An angle's are stored wrapped."""
PER_SECOND = 1e6
"""Trackers give slopes per microsecond."""


def latest(relations: Relations, section: str) -> str:
    """A tracker's rows, less those that a later partition restates."""
    return f"""
        SELECT found.* FROM {relations.stored(section)} AS found
        ASOF LEFT JOIN (FROM {relations.stored("revisions")} WHERE task = '{section}') AS later
          ON found.rule = later.rule AND found.series = later.series
         AND found.partition_start < later.partition_start
        WHERE later.since IS NULL OR found.start_time < later.since"""


def merged(spans: str, keys: str, aggregates: str = "") -> str:
    """Spans that share an instant, merged: one begins a new group if all before it have ended."""
    order = f"PARTITION BY {keys} ORDER BY start_time, end_time"
    return f"""
        SELECT {keys}, min(start_time) AS start_time, max(end_time) AS end_time, {aggregates}
        FROM (SELECT *, sum(coalesce(start_time > reach, false)::INTEGER) OVER ({order}) AS island
              FROM (SELECT *, max(end_time) OVER (
                        {order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING) AS reach
                    FROM {spans}))
        GROUP BY {keys}, island"""


def overlapping(before: str = "<=") -> dict[str, str]:
    """The invariant that a rule's rows in a series are apart. With ``<``, they may touch.

    Of two that overlap, the one that starts later is at fault, and so is the one that was written
    later. So a run's check sees an overlap with an earlier partition's row, whichever starts first.
    """
    order = "PARTITION BY rule, series ORDER BY start_time, end_time"
    return {
        "overlaps the one before": f"""
            start_time {before} max(end_time) OVER (
                {order} ROWS BETWEEN UNBOUNDED PRECEDING AND 1 PRECEDING)
            OR lead(start_time) OVER ({order}) {before} end_time
               AND lead(partition_start) OVER ({order}) < partition_start"""
    }


def segment_invariants(_: Relations) -> dict[str, str]:
    return {
        "ends before it starts": "end_time < start_time",
        **overlapping(),
        "has no samples": "NOT coalesce(samples > 0, false)",
    }


def listed_numbers(numbers: Mapping[str, float]) -> tuple[str, str]:
    """SQL for the list of the names, and for that of their numbers."""
    names, values = (", ".join(map(literal, part)) for part in (numbers, numbers.values()))
    return f"[{names}]::VARCHAR[]", f"[{values}]::DOUBLE[]"


def by_rule(numbers: Mapping[str, float]) -> str:
    """SQL for the number of a row's rule; null if it has none."""
    return f"MAP({', '.join(listed_numbers(numbers))})[rule]"
