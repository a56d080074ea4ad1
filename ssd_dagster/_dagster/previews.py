"""A picture for each partition of a table: its rows over the series that has the most."""

from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar, to_datetime
from ssd_dagster._config.signals import angles_among, max_gaps
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._report.angles import beside_samples
from ssd_dagster._report.preview import preview
from ssd_dagster._source import Scope, open_source
from ssd_dagster._warehouse.views import TABLES

_BUCKETS = 200


def draw(
    config: Config, calendar: Calendar, sketches: Mapping[str, pl.DataFrame], edges: Sequence[int]
) -> dict[tuple[str, int], str]:
    """Markdown, by table and by the partition's first instant."""
    names = tuple({name for rows in sketches.values() for name in rows["series"]})
    if not names:
        return {}
    outlines = _outlines(config, names, edges)
    angles, ends = angles_among(config.signals, names), dict(pairwise(edges))
    longest = dict(zip(names, max_gaps(config.signals, config.source.max_gap, names), strict=True))
    pictures = {}
    for table, found in sketches.items():
        for (edge, name), rows in found.partition_by("edge", "series", as_dict=True).items():
            own = outlines.get((edge, name), pl.DataFrame(schema=["time", "value"]))
            if name in angles and len(own):
                rows = rows.with_columns(start_time="opens", end_time="closes")
                rows = beside_samples(rows, own, angles[name].turn)
            times, values = own.select("time", "value").to_numpy().astype(float).T
            silence = max(longest[name] // MICROSECOND, 2 * (ends[edge] - edge) / _BUCKETS)
            gaps = np.flatnonzero(np.diff(times) > silence) + 1
            pictures[table, edge] = preview(
                name,
                np.insert(times, gaps, times[gaps]),
                np.insert(values, gaps, np.nan),
                **_shapes(table, rows),
                period=(to_datetime(edge, calendar.zone), to_datetime(ends[edge], calendar.zone)),
            )
    return pictures


def _outlines(
    config: Config, names: tuple[str, ...], edges: Sequence[int]
) -> dict[tuple[int, str], pl.DataFrame]:
    """By partition and series, the lowest and highest samples of each few pixels."""
    with open_source(config) as source:
        query = source.samples(edges[0], edges[-1], Scope(names=names))
        samples = source.connection.sql(query).pl()
    starts = np.array(edges)
    place = starts.searchsorted(samples["time"].to_numpy(), "right") - 1
    samples = samples.with_columns(edge=starts[place], width=np.diff(starts)[place] // _BUCKETS)
    value, bucket = pl.col("value"), (pl.col("time") - pl.col("edge")) // pl.col("width")
    return (
        samples.group_by("edge", "series", bucket.alias("bucket"))
        .agg(pl.col("time", "value").gather(pl.concat([value.arg_min(), value.arg_max()])))
        .explode("time", "value")
        .sort("time")
        .partition_by("edge", "series", as_dict=True)
    )


def _shapes(table: str, rows: pl.DataFrame) -> dict[str, np.ndarray]:
    drawing = TABLES[table].drawing
    argument, columns = {
        "stroke": ("lines", ("opens", "closes", "start_value", "end_value")),
        "line": ("lines", ("opens", "closes", "start_value", "end_value")),
        "peak": ("moves", ("closes", "change")),
        "marker": ("marks", ("closes",)),
    }.get(drawing.shape if drawing else "", ("bands", ("opens", "closes")))
    nothing = dict.fromkeys(("bands", "marks", "lines"), np.empty(0))
    return nothing | {argument: rows.select(columns).to_numpy()}
