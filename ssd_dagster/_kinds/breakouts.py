"""Breakouts, and the trend segments between them."""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from ssd_dagster._fields import (
    MICROSECOND,
    Amount,
    Duration,
    Extent,
    as_length,
)
from ssd_dagster._kinds.drawing import LENGTH, LINE_CELLS, Cell, Drawing
from ssd_dagster._kinds.findings import amount, score, with_history, with_last_sample
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings, Timing, require_samples
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._kinds.scales import WINDOW, Scales
from ssd_dagster._kinds.tables import (
    KEY,
    LINE,
    ORIGIN,
    PER_SECOND,
    SEGMENT,
    Table,
    columns,
    latest,
    segment_invariants,
)
from ssd_dagster._sql import either

if TYPE_CHECKING:
    from detectors._pipeline import Tracker


class BreakoutRule(Rule):
    min_size: Extent = 5
    penalty: Amount | None = None
    method: Literal["fast", "exact", "published"] = "fast"
    context: Annotated[int, Field(ge=20, le=1_000_000)] = 500
    min_shift: Amount = 0.0
    min_slope_change: Amount = Field(default=0.0, description="Per second")
    noise: bool | None = Field(default=None, description="Also report changes of noise")
    cycle: Duration | None = Field(
        default=None, description="1d or 1w: report changes against the usual day or week"
    )
    across_gaps: Duration | None = Field(
        default=None, description="The longest silence that a change is found across"
    )

    @model_validator(mode="after")
    def _check(self) -> Self:
        require_samples("min_size", self.min_size, 2)
        if self.cycle not in (None, timedelta(days=1), timedelta(weeks=1)):
            raise ValueError("cycle must be 1d or 1w")
        if (self.noise or self.cycle) and (self.penalty is not None or self.method != "fast"):
            raise ValueError("noise and cycle need the automatic model; remove penalty and method")
        return self

    @property
    def bridges(self) -> timedelta:
        return self.across_gaps or timedelta()

    def tracker(self, series: str, timing: Timing) -> "Tracker":
        from detectors._pipeline import BreakoutTracker

        return BreakoutTracker(
            as_length(self.min_size),
            self.penalty,
            self.method,
            self.context,
            self.min_shift,
            self.min_slope_change / PER_SECOND,
            noise=bool(self.noise),
            period=self.cycle / MICROSECOND if self.cycle else 0.0,
            zone=timing.zone,
            max_gap=timing.max_gap / MICROSECOND,
        )


def _breaks(relations: Relations) -> str:
    return f"""
        SELECT * REPLACE (amount * {either("code = 1", str(PER_SECOND), "1")} AS amount),
               start_time AS time, slope AS slope_after,
               ['level', 'trend', 'noise'][code + 1] AS changed
        FROM ({latest(relations, "breakouts")}) WHERE level_shift IS NOT NULL"""


_SURE = 8
"""Evidence that counts as usual: a notable breakout has ``MARGIN`` times as much."""
_HABIT = 4
"""With fewer breakouts than this in the ``USUAL_DAYS`` before, no size is usual for a series."""


def _findings(relations: Relations) -> str:
    """To be notable, a change must be both well founded and larger than usual of its sort.

    Rows from before the format had ``changed`` count as steps, until they are computed again.
    """
    rows = f"""
        SELECT *, coalesce(changed, 'level') AS variety, coalesce(amount, level_shift) AS signed,
               abs({either("changed = 'noise'", "ln(greatest(amount, 1e-9))", "signed")}) AS size
        FROM {with_last_sample(relations, "breakouts")}"""
    larger = either(f"earlier >= {_HABIT}", "size / nullif(usual, 0)")
    ratio = f"least(coalesce(evidence, {_SURE}) / {_SURE}, {larger})"
    way = either("signed > 0", "'up'", "'down'")
    return f"""
        SELECT * REPLACE (coalesce(known_time, last_sample, time) AS known_time),
               time AS end_time, {score(ratio)} AS score,
               CASE variety
                   WHEN 'level' THEN 'stepped ' || {way} || ' by ' || {amount("signed")}
                   WHEN 'trend' THEN
                       'trend turned ' || {way} || ' by ' || {amount("signed * 86400")} || ' a day'
                   ELSE 'noise became ' || {amount("signed")} || ' times as large'
               END || coalesce(', the largest such change in ' || record, '') AS summary
        FROM ({with_history(relations, rows, counted=True)})"""


def _estimate(scales: Scales) -> Settings:
    """Nothing is in the series' unit. A segment lasts a window, unless the series is short."""
    window = WINDOW if scales.window > 0.75 * WINDOW * scales.step else WINDOW // 2
    size = window if scales.samples >= 20 * WINDOW else 5
    settings: Settings = {"min_size": size, "noise": True, "across_gaps": timedelta(weeks=2)}
    return settings | ({"cycle": scales.cycle * MICROSECOND} if scales.cycle else {})


_BREAKS = Table(
    "breakouts",
    "Points at which a series changes its level, its trend or its noise",
    KEY
    + columns("TIMESTAMPTZ", time="The first sample after the break")
    + columns(
        "DOUBLE",
        slope_before="Change per second of the line before",
        slope_after="Change per second of the line after",
        level_shift="The line after minus the line before, at the break",
    )
    + ORIGIN
    + columns("VARCHAR", changed="level, trend or noise")
    + columns(
        "DOUBLE",
        amount="The step; the change of slope per second; or the noise after over the noise before",
        evidence="In standard errors. Breaks are reported from about 4",
    )
    + columns("TIMESTAMPTZ", known_time="The last sample seen when it was first put at this time"),
    _breaks,
    by_partition=True,
    task="breakouts",
    invariants=lambda _: {
        "is reported twice": "count(*) OVER (PARTITION BY rule, series, time) > 1",
        "has no finite size": "NOT coalesce(isfinite(level_shift), false)",
    },
    drawing=Drawing(
        key="breakouts",
        title="Breakouts",
        color="#8a3f9e",
        shape="marker",
        cells=(
            Cell("Time", "time", "time"),
            Cell("Changed", "changed", "text"),
            Cell("Evidence", "evidence", "amount"),
            Cell("Level shift", "level_shift", "signed"),
            Cell("Slope before,", "slope_before", "slope"),
            Cell("Slope after,", "slope_after", "slope"),
        ),
        weight="coalesce(evidence, 0)",
        heaviest="clearest",
        overview="count",
    ),
    findings=_findings,
    daily_count="Breakouts on the day",
)
_TRENDS = Table(
    "trend_segments",
    "The straight lines fitted between breakouts",
    SEGMENT + LINE + ORIGIN,
    lambda relations: latest(relations, "breakouts"),
    by_partition=True,
    task="breakouts",
    invariants=segment_invariants,
    drawing=Drawing(
        key="trends",
        title="Trend lines",
        color="#b05fc6",
        shape="line",
        cells=LINE_CELLS,
        weight=LENGTH,
        heaviest="longest",
    ),
)

KIND = Kind(
    "breakouts",
    BreakoutRule,
    (_BREAKS, _TRENDS),
    Estimate(
        (
            "Lasting changes of level, trend or noise, over minutes to months. With `cycle`, they",
            "are changes against the usual day or week. To leave out small ones, set min_shift.",
        ),
        _estimate,
    ),
    algorithm=2,
    # A segment that starts with no break has NaN for all but the first.
    factors={"slope": PER_SECOND, "slope_before": PER_SECOND}
    | dict.fromkeys(("level_shift", "code", "amount", "evidence", "known_time"), 1),
)
