"""Operating points, from all steady segments, so that one day's can be compared with another's."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import polars as pl

from detectors import operating_points
from ssd_dagster._config.signals import Angle, angles_among
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import points_basis
from ssd_dagster._engine.worker.angles import wrapped
from ssd_dagster._errors import SsdError
from ssd_dagster._kinds.steady import SteadyRule
from ssd_dagster._warehouse.history import history_on, open_store
from ssd_dagster._warehouse.stored import read_steady_means
from ssd_dagster._warehouse.writing import open_writer

_LARGEST = 1e100  # Historians mark bad readings with numbers that cannot be squared.
_COLUMNS = ["rule", "unit", "series", "point", "value", "samples", "scale", "turn"]


def update_points(plan: Plan, run_id: str) -> None:
    """Cluster without holding the file, and start again if the segments changed meanwhile."""
    config = plan.config
    for _ in range(5):
        with open_store(config) as connection:
            if connection is None:
                raise SsdError("There are no steady segments yet; materialize those first.")
            basis = points_basis(plan, history_on(connection, config))
            segments = read_steady_means(connection, config)
        by_rule = segments.partition_by("rule", as_dict=True)
        angles = angles_among(config.signals, segments["series"].unique())
        rows = [
            (name, *row)
            for name, rule in config.steady.items()
            if (name,) in by_rule
            for row in _points(rule, by_rule[name,], angles)
        ]
        with open_writer(config, plan.calendar, run_id) as writer:
            if points_basis(plan, history_on(writer.connection, config)) == basis:
                points = pl.DataFrame(
                    rows, schema=_COLUMNS, orient="row", schema_overrides={"turn": pl.Float64}
                )
                writer.replace_points(points, plan.ids["points"], plan.settings["points"].json)
                writer.remember("points", basis)
                return
    # Other runs keep writing segments. Each of them ends here too, and the last one succeeds.


def _points(
    rule: SteadyRule, segments: pl.DataFrame, angles: Mapping[str, Angle]
) -> Iterator[tuple[Any, ...]]:
    if rule.joint:
        names = list(rule.series or ())
        # While a changed rule is partly run, some segments are of the rule as it was.
        whole = segments.filter(pl.col("series").is_in(names)).filter(
            pl.len().over("start_time") == len(names)
        )
        columns = [whole.filter(series=name).select("mean", "samples", "std") for name in names]
        if len(whole):
            yield from _clustered(
                rule, "", names, np.stack([c.to_numpy() for c in columns], axis=2), angles
            )
        return
    numbers, first = segments["mean", "samples", "std"].to_numpy(), 0
    for name, size in Counter(segments["series"]).items():
        yield from _clustered(rule, name, [name], numbers[first : first + size, :, None], angles)
        first += size


def _clustered(
    rule: SteadyRule, unit: str, names: list[str], numbers: np.ndarray, angles: Mapping[str, Angle]
) -> Iterator[tuple[Any, ...]]:
    """``numbers`` is by segment, then mean, samples and deviation, then series."""
    numbers = np.nan_to_num(numbers).clip(-_LARGEST, _LARGEST)
    means, samples, deviations = numbers[:, 0], numbers[:, 1], numbers[:, 2]
    noise = np.sort(deviations, axis=0)[len(deviations) // 2]
    circles = [(column, angles[name]) for column, name in enumerate(names) if name in angles]
    for column, (turn, _) in circles:  # The circle is cut where it is emptiest.
        around = np.sort(means[:, column])
        first = around[np.diff(around, prepend=around[-1] - turn).argmax()]
        means[:, column] += turn * (means[:, column] < first)
    found = operating_points(means, rule.points, weights=samples.sum(axis=1), resolution=noise)
    centres, order = found.centres.copy(), np.arange(len(found.centres))
    for column, angle in circles:
        centres[:, column] = wrapped(centres[:, column], *angle)
        order = centres[:, 0].argsort(kind="stable")
    for column, name in enumerate(names):
        sizes = np.bincount(found.labels, samples[:, column], len(centres))[order].tolist()
        scale, full = found.scale.item(column), angles[name].turn if name in angles else None
        for point, value in enumerate(centres[order, column].tolist()):
            yield unit, name, point, value, sizes[point], scale, full
