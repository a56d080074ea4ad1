"""The estimated settings suit whatever kind of series they are given."""

from datetime import date, timedelta
from pathlib import Path

import numpy as np
import polars as pl
import pytest

from ssd_dagster._config import load_config, rules_of
from ssd_dagster._connection import connect, scratch
from ssd_dagster._estimate import sample
from ssd_dagster._estimate.scales import measure
from ssd_dagster._kinds import KINDS as EVERY_KIND
from ssd_dagster._kinds import series_by_rule
from ssd_dagster._kinds.scales import round_up
from tests.files.readings import MARCH, MINUTE, minutes, write

SIZE = 5000


def noise(size=SIZE):
    return np.random.default_rng(1).normal(size=size)


def scales_of(values, times=None):
    times = np.arange(len(values)) * MINUTE if times is None else times
    return measure(np.zeros(len(values), np.int64), times, np.asarray(values, float))


def ranges(values, scales):
    width = scales.window // MINUTE + 1
    return np.ptp(np.lib.stride_tricks.sliding_window_view(values, width), axis=1)


STEPS = np.repeat([0.0, 20, 50, 30, 10], SIZE // 5)
KINDS = {  # The values, the least and most of them that is steady, and whether there are events.
    "noise": (noise(), 0.99, 1, False),
    "offset": (1e9 + noise(), 0.99, 1, False),
    "tiny": (1e-9 * noise(), 0.99, 1, False),
    "steps": (STEPS + noise(), 0.95, 0.99, True),
    "quantised": (np.round(STEPS / 5 + 0.25 * noise()), 0.9, 0.99, True),
    "mostly zero": (np.where(noise() > 2.5, np.exp(5 * noise()), 0), 0.8, 0.99, True),
    "constant": (np.full(SIZE, 7.0), 1, 1, False),
    "zero": (np.zeros(SIZE), 1, 1, False),
    "label": (1.0 * (STEPS == 50), 0.98, 0.995, True),
    "flicker": (20 + 0.1 * (noise() > 0.5), 1, 1, False),
    "rare flicker": (99.0 + (noise() > 2.5), 1, 1, False),
    "two set points": (50.0 + (STEPS == 50), 0.98, 0.995, True),
    "counter": (1e6 + 0.1 * np.arange(SIZE), 0, 0, False),
    "uneven counter": (np.cumsum(np.round(10 + 2 * noise())), 0, 0, False),
    "sine": (np.sin(np.arange(SIZE) / 10), 0, 0.1, False),
    "spike": (np.where(np.arange(SIZE) == 99, 1e30, noise()), 0.99, 0.999, True),
}


@pytest.mark.parametrize("kind", KINDS)
def test_kinds_of_series(kind):
    values, least, most, eventful = KINDS[kind]
    scales = scales_of(values)
    moves = ranges(values, scales)
    assert 10 * MINUTE <= scales.window <= 30 * MINUTE
    assert least <= np.mean(moves <= scales.band) <= most
    assert np.mean(moves >= scales.change) < 0.03
    assert (moves >= scales.change).any() == eventful


def test_a_machine_is_steady_at_work_as_well_as_at_rest():
    working = np.arange(SIZE) % 500 < 150
    values = np.where(working, 30 + noise(), 0.01 * noise())
    assert 5 < scales_of(values).band < 15


@pytest.mark.parametrize("dwell", [2, 7, 200])
@pytest.mark.parametrize("levels", [(0, 1), (0, 0.5), (4, 20), (-1, 1)])
def test_switching_is_not_steady_however_fast(levels, dwell):
    assert scales_of(np.take(levels, np.arange(SIZE) // dwell % 2)).band == 0


@pytest.mark.parametrize("duty", [0.04, 0.5, 0.95])
@pytest.mark.parametrize("level", [5, -7, 12, 300])
def test_off_and_on_are_each_steady_but_not_together(level, duty):
    on = np.arange(SIZE) % 1250 < 1250 * duty
    scales = scales_of(np.where(on, level + noise(), 0))
    assert scales.band < abs(level)
    assert np.mean(ranges(noise(), scales) <= scales.band) > 0.7


def test_a_small_sample_of_a_long_series_makes_events_no_less_rare():
    values = np.random.default_rng(3).standard_t(2, 40_000)
    part = measure(np.zeros(1200, np.int64), minutes(1200), values[:1200], len(values))
    assert np.mean(ranges(values, part) >= part.change) < 0.05


def test_gaps_are_outages_not_irregular_sampling():
    steps = np.random.default_rng(2).exponential(MINUTE, SIZE).astype(np.int64) + 1
    steps[::500] = 600 * MINUTE
    assert 10 <= np.sum(steps > scales_of(noise(), np.cumsum(steps)).gap) <= 15


def test_round_up():
    amounts = [0, 0.3, 0.1234, 31, 96, 1.01e-7]
    assert list(map(round_up, amounts)) == [0, 0.3, 0.13, 35, 100, 1.1e-7]


def test_very_short_and_extreme_series_give_valid_settings(ssd):
    series = {f"n{size}": (minutes(size), noise(size)) for size in range(1, 12)}
    series["huge"] = minutes(50), 1e307 * noise(50)
    series["minute"] = minutes(50), 1e-320 * noise(50)
    series["yearly"] = MARCH - np.arange(3) * 525_600 * MINUTE, noise(3)
    said, config = ssd("init", write(series)), load_config()
    assert set(config.steady) == set(config.events) == set(series)
    assert (config.source.max_gap, config.signals) == (timedelta(minutes=5), {})
    assert "the samples of 'yearly' are further apart" in said


def test_init_then_run_finds_a_step(ssd):
    values = noise(1440) + 20 * (np.arange(1440) >= 700)
    pl.DataFrame({"time": minutes(1440) + 600 * MINUTE, "T": values}).write_csv("a.csv")
    ssd("init", "a.csv")
    ssd("run")
    step = MARCH + 1300 * MINUTE
    with connect(Path("data.duckdb")) as connection:
        for table in ("events", "unstable_segments"):
            query = f"SELECT epoch_us(start_time), epoch_us(end_time) FROM ssd.{table}"
            [(start, end)] = connection.sql(query).fetchall()
            assert step - 30 * MINUTE < start <= step <= end < step + 30 * MINUTE
        assert connection.sql("SELECT epoch_us(time) FROM ssd.breakouts").fetchall() == [(step,)]
        steady = connection.sql("SELECT sum(samples) FROM ssd.steady_segments").fetchall()
        assert steady[0][0] > 1400


def test_a_clock_reset_to_1970_does_not_set_the_start(ssd):
    said = ssd("init", write({"a": (np.append(0, minutes(500)), noise(501))}))
    assert load_config().partitions.start == date(2024, 3, 1)
    assert "leaves out 1 reading" in said


def settings_for(name, config):
    return [
        rules[rule].model_copy(update={"series": None})
        for rules in (rules_of(config, section) for section in EVERY_KIND)
        for rule, own in series_by_rule(rules, [name]).items()
        if own
    ]


def test_among_many_series_each_gets_the_settings_that_it_gets_alone(ssd):
    series = {f"s{k} [m]": (minutes(200), 1.02**k * noise(200)) for k in range(300)}
    ssd("init", write(series))
    together = load_config()
    assert 30 < len(together.steady) < 100
    assert len(together.unusual) == 1
    assert max(map(len, Path("ssd.yaml").read_text().splitlines())) <= 100
    for name in list(series)[::140]:
        ssd("init", write({name: series[name]}), "--force")
        assert settings_for(name, together) == settings_for(name, load_config()) != []


def test_the_sample_is_bounded_and_spread_over_each_series():
    rows = """SELECT 'long' AS series, i * i AS time, i::DOUBLE AS value FROM range(200000) t(i)
              UNION ALL SELECT 'short', i, 0 FROM range(30) t(i)"""
    with scratch() as connection:
        drawn = sample.draw(connection, rows, {"long": 200_000, "short": 30}, 4000)
    blocks, _, values = drawn["long"]
    assert len(drawn["short"].values) == 30
    assert 2000 < len(values) < 8000
    assert values.min() < 20_000 < 180_000 < values.max()
    assert set(np.diff(values)[np.diff(blocks) == 0]) == {1}


@pytest.mark.parametrize(
    ("file", "series", "rows"),
    [
        ("hvac/data.csv", 2, 8613),
        ("indsl/suct_pressure_barg.csv", 1, 4412),
        ("nab/ambient_temperature_system_failure.csv", 1, 7267),
        ("nab/ec2_disk_write_bytes_c0d644.csv", 1, 4032),
        ("nab/ec2_request_latency_system_failure.csv", 1, 4032),
        ("nab/machine_temperature_system_failure.csv", 1, 22695),
        ("nab/rds_cpu_utilization_cc0c53.csv", 1, 4032),
        ("skab/other_5.csv", 10, 11550),
        ("skab/valve1_0.csv", 10, 11470),
    ],
)
def test_init_on_public_data(ssd, shared, file, series, rows):
    ssd("init", shared / "data" / file)
    config = load_config()
    with connect(config.database) as connection:
        readings = connection.sql("FROM readings").pl()
    assert (readings["value"].count(), len(config.steady), len(config.events)) == (
        rows,
        series,
        series,
    )
    for (name,), own in readings.group_by("series"):
        steady, event = config.steady[name], config.events[name]
        moves = own.rolling("ts", period=event.within, closed="both").agg(
            move=pl.max("value") - pl.min("value")
        )["move"]
        assert (moves <= steady.max_range).mean() > 0.25
        assert (moves >= event.change).mean() < 0.1
