"""Steady states, and the operating points that they gather at."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ssd_dagster._fields import (
    MICROSECOND,
    Amount,
    Count,
    Extent,
    Fraction,
    Name,
    Positive,
    as_length,
)
from ssd_dagster._kinds.drawing import LENGTH, SPAN_CELLS, Cell, Drawing
from ssd_dagster._kinds.kind import Estimate, Kind, Rule, Settings, Timing, require_samples
from ssd_dagster._kinds.relations import Relations
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._kinds.tables import (
    KEY,
    ORIGIN,
    SEGMENT,
    SPAN,
    Table,
    by_rule,
    columns,
    latest,
    segment_invariants,
)

if TYPE_CHECKING:
    from detectors._pipeline import JointTracker, SteadyTracker


class SteadyRule(Rule):
    min_length: Extent
    joint: bool = Field(default=False, description="Steady only while all of `series` are")
    points: Count | None = Field(
        default=None, description="How many operating points; chosen if absent"
    )

    @model_validator(mode="after")
    def _check_members(self) -> Self:
        members = self.series or ()
        if self.joint and (len(set(members)) < max(2, len(members)) or "*" in "".join(members)):
            raise ValueError("a joint rule needs `series`: two or more different names, no globs")
        for key, value in self:
            if isinstance(value, dict) and set(value) != set(members):
                raise ValueError(f"{key} must give one number for each name under `series`")
        return self

    def tracker(self, series: str, timing: Timing) -> "SteadyTracker":
        raise NotImplementedError

    def joint_tracker(self, timings: Sequence[Timing]) -> "JointTracker":
        from detectors._pipeline import JointTracker

        trackers = [self.tracker(*each) for each in zip(self.members, timings, strict=True)]
        gaps = [timing.max_gap / MICROSECOND for timing in timings]
        return JointTracker(trackers, as_length(self.min_length), gaps)

    @property
    def members(self) -> tuple[str, ...]:
        return self.series if self.joint and self.series else ()

    def settings(self) -> dict[str, Any]:
        return {key: value for key, value in super().settings().items() if key != "points"}

    def applies_to(self, series: str) -> bool:
        if self.joint or self.varies_by_series:
            return series in (self.series or ())
        return super().applies_to(series)


def _own(threshold: float | dict[str, float], series: str) -> float:
    return threshold[series] if isinstance(threshold, dict) else threshold


class RangeRule(SteadyRule):
    method: Literal["range"] = "range"
    max_range: Amount | dict[Name, Amount]

    def tracker(self, series: str, timing: Timing) -> "SteadyTracker":
        from detectors._pipeline import RangeTracker

        return RangeTracker(as_length(self.min_length), _own(self.max_range, series))


class VarianceRule(SteadyRule):
    method: Literal["variance"]
    eps: Positive | dict[Name, Positive]
    alpha: Fraction
    beta: Fraction | None = None
    warmup: Annotated[int, Field(ge=0)] | None = None

    def tracker(self, series: str, timing: Timing) -> "SteadyTracker":
        from detectors._pipeline import VarianceTracker

        eps = _own(self.eps, series)
        return VarianceTracker(as_length(self.min_length), eps, self.alpha, self.beta, self.warmup)


class RStatisticRule(SteadyRule):
    method: Literal["r_statistic"]
    transient_above: Positive = 2.5
    steady_below: Positive = 0.9
    lambdas: tuple[Fraction, Fraction, Fraction] = (0.2, 0.1, 0.1)

    @model_validator(mode="after")
    def _check_thresholds(self) -> Self:
        if self.steady_below > self.transient_above:
            raise ValueError("steady_below must not exceed transient_above")
        return self

    def tracker(self, series: str, timing: Timing) -> "SteadyTracker":
        from detectors._pipeline import RStatisticTracker

        return RStatisticTracker(
            as_length(self.min_length), self.transient_above, self.steady_below, self.lambdas
        )


class SlopeTestRule(SteadyRule):
    method: Literal["slope_test"]
    window: Extent
    significance: Fraction = 0.001

    @model_validator(mode="after")
    def _check_window(self) -> Self:
        require_samples("window", self.window, 3)
        return self

    def tracker(self, series: str, timing: Timing) -> "SteadyTracker":
        from detectors._pipeline import SlopeTestTracker

        return SlopeTestTracker(
            as_length(self.min_length), as_length(self.window), self.significance
        )


def _range_by_default(value: Any) -> Any:
    return {"method": "range", **value} if isinstance(value, dict) else value


AnySteadyRule = Annotated[
    RangeRule | VarianceRule | RStatisticRule | SlopeTestRule,
    Field(discriminator="method"),
    BeforeValidator(_range_by_default),
]


def _invariants(relations: Relations) -> dict[str, str]:
    ranges = {
        name: max(rule.max_range.values()) if isinstance(rule.max_range, dict) else rule.max_range
        for name, rule in relations.rules["steady"].items()
        if isinstance(rule, RangeRule)
    }
    return segment_invariants(relations) | {
        "is wider than max_range": f"max - min > {by_rule(ranges)}",
        "has a mean outside its range": "abs(mean - (min / 2 + max / 2)) > "
        "(max - min) / 2 + 1e-9 * greatest(abs(min), abs(max))",
    }


def _nearest_points(relations: Relations) -> str:
    return f"""
        WITH distances AS (
            SELECT rule, unit, start_time, end_time, point, list(series) AS members,
                   sum((least(abs(mean - value), turn - abs(mean - value)) / scale) ** 2)
                       AS distance
            FROM {relations.public("steady_segments")}
            JOIN {relations.stored("points")} USING (rule, series)
            GROUP BY rule, unit, start_time, end_time, point)
        SELECT *, unnest(members) AS series FROM (FROM distances QUALIFY row_number()
            OVER (PARTITION BY rule, unit, start_time ORDER BY distance, point) = 1)"""


def _estimate(scales: Scales) -> Settings:
    return {"max_range": scales.band, "min_length": scales.window * MICROSECOND}


_POINT = columns(
    "INTEGER",
    point="The centre's number, from 0, in order of value (of a joint rule's first series)",
)
_SEGMENTS = Table(
    "steady_segments",
    "Stretches in which a series is steady, whole however many partitions they cross",
    SEGMENT
    + columns(
        "DOUBLE",
        mean="Mean of the samples",
        min="Lowest sample",
        max="Highest sample",
        std="Sample standard deviation; 0 for one sample",
    )
    + ORIGIN,
    lambda relations: latest(relations, "steady"),
    by_partition=True,
    task="steady",
    invariants=_invariants,
    drawing=Drawing(
        key="steady",
        title="Steady",
        color="#2b8ccc",
        shape="band",
        cells=(
            *SPAN_CELLS,
            Cell("Mean", "mean", "level"),
            Cell("Min", "min", "level"),
            Cell("Max", "max", "level"),
            Cell("Std", "std", "amount"),
        ),
        weight=LENGTH,
        heaviest="longest",
        overview="share",
    ),
)
_POINTS = Table(
    "operating_points",
    "The levels at which a series is steady: k-means centres over its whole history",
    KEY
    + _POINT
    + columns("DOUBLE", value="The series' value at the centre")
    + columns("BIGINT", samples="Steady samples that belong to the centre"),
    lambda relations: f"FROM {relations.stored('points')}",
    task="points",
    parent=_SEGMENTS.name,
    drawing=Drawing(
        key="points",
        title="Operating points",
        color="#0b66a8",
        shape="level",
        cells=(
            Cell("Point", "point", "point"),
            Cell("Value", "value", "level"),
            Cell("Steady samples, whole history", "samples", "count"),
        ),
        weight="samples",
        heaviest="most used",
    ),
)
_NEAREST = Table(
    "steady_points",
    "The nearest operating point of each steady segment",
    KEY + SPAN + _POINT,
    _nearest_points,
)

KIND = Kind(
    "steady",
    AnySteadyRule,
    (_SEGMENTS, _POINTS, _NEAREST),
    Estimate(
        (
            "Stretches of at least min_length in which max - min <= max_range.",
            "max_range is about how much the series wavers while nothing happens.",
        ),
        _estimate,
    ),
)
