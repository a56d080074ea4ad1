"""Ramps: stretches of constant slope."""

from typing import TYPE_CHECKING

from ssd_dagster._fields import (
    Amount,
    Extent,
    as_length,
)
from ssd_dagster._kinds.drawing import LENGTH, LINE_CELLS, Drawing
from ssd_dagster._kinds.kind import Kind, Rule, Timing
from ssd_dagster._kinds.tables import (
    LINE,
    ORIGIN,
    PER_SECOND,
    SEGMENT,
    Table,
    latest,
    segment_invariants,
)

if TYPE_CHECKING:
    from detectors._pipeline import Tracker


class RampRule(Rule):
    min_length: Extent
    max_residual: Amount

    def tracker(self, series: str, timing: Timing) -> "Tracker":
        from detectors._pipeline import RampTracker

        return RampTracker(as_length(self.min_length), self.max_residual)


_SEGMENTS = Table(
    "ramp_segments",
    "Stretches that one straight line fits",
    SEGMENT + LINE + ORIGIN,
    lambda relations: latest(relations, "ramps"),
    by_partition=True,
    task="ramps",
    invariants=segment_invariants,
    drawing=Drawing(
        key="ramps",
        title="Ramps",
        color="#009e73",
        shape="stroke",
        cells=LINE_CELLS,
        weight=LENGTH,
        heaviest="longest",
        overview="count",
    ),
)

KIND = Kind("ramps", RampRule, (_SEGMENTS,), factors={"slope": PER_SECOND})
