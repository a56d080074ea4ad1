"""The tables that the report draws, and how much of them a page holds."""

from typing import NamedTuple, get_args

from ssd_dagster._kinds import KINDS
from ssd_dagster._kinds.drawing import Drawing, Shape
from ssd_dagster._kinds.tables import Table

MOST_LISTED = 2_000
"""Series in the overview."""
MOST_PLOTTED = 100
"""Series with a plot and tables."""
MOST_POINTS = 720_000
"""Samples, shared by the plots."""
MOST_SERIES_POINTS = 100_000
MOST_INCIDENTS, MOST_MEMBERS = 200, 8
"""Incidents, and the findings listed for each."""
MOST_DETAILED, DETAIL_POINTS = 30, 300
"""The incidents whose series get more samples around them, and how many more."""
MOST_ROWS = 120_000
"""Findings, shared by the tables."""


class Layer(NamedTuple):
    section: str
    """Of the configuration: the one that holds its rules."""
    table: Table
    drawing: Drawing


_DRAWN = [
    Layer(section, table, table.drawing)
    for section, kind in KINDS.items()
    for table in kind.tables
    if table.drawing
]
LAYERS = {
    layer.drawing.key: layer
    for shape in get_args(Shape)
    for layer in _DRAWN
    if layer.drawing.shape == shape
}
