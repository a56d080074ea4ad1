"""The data that the page's script reads. Each series' bulk is packed, and opened when drawn."""

import gzip
import json
from base64 import b64encode
from collections.abc import Iterator
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ssd_dagster._config import Config, rules_of
from ssd_dagster._config.calendar import DAY, offset_changes, to_datetime
from ssd_dagster._kinds import Rule
from ssd_dagster._kinds.drawing import Drawing
from ssd_dagster._kinds.findings import NOTABLE
from ssd_dagster._report import layers
from ssd_dagster._report.contents import Contents, Series
from ssd_dagster._report.incidents import Incident, view_of
from ssd_dagster._report.layers import LAYERS

_DIGITS = 7
_HUGE = 1e300
"""Plotly cannot scale an axis to much larger values."""


def build(config: Config, contents: Contents) -> dict[str, Any]:
    zone = ZoneInfo(config.partitions.timezone)
    return {
        "title": config.database.stem + ("" if config.name == "ssd" else f" · {config.name}"),
        "schema": config.name,
        "written": datetime.now(UTC).astimezone(zone).strftime("%Y-%m-%d %H:%M"),
        "zone": zone.key,
        "offsets": _offsets(zone, contents),
        "first": contents.first,
        "last": contents.last,
        "days": [str(to_datetime(at, zone).date()) for at in (contents.first, contents.last)],
        "globs": contents.globs,
        "kinds": dict(_kinds(config, contents.series)),
        "series_count": len(contents.series),
        "warnings": contents.warnings,
        "notable": NOTABLE,
        "incident_count": contents.incident_count,
        "incidents": [_incident(config, each) for each in contents.incidents],
        "series": [
            _summary(one) | (_details(config, one) if rank < layers.MOST_PLOTTED else {})
            for rank, one in enumerate(contents.series[: layers.MOST_LISTED])
        ],
    }


def _kinds(config: Config, series: list[Series]) -> Iterator[tuple[str, dict[str, Any]]]:
    """How each layer that has rules or rows is drawn, and its totals."""
    for key, (section, table, drawing) in LAYERS.items():
        total = sum(one.counts[key] for one in series)
        if not total and not rules_of(config, section):
            continue
        described = drawing._asdict() | {"view": table.name, "total": total}
        if drawing.overview == "share":
            watched = sum(one.covered for one in series if key in _counts(one))
            described["share"] = (
                sum(one.durations[key] for one in series) / watched if watched else None
            )
        yield key, described


def _offsets(zone: ZoneInfo, contents: Contents) -> list[tuple[int, int]]:
    """The clock changes, so that the browser's own idea of the zone does not matter.

    A finding may begin long before the range, or end long after it.
    """
    instants = [contents.first, contents.last, *(each.start for each in contents.incidents)]
    for one in contents.series:
        for key, rows in one.findings.items():
            for column in LAYERS[key].table.times:
                instants += [rows[column].to_numpy().min(), rows[column].to_numpy().max()]
    return offset_changes(zone, (int(min(instants)) // DAY - 1) * DAY, int(max(instants)) + DAY)


def _incident(config: Config, incident: Incident) -> dict[str, Any]:
    return vars(incident) | {
        "series": incident.series[: layers.MOST_MEMBERS],
        "series_count": len(incident.series),
        "findings": [finding._asdict() for finding in incident.findings],
        "view": view_of(incident, config),
    }


def _summary(series: Series) -> dict[str, Any]:
    return {
        "name": series.name,
        "covered": series.covered,
        "durations": series.durations,
        "worst": series.worst and series.worst._asdict(),
        "counts": _counts(series),
    }


def _counts(series: Series) -> dict[str, int]:
    """A kind that no rule looks for in this series has no count, rather than zero."""
    return {
        key: count
        for key, count in series.counts.items()
        if count or LAYERS[key].section in series.rules
    }


def _details(config: Config, series: Series) -> dict[str, Any]:
    samples = series.samples
    if samples is None:  # The range lies between two samples, or they were deleted since.
        samples = pl.DataFrame(schema={"time": int, "value": float, "total": int, "stretch": int})
    samples = samples.with_columns(pl.col("value").clip(-_HUGE, _HUGE))
    extra = _offset_digits(samples["value"])
    bulk = {
        "samples": _columns(samples.select("time", "value"), {"value": extra}),
        "breaks": (np.flatnonzero(np.diff(samples["stretch"].to_numpy())) + 1).tolist(),
        "rules": [
            (f"{section}.{name}", _settings(rules_of(config, section)[name], series.name))
            for section, names in series.rules.items()
            for name in names
        ],
        "findings": {
            key: [
                [rule, _rows(LAYERS[key].drawing, rows, extra)]
                for (rule,), rows in frame.partition_by("rule", as_dict=True).items()
            ]
            for key, frame in series.findings.items()
        },
    }
    return {
        "samples": samples["total"].max() or 0,
        "points": len(samples),
        "extra_digits": extra,
        "slope_unit": "day" if series.max_gap >= timedelta(days=1) else "h",
        "packed": b64encode(gzip.compress(json.dumps(bulk).encode(), 5, mtime=0)).decode(),
    }


def _settings(rule: Rule, series: str) -> str:
    """As they would be written for this series alone."""
    given = rule.model_dump(mode="json", exclude_none=True, exclude={"series"})
    own = {key: value[series] if isinstance(value, dict) else value for key, value in given.items()}
    own |= {"series": list(rule.members)} if rule.members else {}
    return ", ".join(
        f"{key}: {value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)}"
        for key, value in own.items()
    )


def _offset_digits(values: pl.Series) -> int:
    """How many more digits a series needs because it moves little for its size."""
    readings = values.to_numpy()
    steps = np.abs(np.diff(readings))
    if not steps.any():
        return 0
    size, step = np.median(np.abs(readings)), np.median(steps[steps > 0])
    return int(np.clip(np.ceil(np.log10(max(size, step)) - np.log10(step)) - 3, 0, 17 - _DIGITS))


def _rows(drawing: Drawing, rows: pl.DataFrame, extra_digits: int) -> dict[str, Any]:
    levels = {cell.column: extra_digits for cell in drawing.cells if cell.form == "level"}
    return _columns(rows.select(drawing.columns), levels)


def _columns(frame: pl.DataFrame, extra_digits: dict[str, int]) -> dict[str, Any]:
    """Each column as a list of texts, or numbers between commas. Times are steps from the last."""
    columns: dict[str, Any] = {}
    for column in frame:
        if column.dtype == pl.String:
            columns[column.name] = column.to_list()
            continue
        numbers = column.to_numpy()
        if column.name.endswith("time"):
            numbers = np.diff(numbers, prepend=0)
        digits = _DIGITS + extra_digits.get(column.name, 0)
        write = f"{{:.{digits}g}}".format if column.dtype.is_float() else str
        columns[column.name] = ",".join(map(write, numbers.tolist())).replace("inf", "Infinity")
    return columns
