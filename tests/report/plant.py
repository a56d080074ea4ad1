"""A small plant with known contents, and a way to read a report's data back."""

import gzip
import json
import re
from base64 import b64decode
from datetime import UTC, datetime

import numpy as np
import polars as pl
import yaml

from benchmarks.report import compute
from ssd_dagster._config import load_config
from ssd_dagster._config.calendar import to_instant
from ssd_dagster._connection import connect

HOSTILE = "</script><script>window.ran=1</script><!-- <img src=x onerror='window.ran=1'>"
RULE = "<a href='x'>y</a> %{x} &amp;"
MINUTE = 60_000_000
START = to_instant(datetime(2024, 10, 24, 22, tzinfo=UTC))
"""Midnight in Oslo. Two days later its clocks go back."""
MINUTES = 4 * 1440 + 60
SPIKE, DIP, GAP = 1001, 4003, range(2000, 2200)


def readings():
    rng = np.random.default_rng(0)
    minutes = np.arange(MINUTES)
    corners = [0, 700, 730, 1700, 1710, 2600, 2900, 3700, 3715, 5000, 5010]
    levels = [20, 20, 30, 30, 20, 20, 40, 40, 30, 30, 20]
    busy = np.interp(minutes, corners, levels) + rng.uniform(-0.2, 0.2, MINUTES)
    busy[[SPIKE, DIP]] = 55.5, 3.25
    series = {
        "busy": (np.delete(minutes, GAP), np.delete(busy, GAP)),
        HOSTILE: (minutes, 8.0 * (minutes >= 3000) + rng.uniform(0, 0.3, MINUTES)),
        "offset": (minutes, 1e9 + rng.uniform(0, 0.3, MINUTES)),
        "lone": (minutes[100:101], [7.0]),
    }
    return pl.concat(
        pl.DataFrame({"tag": name, "time": START + at * MINUTE, "value": values})
        for name, (at, values) in series.items()
    )


def build(folder, frame, partitions=None, **settings):
    """Store the readings, write ssd.yaml, and run the pipeline."""
    with connect(folder / "plant.duckdb", write=True) as connection:
        connection.register("frame", frame)
        connection.execute(
            "CREATE TABLE readings AS SELECT tag, make_timestamptz(time) AS ts, value FROM frame"
        )
    source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
    base = {
        "database": "plant.duckdb",
        "source": source | {"max_gap": "15m"},
        "partitions": {"start": "2024-10-25", "end": "2024-10-30", "timezone": "Europe/Oslo"},
    }
    (folder / "ssd.yaml").write_text(yaml.safe_dump(base | settings))
    config = load_config(folder / "ssd.yaml")
    compute(config, partitions)
    return config


def payload(path):
    """The report's data, with the series by name and their samples and findings unpacked."""
    data = json.loads(re.search('type="application/json">(.*?)</script>', path.read_text())[1])
    for series in data["series"]:
        if "packed" in series:
            bulk = json.loads(gzip.decompress(b64decode(series["packed"])))
            series |= _numbers(bulk["samples"]) | {key: bulk[key] for key in ("breaks", "rules")}
            series["findings"] = {
                kind: {rule: _numbers(columns) for rule, columns in rules}
                for kind, rules in bulk["findings"].items()
            }
    return data | {"series": {series["name"]: series for series in data["series"]}}


def _numbers(columns):
    parsed = {
        name: np.fromstring(text, sep=",") if isinstance(text, str) else text
        for name, text in columns.items()
    }
    return {name: each.cumsum() if name.endswith("time") else each for name, each in parsed.items()}
