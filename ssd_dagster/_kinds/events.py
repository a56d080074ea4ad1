"""Rare rises and falls, and the index of special pairs that they are computed from."""

from typing import Literal

from ssd_dagster._fields import (
    MICROSECOND,
    Extent,
    Positive,
)
from ssd_dagster._kinds.drawing import SPAN_CELLS, Cell, Drawing
from ssd_dagster._kinds.findings import LASTED, amount, score, with_history
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._kinds.tables import (
    KEY,
    ORIGIN,
    SERIES,
    SPAN,
    Table,
    by_rule,
    columns,
    listed_numbers,
    merged,
)
from ssd_dagster._sql import either, literal


class EventRule(Rule):
    within: Extent
    change: Positive
    direction: Literal["rise", "fall", "both"] = "rise"

    @property
    def directions(self) -> tuple[Literal["rise", "fall"], ...]:
        return ("rise", "fall") if self.direction == "both" else (self.direction,)


_DIRECTION = "CASE WHEN change > 0 THEN 'rise' ELSE 'fall' END AS direction"
_MOVES = {"does not move": "end_time <= start_time OR NOT coalesce(abs(change) > 0, false)"}


def _pairs(relations: Relations) -> str:
    return f"""
        SELECT *, {_DIRECTION}
        FROM {relations.stored("pairs")} JOIN {relations.stored("bounds")} USING (series)
        WHERE abs(change) >= asked_change AND (
            epoch_us(end_time) - epoch_us(start_time) <= asked_span OR steps <= asked_steps)"""


def _bounds(relations: Relations) -> str:
    return f"""
        SELECT series, to_microseconds(held_span) AS max_span, held_steps AS max_steps,
               held_change AS min_change, coalesce(capped, 0) AS capped_partitions
        FROM {relations.stored("bounds")} LEFT JOIN (
            SELECT series, count(DISTINCT partition_start) AS capped
            FROM {relations.stored("capped")} GROUP BY series) USING (series)"""


def _events(relations: Relations) -> str:
    return merged(
        f"(SELECT *, {_DIRECTION} FROM {relations.stored('episodes')})",
        "rule, series, direction",
        "arg_max(change, abs(change)) AS change, max(partition_start) AS partition_start",
    )


def _aftermath(relations: Relations) -> str:
    horizons = ["(NULL::VARCHAR, NULL::BIGINT, NULL::BIGINT)"] + [
        f"({literal(name)}, NULL, {rule.within})"
        if isinstance(rule.within, int)
        else f"({literal(name)}, {rule.within // MICROSECOND}, NULL)"
        for name, rule in relations.rules["events"].items()
    ]
    # `within` counts samples or microseconds, so each sample gets a place on both scales.
    return f"""
        WITH numbered AS (
            SELECT *, row_number() OVER (PARTITION BY series ORDER BY time) AS position
            FROM {relations.public("samples")}
            WHERE series IN (SELECT series FROM {relations.public("events")})),
        asked AS (
            SELECT events.*, multiple, opening.value AS start_value, closing.value AS end_value,
                   epoch_us(stretch.end_time) AS last_instant,
                   coalesce(epoch_us(events.end_time) + multiple * span,
                            epoch_us(stepped.time), 9223372036854775807) AS target
            FROM {relations.public("events")}
            JOIN (VALUES {", ".join(horizons)}) AS horizons(rule, span, steps) USING (rule)
            CROSS JOIN (VALUES (1), (2), (5), (10)) AS multiples(multiple)
            JOIN numbered AS opening
              ON opening.series = events.series AND opening.time = events.start_time
            JOIN numbered AS closing
              ON closing.series = events.series AND closing.time = events.end_time
            LEFT JOIN numbered AS stepped ON stepped.series = events.series
             AND stepped.position = closing.position + multiple * steps
            ASOF LEFT JOIN {relations.public("stretches")} AS stretch
              ON stretch.series = events.series AND events.end_time >= stretch.start_time)
        SELECT *, value - end_value AS change_since,
               (end_value - value) / (end_value - start_value) AS reverted
        FROM (SELECT asked.*, {either("target <= last_instant", "later.time")} AS time,
                     {either("target <= last_instant", "later.value")} AS value
              FROM asked ASOF JOIN numbered AS later
                ON later.series = asked.series AND target >= epoch_us(later.time))"""


def _least_change(relations: Relations) -> str:
    return by_rule({name: rule.change for name, rule in relations.rules["events"].items()})


def _invariants(relations: Relations) -> dict[str, str]:
    return _MOVES | {"is smaller than its rule's": f"abs(change) < {_least_change(relations)}"}


def _findings(relations: Relations) -> str:
    """Moves just short of the rule's are not stored, so they are taken to be usual."""
    names, changes = listed_numbers(
        {name: rule.change for name, rule in relations.rules["events"].items()}
    )
    rows = f"""
        SELECT *, start_time AS time, direction AS variety, abs(change) AS size
        FROM {relations.public("events")}
        LEFT JOIN (SELECT unnest({names}) AS rule, unnest({changes}) AS asked) USING (rule)"""
    ratio = "size / greatest(usual, coalesce(asked, size))"
    return f"""
        SELECT *, end_time AS known_time,
               {score(ratio)} AS score,
               {either("change > 0", "'rose '", "'fell '")} || {amount("size")}
                   || ' in ' || {LASTED}
                   || coalesce(', the largest ' || direction || ' in ' || record, '') AS summary
        FROM ({with_history(relations, rows)})"""


def _estimate(scales: Scales) -> Settings:
    return {"change": scales.change, "within": scales.window * MICROSECOND, "direction": "both"}


_MOVE = columns("VARCHAR", direction="rise or fall") + SPAN
_EVENT = KEY + _MOVE + columns("DOUBLE", change="The largest single change; negative for a fall")

_PAIRS = Table(
    "special_pairs",
    "The index of changes: pairs of samples with every sample in between strictly in between",
    SERIES
    + _MOVE
    + columns("DOUBLE", change="Last value minus first")
    + columns("INTEGER", steps="The distance in samples")
    + ORIGIN,
    _pairs,
    task="index",
    invariants=lambda _: _MOVES,
)
_BOUNDS = Table(
    "index_bounds",
    "The queries that the index answers for each series",
    SERIES
    + columns("INTERVAL", max_span="The longest `within` as a duration")
    + columns("BIGINT", max_steps="The longest `within` in samples")
    + columns("DOUBLE", min_change="The smallest change")
    + columns("BIGINT", capped_partitions="Partitions with too many pairs to list"),
    _bounds,
)
_EVENTS = Table(
    "events",
    "Rare rises and falls: special pairs that meet a rule, merged where they share a sample",
    _EVENT + ORIGIN,
    _events,
    task="events",
    parent=_PAIRS.name,
    invariants=_invariants,
    drawing=Drawing(
        key="events",
        title="Events",
        color="#c8400a",
        shape="peak",
        cells=(
            *SPAN_CELLS,
            Cell("Direction", "change", "direction"),
            Cell("Change", "change", "signed"),
        ),
        weight="abs(change)",
        heaviest="largest",
        overview="count",
    ),
    findings=_findings,
    begins_early=True,
    daily_count="Events that start on the day",
)
_AFTERMATH = Table(
    "event_aftermath",
    "What a series did after each event, at 1, 2, 5 and 10 times the rule's `within`",
    _EVENT
    + columns("INTEGER", multiple="How many times `within` after end_time")
    + columns("TIMESTAMPTZ", time="The last sample by then; null past the stretch's end")
    + columns(
        "DOUBLE",
        value="The value at that time",
        change_since="That value minus the one at end_time",
        reverted="The share of the move from start_time to end_time that was undone",
    ),
    _aftermath,
    reads_source=True,
)

KIND = Kind(
    "events",
    EventRule,
    (_PAIRS, _BOUNDS, _EVENTS, _AFTERMATH),
    Estimate(
        (
            "Rises and falls of at least `change`, taking at most `within`.",
            "`change` is above the noise, and was reached about 2% of the time or less.",
        ),
        _estimate,
    ),
    from_index=True,
)
