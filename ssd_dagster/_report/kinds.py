"""The kinds of finding that the report shows, and how much of them a page holds."""

from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.rules import Rule

MOST_LISTED = 2_000
"""Series in the overview."""
MOST_PLOTTED = 100
"""Series with a plot and tables."""
MOST_POINTS = 720_000
"""Samples, shared by the plots."""
MOST_SERIES_POINTS = 100_000
MOST_ROWS = 120_000
"""Findings, shared by the tables."""


class Kind(NamedTuple):
    view: str
    section: str
    """The section of the configuration that holds its rules."""
    weight: str
    """SQL for how notable a row is. If some must be left out, the heaviest stay."""
    columns: tuple[str, ...]

    @property
    def times(self) -> tuple[str, ...]:
        return tuple(column for column in self.columns if column.endswith("time"))

    def rules(self, config: Config) -> list[Rule]:
        return list(getattr(config, self.section).values())


_SPAN = ("start_time", "end_time")
_LINE = (*_SPAN, "start_value", "end_value", "slope", "rmse")
_LENGTH = "epoch_us(end_time) - epoch_us(start_time)"

KINDS = {
    "events": Kind("events", "events", "abs(change)", (*_SPAN, "change")),
    "breakouts": Kind(
        "breakouts",
        "breakouts",
        "abs(level_shift)",
        ("time", "level_shift", "slope_before", "slope_after"),
    ),
    "unstable": Kind(
        "unstable_segments",
        "unstable",
        "peak_score",
        (*_SPAN, "value_before", "value_after", "peak_score"),
    ),
    "steady": Kind("steady_segments", "steady", _LENGTH, (*_SPAN, "mean", "min", "max", "std")),
    "ramps": Kind("ramp_segments", "ramps", _LENGTH, _LINE),
    "trends": Kind("trend_segments", "breakouts", _LENGTH, _LINE),
    "points": Kind("operating_points", "steady", "samples", ("point", "value", "samples")),
}
RANKED_BY = ("events", "breakouts", "unstable")
"""A series' rank is by how many of these it has."""
LEVELS = frozenset(
    {"value", "mean", "min", "max", "start_value", "end_value", "value_before", "value_after"}
)
"""Columns on the series' own scale. They need more digits if it has a large offset."""
