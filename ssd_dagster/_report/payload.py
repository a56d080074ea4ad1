"""The data that the page's script reads. Each series' bulk is packed, and opened when drawn."""

import gzip
import json
from base64 import b64encode
from datetime import UTC, datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY, offset_changes, to_datetime
from ssd_dagster._report import kinds
from ssd_dagster._report.contents import Contents, Series
from ssd_dagster._report.kinds import KINDS, LEVELS

_DIGITS = 7
_HUGE = 1e300
"""Plotly cannot scale an axis to much larger values."""


def build(config: Config, contents: Contents) -> dict[str, Any]:
    zone = ZoneInfo(config.partitions.timezone)
    totals = {key: sum(one.counts[key] for one in contents.series) for key in KINDS}
    watched = sum(one.covered for one in contents.series if "steady" in _counts(config, one))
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
        "slope_unit": "day" if config.source.max_gap >= timedelta(days=1) else "h",
        "views": {
            key: kind.view for key, kind in KINDS.items() if totals[key] or kind.rules(config)
        },
        "totals": totals,
        "series_count": len(contents.series),
        "steady_share": sum(one.steady for one in contents.series) / watched if watched else None,
        "unfinished": {"count": len(contents.unfinished), "first": contents.unfinished[:3]},
        "series": [
            _summary(config, one) | (_details(one) if rank < kinds.MOST_PLOTTED else {})
            for rank, one in enumerate(contents.series[: kinds.MOST_LISTED])
        ],
    }


def _offsets(zone: ZoneInfo, contents: Contents) -> list[tuple[int, int]]:
    """The clock changes, so that the browser's own idea of the zone does not matter.

    A finding may begin long before the range, or end long after it.
    """
    instants = [contents.first, contents.last]
    for one in contents.series:
        for key, rows in one.findings.items():
            for column in KINDS[key].times:
                instants += [rows[column].to_numpy().min(), rows[column].to_numpy().max()]
    return offset_changes(zone, (int(min(instants)) // DAY - 1) * DAY, int(max(instants)) + DAY)


def _summary(config: Config, series: Series) -> dict[str, Any]:
    return {
        "name": series.name,
        "covered": series.covered,
        "steady": series.steady,
        "counts": _counts(config, series),
    }


def _counts(config: Config, series: Series) -> dict[str, int]:
    """A kind that no rule looks for in this series has no count, rather than zero."""
    return {
        key: count
        for key, count in series.counts.items()
        if count or any(rule.applies_to(series.name) for rule in KINDS[key].rules(config))
    }


def _details(series: Series) -> dict[str, Any]:
    samples = series.samples
    if samples is None:  # The range lies between two samples, or they were deleted since.
        samples = pl.DataFrame(schema={"time": int, "value": float, "total": int, "stretch": int})
    samples = samples.with_columns(pl.col("value").clip(-_HUGE, _HUGE))
    extra = _offset_digits(samples["value"])
    bulk = {
        "samples": _columns(samples.select("time", "value"), extra),
        "breaks": (np.flatnonzero(np.diff(samples["stretch"].to_numpy())) + 1).tolist(),
        "findings": {
            key: [
                [rule, _columns(rows.select(KINDS[key].columns), extra)]
                for (rule,), rows in frame.partition_by("rule", as_dict=True).items()
            ]
            for key, frame in series.findings.items()
        },
    }
    return {
        "samples": samples["total"].max() or 0,
        "points": len(samples),
        "extra_digits": extra,
        "packed": b64encode(gzip.compress(json.dumps(bulk).encode(), 5, mtime=0)).decode(),
    }


def _offset_digits(values: pl.Series) -> int:
    """How many more digits a series needs because it moves little for its size."""
    readings = values.to_numpy()
    steps = np.abs(np.diff(readings))
    if not steps.any():
        return 0
    size, step = np.median(np.abs(readings)), np.median(steps[steps > 0])
    return int(np.clip(np.ceil(np.log10(max(size, step)) - np.log10(step)) - 3, 0, 17 - _DIGITS))


def _columns(frame: pl.DataFrame, extra_digits: int) -> dict[str, str]:
    """Each column as numbers between commas. Times are steps from the one before."""
    columns = {}
    for column in frame:
        numbers = column.to_numpy()
        if column.name.endswith("time"):
            numbers = np.diff(numbers, prepend=0)
        digits = _DIGITS + extra_digits * (column.name in LEVELS)
        write = f"{{:.{digits}g}}".format if column.dtype.is_float() else str
        columns[column.name] = ",".join(map(write, numbers.tolist())).replace("inf", "Infinity")
    return columns
