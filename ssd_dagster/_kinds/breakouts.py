"""Breakouts, and the trend segments between them."""

from typing import TYPE_CHECKING, Annotated, Literal, Self

from pydantic import Field, model_validator

from ssd_dagster._fields import (
    MICROSECOND,
    Amount,
    Extent,
    as_length,
)
from ssd_dagster._kinds.drawing import LENGTH, LINE_CELLS, Cell, Drawing
from ssd_dagster._kinds.findings import amount, score, with_history, with_last_sample
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings, require_samples
from ssd_dagster._kinds.scales import Scales, round_duration, round_up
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
    from ssd_dagster._config import Config


class BreakoutRule(Rule):
    min_size: Extent = 5
    penalty: Amount | None = None
    method: Literal["fast", "exact", "published"] = "fast"
    context: Annotated[int, Field(ge=20, le=1_000_000)] = 500
    min_shift: Amount = 0.0
    min_slope_change: Amount = Field(default=0.0, description="Per second")

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        require_samples("min_size", self.min_size, 2)
        return self

    def tracker(self, series: str, config: "Config") -> "Tracker":
        from detectors._pipeline import BreakoutTracker

        return BreakoutTracker(
            as_length(self.min_size),
            self.penalty,
            self.method,
            self.context,
            self.min_shift,
            self.min_slope_change / PER_SECOND,
        )


def _breaks(config: "Config") -> str:
    return f"""SELECT *, start_time AS time, slope AS slope_after
               FROM ({latest(config, "breakouts")}) WHERE level_shift IS NOT NULL"""


def _findings(config: "Config") -> str:
    rows = f"""SELECT *, 'level' AS variety, abs(level_shift) AS size
               FROM {with_last_sample(config, "breakouts")}"""
    return f"""
        SELECT *, time AS end_time, greatest(time, last_sample) AS known_time,
               {score("least(size / nullif(usual, 0), 3)")} AS score,
               'level shifted ' || {either("level_shift > 0", "'up'", "'down'")}
                   || ' by ' || {amount("size")}
                   || coalesce(', the largest shift in ' || record, '') AS summary
        FROM ({with_history(config, rows)})"""


def _estimate(scales: Scales) -> Settings:
    bend = scales.least_move / (10 * scales.window / PER_SECOND)
    return {
        "min_size": round_duration(max(scales.window, 4 * scales.step)) * MICROSECOND,
        "min_shift": round_up(scales.least_move / 4),
        "min_slope_change": round_up(bend),
    }


_BREAKS = Table(
    "breakouts",
    "Points at which a series leaves its trend",
    KEY
    + columns("TIMESTAMPTZ", time="The first sample after the break")
    + columns(
        "DOUBLE",
        slope_before="Change per second of the line before",
        slope_after="Change per second of the line after",
        level_shift="The line after minus the line before, at the break",
    )
    + ORIGIN,
    _breaks,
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
            Cell("Level shift", "level_shift", "signed"),
            Cell("Slope before,", "slope_before", "slope"),
            Cell("Slope after,", "slope_after", "slope"),
        ),
        weight="abs(level_shift)",
        heaviest="largest",
        overview="count",
    ),
    findings=_findings,
    daily_count="Breakouts on the day",
)
_TRENDS = Table(
    "trend_segments",
    "The straight lines fitted between breakouts",
    SEGMENT + LINE + ORIGIN,
    lambda config: latest(config, "breakouts"),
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
            "Where the trend breaks, with lines of at least min_size on either side. A break must",
            "shift the level by min_shift, or change the slope by min_slope_change (per second).",
        ),
        _estimate,
    ),
    # A segment that starts with no break has NaN for the last two.
    factors={"slope": PER_SECOND, "slope_before": PER_SECOND, "level_shift": 1},
)
