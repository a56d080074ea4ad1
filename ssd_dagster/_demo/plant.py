"""The readings, and what was planted in them."""

from datetime import UTC, datetime, timedelta
from typing import NamedTuple

import numpy as np
import polars as pl

DAYS = 14
_DAY = 1440  # A sample a minute.
_RAMP = 10
_TEMPERATURES, _FLOWS = (150.0, 165.0, 180.0), (20.0, 32.0, 26.0)
# The minute at which each change of grade begins, and the grade it leads to.
_CHANGES = [
    (1900, 1),
    (4315, 2),  # It crosses midnight.
    (6500, 0),
    (8000, 2),
    (11000, 1),
    (13300, 0),
    (15200, 1),
    (18100, 2),
]
_DIPS = [(900, 1.8), (5758, 2.4), (9300, 1.5), (14700, 3.0), (19000, 2.0)]
_WEARS, _WARMS = 7200, 14040
_OUTAGE = range(12100, 12280)


class Plant(NamedTuple):
    readings: pl.DataFrame
    planted: pl.DataFrame
    """``kind`` is the table in which ``rule`` should have a row for ``series`` around ``time``."""


def generate(now: datetime) -> Plant:
    """Two weeks up to last midnight, and a quiet today up to ``now``."""
    start = now.astimezone(UTC).replace(hour=0, minute=0, second=0, microsecond=0) - timedelta(DAYS)
    minutes = np.arange((DAYS + 1) * _DAY)
    noise = np.random.default_rng(7).standard_normal((6, minutes.size))

    corners = [at + offset for at, _ in _CHANGES for offset in (0, _RAMP)]
    grades = [0, *(grade for _, grade in _CHANGES)]
    at_corners = np.repeat(grades, 2)[1:-1]
    pressure = 8 + 0.04 * noise[2]
    for at, depth in _DIPS:
        pressure -= depth * np.interp(minutes, [at, at + 3, at + 10, at + 70], [0, 1, 1, 0])
    fouls, replaced, fouls_again = 5000, 12960, 16500
    fouling = np.where(minutes < replaced, minutes - fouls, minutes - fouls_again).clip(0)
    columns = {
        "reactor temperature": np.interp(minutes, corners, np.take(_TEMPERATURES, at_corners))
        + 0.06 * noise[0],
        "feed flow": np.interp(minutes, corners, np.take(_FLOWS, at_corners)) + 0.03 * noise[1],
        "header pressure": pressure,
        "filter pressure drop": 0.4 + 0.0002 * fouling + 0.005 * noise[3],
        "bearing vibration": 2 + 0.1 * (minutes - _WEARS).clip(0) / _DAY + 0.1 * noise[4],
        "cooling water": 18
        - 3 * np.cos(2 * np.pi * minutes / _DAY)
        + 1.5 * (minutes >= _WARMS)
        + 0.2 * noise[5],
    }
    columns["header pressure"][[3000, 3001, 17000]] = np.nan

    time = pl.lit(start) + pl.duration(minutes="minute")
    readings = (
        pl.DataFrame({"minute": minutes, **columns})
        .filter(~pl.col("minute").is_in(_OUTAGE), time <= now)
        .unpivot(index="minute", variable_name="tag")
        .select(time.alias("ts"), "tag", pl.col("value").round(3).fill_nan(None))
        .sort("ts", "tag")
    )
    plateaus = [300, *(at + 300 for at, _ in _CHANGES), _OUTAGE.stop + 300]
    planted = [
        *(("steady_segments", "flat", "reactor temperature", at) for at in plateaus),
        *(
            ("unstable_segments", "transition", series, at + _RAMP // 2)
            for series in ("reactor temperature", "feed flow")
            for at, _ in _CHANGES
        ),
        *(("events", "dip", "header pressure", at + 2) for at, _ in _DIPS),
        *(
            ("breakouts", "fouling", "filter pressure drop", at)
            for at in (fouls, replaced, fouls_again)
        ),
        ("breakouts", "wear", "bearing vibration", _WEARS),
        ("breakouts", "weather", "cooling water", _WARMS),
    ]
    frame = pl.DataFrame(planted, schema=["kind", "rule", "series", "minute"], orient="row")
    return Plant(readings, frame.with_columns(time=time).drop("minute"))
