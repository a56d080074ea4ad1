"""A whole kind of finding: the samples above a limit. docs/architecture.md walks through it."""

import numpy as np

from ssd_dagster._kinds.drawing import SPAN_CELLS, Cell, Drawing
from ssd_dagster._kinds.kind import Estimate, Kind, Rule
from ssd_dagster._kinds.tables import KEY, ORIGIN, SPAN, Table, by_rule, columns, latest

MIGRATION = """CREATE TABLE {store}.highs (
    partition_start TIMESTAMPTZ, rule VARCHAR, series VARCHAR, start_time TIMESTAMPTZ,
    end_time TIMESTAMPTZ, height DOUBLE)"""


class HighTracker:
    columns = ("start_time", "end_time", "height")

    def __init__(self, limit):
        self.limit = limit

    def advance(self, state, times, values):
        rows = np.column_stack([times, times, values])[values > self.limit]
        return state, rows, len(rows)


class HighRule(Rule):
    above: float

    def tracker(self, series, timing):
        return HighTracker(self.above)


def invariants(relations):
    limits = {name: rule.above for name, rule in relations.rules["highs"].items()}
    return {"is not above its limit": f"height <= {by_rule(limits)}"}


HIGHS = Table(
    "highs",
    "Samples above a limit",
    KEY + SPAN + columns("DOUBLE", height="The reading") + ORIGIN,
    lambda relations: latest(relations, "highs"),
    task="highs",
    invariants=invariants,
    drawing=Drawing(
        key="highs",
        title="Highs",
        color="#aa3377",
        shape="band",
        cells=(*SPAN_CELLS, Cell("Height", "height", "level")),
        weight="height",
        heaviest="highest",
        overview="count",
    ),
    daily_count="Highs on the day",
)
KIND = Kind("highs", HighRule, (HIGHS,), Estimate(("Samples above.",), lambda _: {"above": 5.0}))
