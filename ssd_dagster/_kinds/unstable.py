"""Unstable segments: where a series moves from one plateau to the next."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from ssd_dagster._fields import (
    Amount,
    Extent,
    Positive,
    as_length,
)
from ssd_dagster._kinds.drawing import SPAN_CELLS, Cell, Drawing
from ssd_dagster._kinds.findings import LASTED, amount, score, with_history, with_last_sample
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings, Timing
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._kinds.scales import WINDOW, Scales, round_up
from ssd_dagster._kinds.tables import (
    ORIGIN,
    SEGMENT,
    Table,
    columns,
    latest,
    segment_invariants,
)
from ssd_dagster._sql import either, instant

if TYPE_CHECKING:
    from detectors._pipeline import Tracker


class UnstableRule(Rule):
    """Settings that are left out take the defaults of ``detectors.unstable_segments``."""

    stable_rate: Positive | None = Field(
        default=None, description="Per sample; estimated if absent"
    )
    model: Literal["plain", "gated", "smoothed"] | None = None
    method: Literal["distance", "box", "sigma"] | None = None
    window: Annotated[int, Field(ge=2, le=10_000)] | None = None
    multiplier: Positive | None = None
    span: Annotated[int, Field(ge=1, le=200)] | None = None
    balance: Amount | None = None
    min_length: Extent | None = None
    max_lull: Extent | None = None
    min_score: Amount | None = None
    gentle: bool | None = None

    def tracker(self, series: str, timing: Timing) -> "Tracker":
        from detectors._pipeline import UnstableTracker

        given = {key: value for key, value in self if key != "series" and value is not None}
        for key in given.keys() & {"min_length", "max_lull"}:
            given[key] = as_length(given[key])
        return UnstableTracker(**given)


_USUAL_PEAK = 4
"""A peak score that noise alone may reach."""
_REACH = 256
"""The tracker decides on a segment within so many samples of its end."""


def _findings(relations: Relations) -> str:
    """To be notable, a move must be both larger than usual and well clear of the noise."""
    rows = f"""SELECT *, start_time AS time, '' AS variety, abs(value_after - value_before) AS size
               FROM {with_last_sample(relations, "unstable_segments")}"""
    ratio = f"least(peak_score / {_USUAL_PEAK}, size / nullif(usual, 0))"
    # No sample's time is stored, so this is the earlier of two bounds.
    reached = f"epoch_us(end_time) + {_REACH} * {relations.max_gap}"
    known = instant(f"least(epoch_us(last_sample), {reached})")
    moved = either("end_time > start_time", f"'unstable for ' || {LASTED}", "'jumped'")
    return f"""
        SELECT *, greatest(end_time, {known}) AS known_time, {score(ratio)} AS score,
               {moved} || ', ending ' || {amount("size")}
                   || {either("value_after < value_before", "' lower'", "' higher'")}
                   || coalesce(', the largest such move in ' || record, '') AS summary
        FROM ({with_history(relations, rows)})"""


def _estimate(scales: Scales) -> Settings:
    # Faster than this, a series crosses its steady band within a window. For so gentle a rate to
    # stand out from the noise, the line must be smoothed over a whole window too.
    span = min(max(round(scales.window / scales.step), 2), WINDOW)
    rate = round_up(scales.least_move / span)
    return {"stable_rate": rate, "span": span, "balance": (span // 2) ** 2}


_SEGMENTS = Table(
    "unstable_segments",
    "Stretches in which a series moves faster than it does when stable",
    SEGMENT
    + columns(
        "DOUBLE",
        peak_score="The highest score: how far the rate left its band, in band widths",
        value_before="The level before the segment",
        value_after="The level after it",
    )
    + ORIGIN,
    lambda relations: latest(relations, "unstable"),
    by_partition=True,
    task="unstable",
    invariants=segment_invariants,
    drawing=Drawing(
        key="unstable",
        title="Unstable",
        color="#d98a00",
        shape="hatch",
        cells=(
            *SPAN_CELLS,
            Cell("Before", "value_before", "level"),
            Cell("After", "value_after", "level"),
            Cell("Peak score", "peak_score", "amount"),
        ),
        weight="peak_score",
        heaviest="highest-scoring",
        overview="count",
    ),
    findings=_findings,
    daily_count="Unstable segments that start on the day",
)

KIND = Kind(
    "unstable",
    UnstableRule,
    (_SEGMENTS,),
    Estimate(
        (
            "Stretches in which the series moves by more than stable_rate per sample: too fast",
            "to be steady. span and balance smooth it first.",
        ),
        _estimate,
    ),
)
