"""How a table appears in the report and in Dagster's previews."""

from typing import Literal, NamedTuple

Shape = Literal["peak", "marker", "hatch", "band", "stroke", "line", "level"]
"""In the order of the report's tabs. Each reads certain columns, which ``SHAPE_COLUMNS`` names.

A peak is a triangle at the value that a move reached, and a marker an upright line at an instant.
A band shades a span, and a hatch hatches it. A stroke is a broad line behind the samples, a line
a thin one over them, and a level runs across the whole plot.
"""

_SPAN = ("start_time", "end_time")
SHAPE_COLUMNS: dict[Shape, tuple[str, ...]] = {
    "peak": (*_SPAN, "change"),
    "marker": ("time",),
    "hatch": _SPAN,
    "band": _SPAN,
    "stroke": (*_SPAN, "start_value", "end_value"),
    "line": (*_SPAN, "start_value", "end_value"),
    "level": ("point", "value", "samples"),
}

Form = Literal[
    "time", "duration", "level", "amount", "signed", "slope", "count", "point", "direction", "text"
]
"""How a cell is written. A level is on the series' own scale, so a large offset adds digits."""


class Cell(NamedTuple):
    """A column of the report's table, and a line of the text that shows on hovering."""

    title: str
    column: str
    form: Form


class Drawing(NamedTuple):
    key: str
    title: str
    color: str
    """Hues are Okabe and Ito's, darkened."""
    shape: Shape
    cells: tuple[Cell, ...]
    weight: str
    """SQL for how notable a row is. If some must be left out, the heaviest stay."""
    heaviest: str
    """A word for those."""
    overview: Literal["count", "share"] | None = None
    """What the overview says of each series: how many rows, or what share of time they cover."""

    @property
    def columns(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys((*SHAPE_COLUMNS[self.shape], *(c.column for c in self.cells))))


LENGTH = "epoch_us(end_time) - epoch_us(start_time)"
SPAN_CELLS = (
    Cell("Start", "start_time", "time"),
    Cell("End", "end_time", "time"),
    Cell("Duration", "end_time", "duration"),
)
LINE_CELLS = (
    *SPAN_CELLS,
    Cell("From", "start_value", "level"),
    Cell("To", "end_value", "level"),
    Cell("Slope", "slope", "slope"),
    Cell("RMSE", "rmse", "amount"),
)
