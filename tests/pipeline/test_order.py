"""Guarantee 1: partitions leave no trace."""

import os
import tempfile
from datetime import date, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from ssd_dagster._config.calendar import Calendar
from ssd_dagster._connection import connect
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from ssd_dagster._source.signals import look_back
from tests.pipeline import oracle
from tests.pipeline.loader import before_each_read
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, RESULTS, Project, frame, plant
from tests.pipeline.test_signals import random_signals

EVERY_RULE = {
    "steady": {
        "flat": {"max_range": 1.0, "min_length": "2h"},
        "short": {"max_range": 0.5, "min_length": 4, "series": ["a*"]},
        "calm": {"method": "variance", "alpha": 0.5, "eps": 0.1, "min_length": 5},
        "ratio": {"method": "r_statistic", "min_length": "1h"},
        "level": {"method": "slope_test", "window": 9, "min_length": 5},
        "both": {
            "joint": True,
            "series": ["a", "b"],
            "max_range": {"a": 1, "b": 2},
            "min_length": "1h",
        },
    },
    "ramps": {"line": {"min_length": "3h", "max_residual": 0.3}},
    "events": {
        "jump": {"within": "2h", "change": 3, "direction": "both"},
        "step": {"within": 3, "change": 1, "direction": "fall", "series": ["b"]},
    },
    "unstable": {"moves": {}, "fast": {"stable_rate": 0.2}},
    "breakouts": {
        "trend": {"min_size": 4, "context": 40},
        "far": {"context": 40, "noise": True, "across_gaps": "9d", "series": ["a"]},
        "daily": {"cycle": "1d", "across_gaps": "2d", "series": ["b"]},
        "plain": {"penalty": 9, "context": 40, "series": ["b"]},
    },
    "unusual": {"new": {}, "brief": {"memory": "2d", "min_score": 10}},
}
PLACES = [
    ("UTC", date(2024, 2, 27)),
    ("Europe/Oslo", date(2024, 3, 29)),  # A day of 23 hours.
    ("Europe/Oslo", date(2024, 10, 25)),  # A day of 25.
    ("America/Sao_Paulo", date(2017, 10, 13)),  # Midnight is skipped.
    ("America/Havana", date(2023, 11, 3)),  # Midnight is repeated.
    ("Asia/Kathmandu", date(2024, 1, 29)),
]
LENGTHS = {"hourly": 3 * DAY, "daily": 7 * DAY, "weekly": 25 * DAY, "monthly": 50 * DAY}


def random_series(random, start, length):
    """Plateaus, ramps and walks, quantised or not, with silences, nulls and duplicates."""
    parts = []
    for _ in range(8):
        size, level = random.integers(1, 70), random.normal(0, 4)
        shape = random.choice(["flat", "noisy", "ramp", "walk"])
        moves = {
            "flat": 0,
            "noisy": 0,
            "ramp": random.normal(0, 0.3),
            "walk": random.normal(size=size),
        }
        noise = random.normal(0, 0.1, size) * (shape != "flat")
        parts.append(level + np.cumsum(np.zeros(size) + moves[shape]) + noise)
    values = np.round(np.concatenate(parts) * 64) / 64
    steps = random.choice([0, 1, 1, 1, 1, 1, 1, 2], values.size) * length // 400
    steps += (random.random(values.size) < 0.008) * random.integers(0, length // 3, values.size)
    times = start + random.integers(0, 2) * random.integers(length // 2) + np.cumsum(steps)
    values[random.random(values.size) < 0.02] = np.nan
    return times[times < start + length], values[times < start + length]


def nights(random, config, series):
    """Conditions on the rows that a source holds. It purges none that a night still needs."""
    times = np.sort(np.concatenate([own for own, _ in series.values()]))
    edges, first = np.array(Calendar(config.partitions).edges), times[0]
    for last in (*np.sort(random.choice(times, 2)), times[-1]):
        yield f"epoch_us(ts) BETWEEN {first} AND {last}"
        needed = edges[edges <= last][-1] - look_back(config)
        first = random.choice([first, *times[(first < times) & (times < needed)]])


@settings(
    max_examples=int(os.environ.get("SSD_ORDER_EXAMPLES", 4)),
    phases=[Phase.explicit, Phase.generate],
)
@example(
    seed=10,
    place=PLACES[1],
    grain="daily",
    sections=set(),
    batch_rows=1500,
    pairs_per_sample=16,
    with_signals=True,
)
@given(
    seed=st.integers(0, 10**6),
    place=st.sampled_from(PLACES),
    grain=st.sampled_from(list(LENGTHS)),
    sections=st.sets(st.sampled_from(list(EVERY_RULE)), max_size=2),
    batch_rows=st.sampled_from([3_000_000, 1500]),
    pairs_per_sample=st.sampled_from([1, 16]),
    with_signals=st.booleans(),
)
def test_any_order_and_grouping_gives_the_whole_series_result(
    seed, place, grain, sections, batch_rows, pairs_per_sample, with_signals
):
    random, (zone, day) = np.random.default_rng(seed), place
    start = int(datetime(day.year, day.month, day.day, tzinfo=ZoneInfo(zone)).timestamp()) * 10**6
    series = {name: random_series(random, start, LENGTHS[grain]) for name in ("a", "b", "ab")}
    options = {
        "rules": {key: rules for key, rules in EVERY_RULE.items() if key not in sections},
        "source": {"max_gap": f"{LENGTHS[grain] // 400 * random.choice([3, 40]) // MINUTE}m"},
        "partitions": {"start": str(day), "timezone": zone, "grain": grain},
        "limits": {"pairs_per_sample": pairs_per_sample},
        "signals": random_signals(random, LENGTHS[grain] // 400) if with_signals else None,
    }
    with tempfile.TemporaryDirectory() as folder:
        whole = Project(f"{folder}/whole", series, **options)
        span = Calendar(whole.config.partitions).overlapping(start, start + LENGTHS[grain])
        if with_signals:  # Held values go on past the last reading.
            span = range(span.start, max(span.stop, covered(Plan(whole.config)).stop))
        whole.compute(span)
        assert oracle.actual(whole) == oracle.expected(whole.config, series)

        shuffled = Project(f"{folder}/shuffled", compute={"batch_rows": batch_rows}, **options)
        rows = frame(series).sample(fraction=1, shuffle=True, seed=seed)
        shuffled.execute("CREATE TABLE readings AS FROM incoming", rows)
        cuts = sorted({span.start, span.stop, *random.choice(span, 3).tolist()})
        groups = [range(*pair) for pair in pairwise(cuts)]
        groups.append(range(again := int(random.choice(span)), again + 1))
        shuffled.compute(*(groups[k] for k in random.permutation(len(groups))))
        assert shuffled.tables() == whole.tables()

        # A loader takes rows out, spoils others, and puts all back, while more runs read.
        shuffled.execute("CREATE TABLE original AS FROM readings")
        restore = "CREATE OR REPLACE TABLE readings AS FROM original;"

        def load(reads):
            if reads >= 3:  # A run gives up on a source that loses rows under every read.
                return
            first = start + random.integers(LENGTHS[grain])
            some = f"epoch_us(ts) BETWEEN {first} AND {first + LENGTHS[grain] // 9}"
            changes = [
                f"DELETE FROM readings WHERE {some}",
                f"UPDATE readings SET value = value + 2 WHERE {some} AND tag != 'b'",
                restore,
            ]
            with connect(shuffled.database, write=True) as connection:
                connection.execute(random.choice(changes))

        with before_each_read(load):
            again = (groups[k] for k in random.permutation(len(groups))[:2])
            shuffled.compute(*again, accept_loss=True)
        shuffled.execute(restore)
        shuffled.catch_up()
        assert shuffled.tables() == whole.tables()

        # One series gets a signal of its own, and loses it again.
        edit = {"capped": {"series": [str(random.choice(list(series)))], "valid_max": 99}}
        for signals in ((options["signals"] or {}) | edit, options["signals"]):
            shuffled.configure(signals=signals)
            shuffled.catch_up()
        assert shuffled.tables() == whole.tables()

        # Rows come by the night, and the source purges the oldest, also inside a partition.
        purging = Project(f"{folder}/purging", compute={"batch_rows": batch_rows}, **options)
        purging.execute("CREATE TABLE original AS FROM incoming", rows)
        for kept in nights(random, purging.config, series):
            purging.execute(f"CREATE OR REPLACE TABLE readings AS FROM original WHERE {kept}")
            purging.catch_up()
        purging.compute(span)
        # A purge that takes only unusable readings from a partition is seen as a correction.
        usable = "SELECT series, partition_start, samples, gaps FROM ssd.data_quality WHERE samples"
        assert sorted(purging.rows(usable)) == sorted(whole.rows(usable))
        assert purging.tables(RESULTS[1:]) == whole.tables(RESULTS[1:])


def test_dagster_runs_of_single_days_in_any_order_equal_one_range(tmp_path):
    series = plant(days=4)
    project = Project(tmp_path, series, EVERY_RULE)
    for day in (3, 1, 4, 2, 3):
        project.run_days(day)
    assert project.tables() == project.fresh()
    assert oracle.actual(project) == oracle.expected(project.config, series)
    assert all(project.tables().values())


def test_long_plateaus_slow_ramps_and_daily_samples_are_whole(tmp_path):
    hours, days = MARCH + HOUR * np.arange(366 * 24), MARCH + DAY * np.arange(366) + 12 * HOUR
    noise = np.random.default_rng(1).normal(0, 0.02, hours.size)
    series = {
        "flat for a year": (hours, np.full(hours.size, 7.0)),
        "plateau of weeks": (hours, 10.0 * (np.arange(hours.size) // 1000) + noise),
        "slow ramp": (hours, np.arange(hours.size) / 256),
        "daily": (days, 5.0 * (np.arange(366) >= 200) + noise[:366]),
    }
    rules = {
        "steady": {"flat": {"max_range": 1, "min_length": "3d"}},
        "events": {"jump": {"within": "2d", "change": 4}},
        "breakouts": {"trend": {"series": ["daily", "flat*"]}},
    }
    project = Project(tmp_path, series, rules, source={"max_gap": "25h"})
    project.compute(range(201, 366), range(0, 199), range(200, 201), range(199, 200))
    assert oracle.actual(project) == oracle.expected(project.config, series)
    query = "SELECT samples, mean, std FROM ssd.steady_segments WHERE series = 'flat for a year'"
    assert project.rows(query) == [(hours.size, 7.0, 0.0)]
    assert project.rows("SELECT series, epoch_us(time) FROM ssd.breakouts") == [
        ("daily", days[200])
    ]


@pytest.mark.parametrize("minutes", [-1, 0, 1])
def test_a_break_near_midnight_is_reported_once(tmp_path, minutes):
    times = MARCH + MINUTE * np.arange(4 * 1440)
    moment = MARCH + 2 * DAY + minutes * MINUTE
    values = 6.0 * (times >= moment) + np.random.default_rng(2).normal(0, 0.5, times.size)
    project = Project(tmp_path, {"a": (times, values)}, {"breakouts": {"trend": {"min_size": 30}}})
    project.compute(*(range(day, day + 1) for day in (2, 0, 3, 1)))
    [(time, shift)] = project.rows("SELECT epoch_us(time), level_shift FROM ssd.breakouts")
    assert (time, shift) == (moment, pytest.approx(6, abs=0.2))
    assert project.rows("SELECT sum(samples) FROM ssd.trend_segments") == [(times.size,)]


def test_figures_of_segments_that_cross_partitions(tmp_path):
    times = MARCH + 10 * MINUTE * np.arange(432)
    values = 1e9 + np.arange(432) / 1000 + np.random.default_rng(3).normal(0, 0.01, 432)
    rules = {
        "steady": {"flat": {"max_range": 1, "min_length": 3}},
        "ramps": {"line": {"min_length": 3, "max_residual": 1}},
        "breakouts": {"trend": {}},
    }
    project = Project(tmp_path, {"a": (times, values)}, rules)
    project.compute(range(3))
    [figures] = project.rows(
        "SELECT mean - 1e9, min - 1e9, max - 1e9, std FROM ssd.steady_segments"
    )
    x = values - 1e9
    assert figures == pytest.approx((x.mean(), x.min(), x.max(), x.std(ddof=1)), abs=1e-6)
    slope, first = np.polyfit((times - MARCH) / 1e6, x, 1)
    for table in ("ramp_segments", "trend_segments"):
        [line] = project.rows(f"SELECT slope, start_value - 1e9 FROM ssd.{table}")
        assert line == (pytest.approx(slope, rel=1e-4), pytest.approx(first, abs=1e-5))


@pytest.mark.parametrize(("zone", "day"), PLACES)
@pytest.mark.parametrize("grain", ["daily", "hourly"])
def test_wall_clock_columns_are_read_as_duckdb_casts_them(tmp_path, zone, day, grain):
    partitions = {"start": str(day), "timezone": zone, "grain": grain}
    project = Project(tmp_path, rules={}, partitions=partitions, source={"max_gap": "2h"})
    project.execute(
        f"""CREATE TABLE readings AS SELECT TIMESTAMP '{day} 00:00' + to_minutes(20 * i) AS ts,
                'a' AS tag, i::DOUBLE AS value FROM range(5 * 72) AS steps(i)"""
    )
    project.ssd("run")
    local = f"timezone('{zone}', ts)"
    by_day = "SELECT timezone(?, {})::DATE, {} FROM {} GROUP BY 1 ORDER BY 1"
    assert project.rows(
        by_day.format("partition_start", "sum(samples), sum(duplicates)", "ssd.data_quality"), zone
    ) == project.rows(
        by_day.format(
            local, f"count(DISTINCT {local}), count(*) - count(DISTINCT {local})", "readings"
        ),
        zone,
    )
    assert project.ssd("run").startswith("Up to date")


def test_the_machines_time_zone_changes_nothing(tmp_path):
    project = Project(tmp_path, partitions={"timezone": "Europe/Oslo"})
    rows = frame(plant(days=3)).with_columns(pl.col("ts").dt.replace_time_zone(None))
    project.execute("CREATE TABLE readings AS FROM incoming", rows)
    process = project.spawn("run", env=os.environ | {"TZ": "Pacific/Kiritimati"})
    assert process.wait() == 0, process.stdout.read()
    assert project.tables() == project.fresh()


def test_running_empty_partitions_changes_no_row(tmp_path):
    project = Project(tmp_path, plant(days=1), EVERY_RULE, source={"max_gap": "2d"})
    project.compute(range(1))
    before = project.tables()
    project.compute(range(1, 5))
    assert project.tables() == before
