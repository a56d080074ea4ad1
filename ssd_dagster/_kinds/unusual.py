"""The unusual: where a series does what it has not done within its memory."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated

from pydantic import Field

from ssd_dagster._fields import MICROSECOND, Duration, Positive
from ssd_dagster._kinds.drawing import SPAN_CELLS, Cell, Drawing
from ssd_dagster._kinds.findings import NOTABLE, amount, duration
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings, Timing
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._kinds.scales import Scales, round_duration
from ssd_dagster._kinds.tables import (
    KEY,
    ORIGIN,
    PER_SECOND,
    Table,
    by_rule,
    columns,
    latest,
    overlapping,
)
from ssd_dagster._sql import either

if TYPE_CHECKING:
    from detectors._pipeline import Tracker

_MEMORY = timedelta(weeks=7)
_MEMORY_SAMPLES = 400
"""``ssd init`` lengthens the memory of a slow series to about so many."""


class UnusualRule(Rule):
    memory: Duration = Field(default=_MEMORY, description="How far back earlier records count")
    min_score: Annotated[Positive, Field(le=100)] = Field(
        default=30.0, description="A record that scores less makes no row"
    )
    fallback: bool | None = Field(
        default=None, description="Only for the series that no other rule of the section takes"
    )

    @property
    def is_fallback(self) -> bool:
        return bool(self.fallback)

    @property
    def bridges(self) -> timedelta:
        return self.memory

    def tracker(self, series: str, timing: Timing) -> "Tracker":
        from detectors._pipeline import UnusualTracker

        return UnusualTracker(self.memory / MICROSECOND, self.min_score, timing.zone)


WHAT = {
    0: ("high", "{was} {level}{over}{span}, the highest in {memory}"),
    1: ("low", "{was} {level}{over}{span}, the lowest in {memory}"),
    2: ("rise", "rose {amount} in {span}, the largest rise in {memory}"),
    3: ("fall", "fell {amount} in {span}, the largest fall in {memory}"),
    4: ("held high", "stayed at {level} or above for {span}, the highest such level in {memory}"),
    7: ("held low", "stayed at {level} or below for {span}, the lowest such level in {memory}"),
    8: ("noisy", "moved {amount} a sample over {span}, the most noise in {memory}"),
    9: ("quiet", "moved {amount} a sample over {span}, the least noise in {memory}"),
    10: ("above day", "{amount} {side} its usual day for {span}, the highest in {memory}"),
    11: ("below day", "{amount} {side} its usual day for {span}, the lowest in {memory}"),
    12: ("above week", "{amount} {side} the week before for {span}, the most in {memory}"),
    13: ("below week", "{amount} {side} the week before for {span}, the most in {memory}"),
    14: ("stuck", "stuck at one value for {span}; the longest in {memory} was {waited}"),
    16: ("silent", "silent for {still}{span}; the longest gap in {memory} was {waited}"),
}
"""By the tracker's code: the name of what was unusual, and its summary."""
_FIRST_WAIT, _SILENT = 14, 16


def _summary() -> str:
    """Each part is spelled out once, since DuckDB takes long to bind a large view."""
    # As many digits as tell the new record from the old, whatever the offset.
    digits = "ceil(log10(abs(size) + abs(record)) - log10(abs(size - record)))::INTEGER + 1"
    parts = {
        "level": f"printf('%.' || least(greatest({digits}, 5), 15) || 'g', size)",
        "was": either("span > 0", "'averaged'", "'reached'"),
        "over": either("span > 0", "' over '", "''"),
        "amount": amount("size"),
        "side": either("size > 0", "'above'", "'below'"),
        "span": either("length > 0", duration("length"), "''"),
        "still": either("size IS NULL", "'at least '", "''"),
        "memory": duration("memory"),
        "waited": duration("record"),
    }
    places = {name: f"{{{place}}}" for place, name in enumerate(parts)}
    cases = (f"WHEN {code} THEN '{words.format(**places)}'" for code, (_, words) in WHAT.items())
    texts = ", ".join(f"coalesce({sql}, '')" for sql in parts.values())
    return f"format(CASE code {' '.join(cases)} END, {texts})"


_CLOCK_ERROR = timedelta(days=1) // MICROSECOND
"""How far ahead a series' clock may be, as when it is set to another time zone."""


def _time_reached(relations: Relations) -> str:
    """SQL for the last instant that is seen to have passed, in microseconds.

    Two series must have come so far, and a last sample that follows a gap may be a stray. A series
    that goes on alone counts for the time that it covers beyond the others, less what a wrong clock
    could explain. If there is just one other, that allowance would delay every silence.

    A partition that ran empty after it had ended counts too, unless a later one has rows. Those may
    be strays, and the only reason that it ran.
    """
    covered = relations.stored("covered")
    ran = f"{relations.stored('ledger')} WHERE task = 'unusual'"
    allowance = f"greatest({relations.max_gap}, {either('present > 2', str(_CLOCK_ERROR), '0')})"
    return f"""(
        WITH shared AS (
            SELECT max(reach, 2)[2] AS agreed, count(*) AS present FROM (
                SELECT greatest(max(end_time) FILTER (end_time > start_time), max(end_time, 2)[2])
                       AS reach FROM {covered} GROUP BY series))
        SELECT max(reached) FROM (
            SELECT epoch_us(agreed) AS reached FROM shared
            UNION ALL
            SELECT epoch_us(agreed) - {allowance}
                   + sum(epoch_us(end_time) - epoch_us(greatest(start_time, agreed)))::BIGINT
            FROM {covered} JOIN shared ON end_time > agreed GROUP BY series, agreed, present
            UNION ALL
            SELECT epoch_us(partition_end) FROM {ran} AND written_at >= partition_end
            AND partition_start > (SELECT max(partition_start) FROM {ran} AND source_rows > 0)))"""


def _query(relations: Relations) -> str:
    """Each series ends on a row with no size: the silence that begins if nothing follows.

    It shows once the partition of its ``known_time`` has run and that time is seen to have passed,
    unless the series is back. One that is back only after its rule's memory keeps the row.
    A silence that ends after it was written is not shown: a row stamped ahead made it up.
    """
    ran = f"(FROM {relations.stored('ledger')} WHERE task = 'unusual')"
    rules = relations.rules["unusual"].items()
    memories = {name: rule.memory / MICROSECOND for name, rule in rules if rule.memory != _MEMORY}
    memory = f"coalesce({by_rule(memories)}, {_MEMORY // MICROSECOND})"
    sample = either("own.start_time >= found.start_time", "own.start_time", "own.end_time")
    back = f"""(SELECT min({sample}) FROM {relations.stored("covered")} AS own
                WHERE own.series = found.series AND own.end_time >= found.start_time)"""
    names = " ".join(f"WHEN {code} THEN '{name}'" for code, (name, _) in WHAT.items())
    unit = either(f"code >= {_FIRST_WAIT}", str(PER_SECOND), "1")
    span = either(f"code < {_FIRST_WAIT}", "span")
    return f"""
        WITH found AS ({latest(relations, "unusual")}),
        shown AS (
            FROM found ANTI JOIN {ran} AS ran ON found.partition_start = ran.partition_start
                AND code = {_SILENT} AND end_time > written_at
            WHERE size IS NOT NULL
            UNION ALL
            SELECT found.* FROM found
            ASOF JOIN {ran} AS ran ON found.known_time >= ran.partition_start
            WHERE size IS NULL AND known_time < ran.partition_end AND coalesce(
                epoch_us({back}) - epoch_us(start_time) >= {memory},
                epoch_us(known_time) <= {_time_reached(relations)}))
        SELECT *, CASE code {names} END AS what, {_summary()} AS summary FROM (
            SELECT * REPLACE (
                onset_time AS start_time, size / {unit} AS size, record / {unit} AS record,
                {span} / {PER_SECOND} AS span, memory / {PER_SECOND} AS memory),
                coalesce(span, size, epoch_us(end_time) - epoch_us(onset_time))
                    / {PER_SECOND} AS length
            FROM shown)"""


def _findings(relations: Relations) -> str:
    return f"SELECT *, start_time AS time, '' AS variety FROM {relations.public('unusual')}"


def _estimate(scales: Scales) -> Settings:
    return {"memory": max(_MEMORY, round_duration(_MEMORY_SAMPLES * scales.step) * MICROSECOND)}


_UNUSUAL = Table(
    "unusual",
    "Episodes in which a series does what it has not done within its memory",
    KEY
    + columns(
        "TIMESTAMPTZ",
        start_time="The first sample that went into it; for a silence, when one was due",
        end_time="The last sample at which it was unusual; for a silence, the one that ended it",
        known_time="The sample that decided the columns from what to score",
    )
    + columns("VARCHAR", what=f"One of: {', '.join(name for name, _ in WHAT.values())}")
    + columns(
        "DOUBLE",
        size="The new record; in seconds if stuck or silent, and null if the series is not back",
        record="The earlier record that it beat, in the same unit",
        span="Seconds over which it was measured; 0 for one sample, null if stuck or silent",
        memory="Seconds of the past that it beat",
        score=f"From 0 to 100, at known_time; from {NOTABLE} it is worth telling someone",
        peak_score="The highest score of the whole episode",
    )
    + columns("VARCHAR", summary="What happened, in words")
    + ORIGIN,
    _query,
    task="unusual",
    invariants=lambda _: {
        "is known outside its span": "known_time NOT BETWEEN start_time AND end_time",
        **overlapping("<"),
        "has a score out of range": """NOT coalesce(
            0 < score AND score <= peak_score AND peak_score <= 100, false)""",
    },
    drawing=Drawing(
        key="unusual",
        title="Unusual",
        color="#c2185b",
        shape="hatch",
        cells=(
            *SPAN_CELLS,
            Cell("What", "summary", "text"),
            Cell("Score", "score", "amount"),
            Cell("Peak score", "peak_score", "amount"),
        ),
        weight="peak_score",
        heaviest="highest-scoring",
        overview="count",
    ),
    findings=_findings,
    daily_count="Unusual episodes that start on the day",
)

KIND = Kind(
    "unusual",
    UnusualRule,
    (_UNUSUAL,),
    Estimate(
        (
            "Where a series does what it has not done within `memory`: a level, a move, noise, a",
            "departure from its day or week, sticking or falling silent. It needs no threshold.",
            "The fallback watches every series that has no rule here, also those yet to come.",
        ),
        _estimate,
        fallback=True,
    ),
    factors={"size": 1, "span": 1},
)
