"""Series that are sampled at different rates each get a ``max_gap`` that suits them."""

from pathlib import Path

import numpy as np
import pytest

from ssd_dagster._config import load_config
from ssd_dagster._config.signals import max_gaps
from ssd_dagster._fields import format_duration
from tests.files.readings import MARCH, MINUTE, minutes, write

CONFIG = Path("ssd.yaml")
HEAD = """database: results.duckdb
source: {parquet: rows.parquet, time: time, series: series, value: value, max_gap: %s}
partitions: {start: 2024-03-01}
"""


def every(seconds, size=200):
    """Noise, from a logger whose clock wavers."""
    random = np.random.default_rng(seconds)
    steps = seconds * 1e6 * random.uniform(0.97, 1.03, size)
    return MARCH + steps.cumsum().astype(np.int64), random.normal(size=size)


def gaps(*names):
    config = load_config()
    return list(map(format_duration, max_gaps(config.signals, config.source.max_gap, names)))


def test_an_hourly_series_that_joins_minute_data_gets_results(ssd):
    ssd("init", write({"T": every(60, 1000)}))
    values = np.random.default_rng(0).normal(size=200) + 20 * (np.arange(200) >= 120)
    ssd("load", write({"lab": (minutes(200, 60), values)}))
    assert "6h for 'lab'" in ssd("estimate")
    assert gaps("T", "lab") == ["5m", "6h"]
    assert "Nothing to add" in ssd("estimate")
    ssd("run")

    def of_lab(column, view):
        rows = ssd("sql", f"SELECT {column} FROM ssd.{view} WHERE series = 'lab'").split()[1:]
        return sorted(map(int, rows))

    assert of_lab("1", "stretches") == [1]
    assert of_lab("samples", "steady_segments") == [80, 120]
    assert of_lab("epoch_us(time)", "breakouts") == [MARCH + 120 * 60 * MINUTE]
    assert of_lab("1", "events") == of_lab("1", "unstable_segments") == [1]


def test_series_of_like_rate_share_an_entry(ssd):
    steps = [1, 1, 30, 60, 60, 60, 60, 60, 60, 60, 60, 60, 120, 3000, 3600, 3600, 86_400]
    series = {f"s{place:02}": every(step) for place, step in enumerate(steps)}
    ssd("init", write(series))
    assert gaps(*series) == ["5s"] * 2 + ["5m"] * 11 + ["6h"] * 3 + ["7d"]
    assert list(load_config().signals) == ["gap_5s", "gap_6h", "gap_7d"]


def test_a_plant_with_one_rate_gets_no_entry(ssd):
    times, values = every(60, 2000)
    patchy = np.arange(2000) % 25 < 10
    series = {"a": (times, values), "b": (times[patchy], values[patchy]), "c": every(61)}
    ssd("init", write(series | {"brief": every(1, 5)}))
    assert load_config().signals == {}


def test_a_slow_counter_among_fast_series_has_a_rate(ssd):
    total = np.random.default_rng(0).poisson(3600, 1000).cumsum()
    ssd("init", write({"a": every(60), "b": every(60), "meter": (minutes(1000, 60), total)}))
    config = load_config()
    assert gaps("a", "meter") == ["5m", "6h"]
    assert config.signals["meter"].counter
    assert 0.05 < config.steady["meter"].max_range < 0.25  # Of a rate of 1 ± 0.017.


@pytest.mark.parametrize("rules", ["", "steady: {a: {max_range: 1, min_length: 5, series: old}}"])
@pytest.mark.parametrize("given", ["90s", "1d"])
def test_a_new_series_of_the_usual_rate_takes_the_gap_that_was_typed(ssd, given, rules):
    write({"old": every(60), "new": every(60)})
    CONFIG.write_text(HEAD % given + rules)
    ssd("estimate")
    assert "new" in load_config().steady
    assert load_config().signals == {}


def test_a_faster_series_gets_a_shorter_gap(ssd):
    ssd("init", write({"lab": every(3600)}))
    ssd("load", write({"T": every(10)}))
    ssd("estimate")
    assert gaps("lab", "T") == ["6h", "1m"]


def test_a_gap_that_was_typed_for_a_series_stays(ssd):
    write({"T": every(60), "lab 1": every(3600), "other": every(3600)})
    CONFIG.write_text(HEAD % "5m" + "signals: {gap_6h: {series: lab*, max_gap: 10m}}")
    assert "the samples of 'lab 1' are further apart" in ssd("estimate")
    assert gaps("T", "lab 1", "other") == ["5m", "10m", "6h"]


def test_a_series_that_has_rules_but_only_gaps_gets_a_gap(ssd):
    write({"T": every(60), "lab": every(3600), "valve": every(3600)})
    rules = "steady: {all: {max_range: 1, min_length: 5}}\nsignals: {v: {series: valve, hold: 2h}}"
    CONFIG.write_text(HEAD % "5m" + rules)
    assert "Nothing to add" in ssd("estimate", "--series", "T")
    assert "Added settings for 'lab' to ssd.yaml, under signals." in ssd("estimate")
    assert gaps("T", "lab", "valve") == ["5m", "6h", "5m"]
