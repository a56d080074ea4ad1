"""One model for each detector method. A model validates its settings and makes the tracker.

Detectors are imported where they are used, because numba takes a second to load.
"""

from datetime import timedelta
from typing import TYPE_CHECKING, Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from ssd_dagster._fields import (
    Amount,
    Count,
    Extent,
    Fraction,
    Model,
    Name,
    Names,
    Positive,
    as_length,
    matcher,
)

if TYPE_CHECKING:
    from detectors._pipeline import SteadyTracker, Tracker


class Rule(Model):
    series: Names | None = Field(
        default=None, description="Globs that narrow the rule to some series"
    )

    def applies_to(self, series: str) -> bool:
        return matcher(self.series)(series)


class TrackedRule(Rule):
    """A rule whose rows come straight from a tracker."""

    @property
    def varies_by_series(self) -> bool:
        """Whether a threshold is given as a mapping from series to number."""
        return dict in map(type, vars(self).values())

    def tracker(self, series: str) -> "Tracker":
        raise NotImplementedError


class SteadyRule(TrackedRule):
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

    def tracker(self, series: str) -> "SteadyTracker":
        raise NotImplementedError

    def applies_to(self, series: str) -> bool:
        if self.joint or self.varies_by_series:
            return series in (self.series or ())
        return super().applies_to(series)


def _own(threshold: float | dict[str, float], series: str) -> float:
    return threshold[series] if isinstance(threshold, dict) else threshold


class RangeRule(SteadyRule):
    method: Literal["range"] = "range"
    max_range: Amount | dict[Name, Amount]

    def tracker(self, series: str) -> "SteadyTracker":
        from detectors._pipeline import RangeTracker

        return RangeTracker(as_length(self.min_length), _own(self.max_range, series))


class VarianceRule(SteadyRule):
    method: Literal["variance"]
    eps: Positive | dict[Name, Positive]
    alpha: Fraction
    beta: Fraction | None = None
    warmup: Annotated[int, Field(ge=0)] | None = None

    def tracker(self, series: str) -> "SteadyTracker":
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

    def tracker(self, series: str) -> "SteadyTracker":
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
        _require_samples("window", self.window, 3)
        return self

    def tracker(self, series: str) -> "SteadyTracker":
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


class RampRule(TrackedRule):
    min_length: Extent
    max_residual: Amount

    def tracker(self, series: str) -> "Tracker":
        from detectors._pipeline import RampTracker

        return RampTracker(as_length(self.min_length), self.max_residual)


class EventRule(Rule):
    within: Extent
    change: Positive
    direction: Literal["rise", "fall", "both"] = "rise"

    @property
    def directions(self) -> tuple[Literal["rise", "fall"], ...]:
        return ("rise", "fall") if self.direction == "both" else (self.direction,)


class UnstableRule(TrackedRule):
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

    def tracker(self, series: str) -> "Tracker":
        from detectors._pipeline import UnstableTracker

        given = {key: value for key, value in self if key != "series" and value is not None}
        for key in given.keys() & {"min_length", "max_lull"}:
            given[key] = as_length(given[key])
        return UnstableTracker(**given)


class BreakoutRule(TrackedRule):
    min_size: Extent = 5
    penalty: Amount | None = None
    method: Literal["fast", "exact", "published"] = "fast"
    context: Annotated[int, Field(ge=20, le=1_000_000)] = 500
    min_shift: Amount = 0.0
    min_slope_change: Amount = Field(default=0.0, description="Per second")

    @model_validator(mode="after")
    def _check_size(self) -> Self:
        _require_samples("min_size", self.min_size, 2)
        return self

    def tracker(self, series: str) -> "Tracker":
        from detectors._pipeline import BreakoutTracker

        return BreakoutTracker(
            as_length(self.min_size),
            self.penalty,
            self.method,
            self.context,
            self.min_shift,
            self.min_slope_change / 1e6,
        )


def _require_samples(key: str, extent: int | timedelta, least: int) -> None:
    if isinstance(extent, int) and extent < least:
        raise ValueError(f"{key} must be at least {least} samples")
