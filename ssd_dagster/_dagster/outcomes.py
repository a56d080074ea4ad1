"""What Dagster is told about a run: row counts, previews and the results of checks."""

from typing import Any

import dagster as dg
import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.signals import angles_among
from ssd_dagster._connection import Connection
from ssd_dagster._dagster.specs import SOURCE, asset_key
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._errors import listing
from ssd_dagster._report.angles import beside_samples
from ssd_dagster._report.preview import preview
from ssd_dagster._source import Scope, open_source
from ssd_dagster._warehouse.checks import QUALITY, quality, violations
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.stored import count_rows, read_sketch
from ssd_dagster._warehouse.views import TABLES

LONG_RANGE = 100
"""Dagster stores a range run's metadata once for every partition, so a long one has no picture."""
_PREVIEW_ROWS = 1_000_000
_PREVIEW_BUCKETS = 200


def gather(
    plan: Plan, span: range, made: list[str], checked: list[str], pictures: bool
) -> tuple[dict[str, dict[str, Any]], list[dg.AssetCheckResult]]:
    """The metadata of the tables that were made, and the results of the checks."""
    config, edges = plan.config, plan.calendar.edges
    times = edges[span.start], edges[span.stop]
    drawn = made if pictures and len(span) <= LONG_RANGE else []
    shown = _previewed_span(plan, span) if drawn else times
    with open_results(config) as connection:
        metadata = {table: row_counts(connection, config, table, times) for table in made}
        checks = [_check_result(connection, config, table, times) for table in checked]
        sketches = _sketches(connection, config, drawn, shown)
    for table, picture in _previews(config, sketches, shown).items():
        metadata[table]["preview"] = picture
    return metadata, checks


def row_counts(
    connection: Connection, config: Config, table: str, span: tuple[int, int] | None = None
) -> dict[str, Any]:
    total, inside = count_rows(connection, config, table, span)
    name = f"{config.name}.{table}"
    return {"dagster/table_name": name, "dagster/row_count": total, "rows_in_run": inside}


def _check_result(
    connection: Connection, config: Config, table: str, span: tuple[int, int]
) -> dg.AssetCheckResult:
    key = asset_key(config, table)
    if table == SOURCE:
        totals, flawed = quality(connection, config, span)
        counts = ", ".join(f"{name} {totals[name]:,}" for name in QUALITY if totals[name])
        return dg.AssetCheckResult(
            passed=not flawed,
            asset_key=key,
            check_name="data_quality",
            severity=dg.AssetCheckSeverity.WARN,
            description=f"{counts}, in {listing(flawed, 5)}" if flawed else None,
            metadata=totals,
        )
    broken = violations(connection, config, table, span)
    return dg.AssetCheckResult(
        passed=not broken,
        asset_key=key,
        check_name="invariants",
        description="; ".join(f"a row {what} ({where})" for what, where in broken.items()) or None,
    )


def _previewed_span(plan: Plan, span: range) -> tuple[int, int]:
    """The end of the run, as far back as is quick to read."""
    last = list(plan.batches(span, _PREVIEW_ROWS))[-1]
    return plan.calendar.edges[last.start], plan.calendar.edges[last.stop]


def _sketches(
    connection: Connection, config: Config, tables: list[str], span: tuple[int, int]
) -> dict[str, pl.DataFrame]:
    drawn = (table for table in tables if TABLES[table].drawing)
    found = {table: read_sketch(connection, config, table, *span) for table in drawn}
    return {table: rows for table, rows in found.items() if len(rows)}


def _previews(
    config: Config, found: dict[str, pl.DataFrame], span: tuple[int, int]
) -> dict[str, dg.MarkdownMetadataValue]:
    """For each table, a picture of its rows over the series that has the most."""
    if not found:
        return {}
    names = tuple({rows["series"][0] for rows in found.values()})
    with open_source(config) as source:
        samples = source.connection.sql(source.samples(*span, Scope(names=names))).pl()
    angles = angles_among(config.signals, names)
    bucket = (pl.col("time") - span[0]) // max((span[1] - span[0]) // _PREVIEW_BUCKETS, 1)
    extremes = (
        samples.group_by("series", bucket.alias("bucket"))
        .agg(pl.all().gather(pl.concat([pl.col("value").arg_min(), pl.col("value").arg_max()])))
        .explode("time", "value")
        .sort("time")
    )
    pictures = {}
    for table, rows in found.items():
        name = rows["series"][0]
        own = extremes.filter(series=name)
        times, values = own.select("time", "value").to_numpy().T
        if name in angles and len(own):
            rows = rows.with_columns(start_time="opens", end_time="closes")
            rows = beside_samples(rows, own, angles[name].turn)
        spans = rows.select("opens", "closes").to_numpy().astype(float)
        bands, marks, lines = spans[:0], spans[:0, 0], np.empty((0, 4))
        drawing = TABLES[table].drawing
        shape = drawing and drawing.shape
        if shape in ("stroke", "line"):
            lines = rows.select("opens", "closes", "start_value", "end_value").to_numpy()
        elif shape in ("peak", "marker"):
            marks = spans[:, 1]
        else:
            bands = spans
        pictures[table] = dg.MetadataValue.md(preview(name, times, values, bands, marks, lines))
    return pictures
