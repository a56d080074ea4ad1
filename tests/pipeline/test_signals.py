"""Counters, angles, held values, invalid readings and gates."""

import os
import re
import subprocess
import sys
import tempfile
from datetime import UTC, datetime
from itertools import pairwise

import numpy as np
import polars as pl
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from ssd_dagster import SsdError, Warehouse, load_index
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._dagster import outcomes
from ssd_dagster._dagster.checks import run_checks
from ssd_dagster._dagster.specs import Graph
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._fields import matcher
from ssd_dagster._report import contents
from ssd_dagster._source import EXCLUDED, INVALID, KEPT, Scope, open_source
from ssd_dagster._source.signals import look_back
from ssd_dagster._warehouse.reading import open_results
from tests.brute import signals as brute
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project, frame

SECOND = 10**6
FLAT = {"steady": {"flat": {"max_range": 1, "min_length": "1h"}}}
CALM = {"max_range": 1, "min_length": "30m"}
MINUTES = MARCH + MINUTE * np.arange(3 * 1440)


def random_signals(random, step):
    """Entries for the series a, b and ab, which are sampled about every ``step``."""

    def steps(count):
        return f"{count * step // SECOND}s"

    def shape():
        held = {"hold": steps(int(random.choice([2, 70]))), "every": steps(random.choice([1, 2]))}
        kinds = [
            {},
            {"counter": True},
            {"counter": True, "rollover": 8, "per": steps(1)},
            {"angle": 8},
            {"angle": 4, "angle_min": -2},
        ]
        return random.choice(kinds) | (held if random.random() < 0.5 else {})

    def gate():
        steady = {"steady": {"max_range": 0.75, "min_length": steps(3)}}
        condition = random.choice([{"above": -1}, {"above": -4, "below": 3}, steady, steady])
        settle = {"settle": steps(2)} if random.random() < 0.5 else {}
        return {"only_while": {"series": str(random.choice(["a", "b"]))} | condition | settle}

    entries = {name: {"series": [name]} | shape() for name in ("a", "b", "ab")}
    if random.random() < 0.7:
        entries["all"] = {"valid_max": 9, "invalid": [0, 1.5]}
    else:
        del entries["b"]
    entries["some"] = {"series": ["a*"], "valid_min": -8, "valid_max": 12}
    entries |= {
        f"gate {glob}": {"series": [glob]} | gate()
        for glob in ("?b", "*b")
        if random.random() < 0.6
    }
    gaps = {
        f"gap {glob}": {"series": [glob], "max_gap": steps(random.choice([2, 25, 90]))}
        for glob in ("a", "b", "a?")
        if random.random() < 0.6
    }
    return gaps if gaps and random.random() < 0.15 else entries | gaps


def uneven(random):
    """Two days of plateaus and walks, with silences, duplicates, nulls and infinities."""
    steps = random.choice([0, 5, 10, 10, 10, 11, 20, 200], 250, p=[0.1, *[0.89 / 6] * 6, 0.01])
    values = np.cumsum(random.choice([0, 0, 0, 0, 0.25, 0.25, -0.25, 1, -1.5], 250))
    values = (values + 10) % 24 - 10
    flaws = random.choice([0, 1, 2], 250, p=[0.94, 0.03, 0.03])
    return MARCH + MINUTE * np.cumsum(steps), [
        (v, None, np.inf)[f] for v, f in zip(values.tolist(), flaws, strict=True)
    ]


def by_series(rows):
    rows = rows.sort("series", "time")
    return {
        n: (own["time"].to_list(), own["value"].to_list()) for (n,), own in rows.group_by("series")
    }


@settings(max_examples=int(os.environ.get("SSD_ORDER_EXAMPLES", 3)), phases=[Phase.generate])
@given(seed=st.integers(0, 10**6))
def test_views_runs_and_estimates_see_what_the_definition_gives(seed):
    random = np.random.default_rng(seed)
    series = {name: uneven(random) for name in ("a", "b", "ab", "c")}
    signals = random_signals(random, 10 * MINUTE)
    with tempfile.TemporaryDirectory() as folder:
        source = {"table": None, "parquet": "rows", "max_gap": "25m"}
        config = Project(folder, None, {}, signals=signals, source=source).config
        frame(series).sample(fraction=1, shuffle=True, seed=seed).write_parquet(f"{folder}/rows")
        expected, counts = brute.derive(config, series)
        expected = {n: (t, pytest.approx(x)) for n, (t, x) in expected.items() if t}
        sampled = {(name, time) for name, (times, _) in expected.items() for time in times}
        edges = [MARCH, *sorted(MARCH + MINUTE * random.choice(3000, 2, False)), MARCH + 9 * DAY]
        with open_source(config) as source:
            view = source.samples_view(Calendar(config.partitions))
            query = f"SELECT series, epoch_us(time) AS time, value FROM ({view})"
            assert by_series(source.connection.sql(query).pl()) == expected
            usable = source.connection.sql(source.usable_rows()).pl()
            assert set(usable["series", "time"].rows()) == sampled
            whole = source.read(edges[0], edges[-1], Scope())
            parts = [
                source.read(*span, scope)
                for span in pairwise(edges)
                for scope in (Scope(high="ab"), Scope(low="ab"))
            ]
    assert pl.concat(parts).sort(pl.all()).equals(whole.sort(pl.all()))
    if "status" not in whole.columns:  # The signals are only gaps.
        whole = whole.with_columns(status=KEPT, copies=1)
    kept = whole.filter(pl.col("value").is_finite(), status=KEPT)
    assert set(kept["series", "time"].rows()) == sampled
    reasons = {INVALID: "invalid", EXCLUDED: "excluded"}
    dropped = (
        whole.filter(pl.col("status") != KEPT).group_by("series", "status").agg(pl.sum("copies"))
    )
    assert {(name, reasons[status]): n for name, status, n in dropped.rows()} == counts


def test_globs_mean_in_sql_what_they_mean_in_rules(tmp_path):
    names = ["a", "a\nb", "Flow [m3/h]", "Flow m", "é.x", "[", "]", "it's", "a\\b", "^", "b-"]
    globs = [
        "a*",
        "?.x",
        "Flow [m3/h]",
        "[!a-c]",
        "[]]",
        "[",
        "[z-a]",
        "*'s",
        "a\\?",
        "[^]",
        "?[-]",
    ]
    signals = {str(k): {"series": [glob], "invalid": k} for k, glob in enumerate(globs)}
    rows = frame({name: (MINUTES[: len(globs)], np.arange(len(globs))) for name in names})
    rows.write_parquet(tmp_path / "rows")
    project = Project(tmp_path, signals=signals, source={"table": None, "parquet": "rows"})
    with open_source(project.config) as source:
        dropped = source.read(MARCH, MARCH + DAY, Scope()).filter(status=INVALID)
    assert {
        (name, globs[(time - MARCH) // MINUTE]) for name, time in dropped["series", "time"].rows()
    } == {(name, glob) for name in names for glob in globs if matcher((glob,))(name)}


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """Three days, in which a total, a heading and a wind vane change once, on the second noon."""
    random, after = np.random.default_rng(0), np.arange(MINUTES.size) >= 2160
    total = random.poisson(np.where(after, 80, 50)).cumsum()
    series = {
        "total": (
            MINUTES,
            np.where(np.arange(total.size) < 4000, total, total - total[4000]) % 65536,
        ),
        "heading": (MINUTES, (355 + 40 * after + 8 * random.normal(size=after.size)) % 360),
        "north": (MINUTES, (np.where(after, 0.3, -0.3) + 20 * (MINUTES % DAY < 6 * HOUR)) % 360),
        "wind": (MINUTES, (7 + np.cumsum(0.5 * after)) % 360),
        "load": (MINUTES + SECOND, np.ones(MINUTES.size)),
        "valve": (MARCH + 450 * MINUTE * np.arange(6), [10, 30, 20, 40, 10, 50]),
    }
    signals = {
        "totals": {"series": "total", "counter": True, "per": "1m"},
        "angles": {"series": ["heading", "wind", "north"], "angle": 360},
        "valves": {"series": "v*", "hold": "8h"},
        "calm": {"series": "load", "only_while": {"series": "north", "steady": CALM}},
    }
    rules = {
        "steady": {
            "flat": {"series": ["valve", "north"], "max_range": 1, "min_length": "1h"},
            "course": {"series": "heading", "max_range": 65, "min_length": "12h"},
        },
        "ramps": {"veering": {"series": "wind", "min_length": "6h", "max_residual": 0.1}},
        "events": {
            "jump": {
                "series": ["total", "heading", "wind"],
                "within": "5m",
                "change": 90,
                "direction": "both",
            }
        },
        "breakouts": {"trend": {"series": ["total", "heading"], "min_size": 30}},
    }
    folder, source = tmp_path_factory.mktemp("signals"), {"max_gap": "5m"}
    project = Project(folder, series, rules, signals=signals, source=source)
    project.compute(range(2, 3), range(2))
    return project


def test_rollovers_resets_and_north_are_no_moves(plant):
    assert plant.rows("FROM ssd.events") == []
    noon = pytest.approx(MINUTES[2160], abs=5 * MINUTE)
    assert plant.rows(
        "SELECT series, epoch_us(time), level_shift FROM ssd.breakouts ORDER BY 1"
    ) == [
        ("heading", noon, pytest.approx(40, abs=3)),
        ("total", noon, pytest.approx(30, abs=3)),
    ]
    query = "SELECT sum(excluded), sum(gaps) FROM ssd.data_quality WHERE series = 'total'"
    assert plant.rows(query) == [(5, 0)]  # The first reading, three rollovers and a reset.
    assert load_index(plant.path, "wind", "fall").count("1h", 1) == 0


def test_levels_of_an_angle_read_as_angles(plant):
    query = """SELECT mean, min < mean AND mean < max FROM ssd.steady_segments
               WHERE series = 'heading' ORDER BY start_time"""
    assert plant.rows(query) == [
        (pytest.approx(355, abs=1), True),
        (pytest.approx(35, abs=1), True),
    ]
    query = "SELECT slope * 60, samples, start_value, end_value FROM ssd.ramp_segments"
    [*_, (slope, samples, first, last)] = plant.rows(f"{query} ORDER BY start_time")
    assert samples > 2100  # Three times round.
    assert (slope, first, last) == pytest.approx((0.5, 1087.5 - 0.5 * samples, 7))
    query = "SELECT value FROM ssd.operating_points WHERE series = 'north' ORDER BY point"
    levels = [(value + 180) % 360 - 180 for (value,) in plant.rows(query)]
    assert {round(level / 20) for level in levels} == {0, 1}
    assert plant.rows(
        """SELECT max(least(abs(mean - value), 360 - abs(mean - value))) < 1
           FROM ssd.steady_segments NATURAL JOIN ssd.steady_points
           JOIN ssd.operating_points USING (rule, series, point) WHERE series = 'north'"""
    ) == [(True,)]


def test_a_value_logged_on_change_gives_its_plateaus(plant):
    query = """SELECT mean, epoch(end_time - start_time) / 60 FROM ssd.steady_segments
               WHERE series = 'valve' ORDER BY start_time"""
    assert plant.rows(query) == [*((level, 449) for level in (10, 30, 20, 40, 10)), (50, 480)]


def test_the_view_and_the_report_show_what_detectors_saw(plant):
    assert plant.rows("SELECT series, count(*) FROM ssd.samples GROUP BY 1 ORDER BY 1") == (
        plant.rows("SELECT series, sum(samples) FROM ssd.data_quality GROUP BY 1 ORDER BY 1")
    )
    assert plant.rows("SELECT max(value) FROM ssd.samples WHERE series = 'wind'") == [(1087,)]
    [wind] = contents.read(plant.config, None, None, ("wind",)).series
    assert wind.samples["value"].max() == 1087
    assert wind.findings["ramps"]["end_value"].max() == pytest.approx(1087)
    warehouse = Warehouse(settings=plant.config.model_dump_json())
    raw = warehouse.read(datetime(2024, 3, 1, tzinfo=UTC), datetime(2024, 3, 9, tzinfo=UTC))
    assert (raw.columns, len(raw)) == (["series", "time", "value"], 5 * MINUTES.size + 6)


def test_a_steady_gate_opens_after_its_length(plant):
    """Its series moves at midnight and at six, and crosses north at the second noon."""
    query = """SELECT start_time::TIMESTAMP::TIME::VARCHAR, end_time::TIMESTAMP::TIME::VARCHAR
               FROM ssd.stretches WHERE series = 'load' ORDER BY start_time"""
    assert plant.rows(query) == [("00:30:01", "05:59:01"), ("06:30:01", "23:59:01")] * 3


def test_results_pass_their_checks_and_have_previews(plant):
    plan, tables = Plan(plant.config), ["steady_segments", "ramp_segments", "trend_segments"]
    graph, times = Graph(plan.config), (MARCH, MARCH + 3 * DAY)
    with open_results(plan.config) as connection:
        assert not any(each.trouble for each in run_checks(connection, graph, tables, times))
    for own in outcomes.gather(graph, plan, dict.fromkeys(tables, range(3))).partitions.values():
        assert any("preview" in each.metadata for each in own.values())


@pytest.mark.skipif("SSD_DUCKDB_1_5" not in os.environ, reason="`make test` sets SSD_DUCKDB_1_5")
def test_a_duckdb_1_5_client_reads_the_same_samples(plant):
    query = "SELECT series, count(*), max(value) FROM ssd.samples GROUP BY 1 ORDER BY 1"
    script = (
        "import duckdb, sys; print(duckdb.connect(sys.argv[1], True).sql(sys.argv[2]).fetchall())"
    )
    old = os.environ | {"PYTHONPATH": os.environ["SSD_DUCKDB_1_5"]}
    command = [sys.executable, "-c", script, plant.database, query]
    assert subprocess.check_output(command, env=old, text=True).strip() == str(plant.rows(query))


def stale_days(project, days=9):
    plan = Plan(project.config)
    plan.look_at(range(days))
    return [day + 1 for day in range(days) if plan.problems(day)]


def test_a_held_value_crosses_empty_partitions_and_late_data_reaches_no_further(tmp_path):
    series = {"valve": ([MARCH + HOUR, MARCH + 4 * DAY], [1, 2])}
    project = Project(tmp_path, series, FLAT, signals={"all": {"hold": "60h", "every": "1h"}})
    project.compute(range(2, 9), range(2))
    query = "SELECT mean, samples FROM ssd.steady_segments ORDER BY start_time"
    assert project.rows(query) == [(1, 61), (2, 61)]
    project.execute("UPDATE readings SET value = 3 WHERE value = 1")
    assert stale_days(project) == [1, 2, 3]
    project.configure(signals={"renamed": {"hold": "60h", "every": "1h"}})
    assert stale_days(project) == [1, 2, 3]
    project.configure(signals={"all": {"hold": "60h", "every": "1h", "invalid": -1}})
    assert len(stale_days(project)) == 9


def test_a_gate_in_another_shard_and_late_data_in_it(tmp_path):
    tens = MINUTES[::10]
    running = (tens % DAY >= 6 * HOUR) & (tens < MARCH + 2 * DAY)
    series = {"flow": (tens + 7 * SECOND, 9.0 * running), "temperature": (tens, 80.0 * running)}
    gate = {"series": "flow", "above": 5, "settle": "30m"}
    signals = {"running": {"series": "temperature", "only_while": gate}}
    project = Project(tmp_path, series, FLAT, signals=signals, compute={"batch_rows": 200})
    project.compute(range(3))
    query = """SELECT day(partition_start), samples, excluded, gaps FROM ssd.data_quality
               WHERE series = 'temperature' ORDER BY 1"""
    # From 06:40, and at midnight, which is 7 s before the flow is known to have stopped.
    assert project.rows(query) == [(1, 104, 40, 0), (2, 105, 39, 0), (3, 1, 143, 0)]
    project.execute("UPDATE readings SET value = 0 WHERE ts = '2024-03-01 12:00:07'")
    assert stale_days(project, 3) == [1]
    project.execute("UPDATE readings SET value = 0 WHERE ts = '2024-03-01 23:40:07'")
    assert stale_days(project, 3) == [1, 2]


def test_each_series_is_derived_with_its_own_gap(tmp_path):
    """All are read hourly, but only those called slow may be silent for so long."""
    hours, rising = MINUTES[:600:60], np.arange(10)
    series = {"load": (MINUTES[:540], np.ones(540)), "other load": (MINUTES[:540], np.ones(540))}
    for pace in ("slow", "fast"):
        series |= {
            f"{pace} total": (hours, 3600 * rising),
            f"{pace} vane": (hours, 100 * rising % 360),
        }
    signals = {
        "slow": {"series": "slow *", "max_gap": "2h"},
        "totals": {"series": "* total", "counter": True},
        "vanes": {"series": "* vane", "angle": 360},
        "on": {"series": "load", "only_while": {"series": "slow vane", "above": -1}},
        "on too": {"series": "other load", "only_while": {"series": "fast vane", "above": -1}},
        "setting": {"series": "slow setting", "hold": "3h", "every": "1h"},
        "valve": {"series": "valve", "hold": "1m", "max_gap": "10s"},
    }
    series |= {"slow setting": (hours[:1], [5]), "valve": (hours[:1], [5])}
    project = Project(tmp_path, series, {}, signals=signals, source={"max_gap": "5m"})
    with open_source(project.config) as source:
        query = f"SELECT series, count(*), max(value) FROM ({source.samples(MARCH, MARCH + DAY)})"
        found = {
            name: tuple(own)
            for name, *own in source.connection.sql(f"{query} GROUP BY 1").fetchall()
        }
        later = source.read(hours[5] - MINUTE, hours[5] + 1, Scope(names=("load", "slow total")))
    assert found == {
        "slow total": (9, 1),
        "slow vane": (10, 900),
        "fast vane": (10, 340),
        "load": (540, 1),
        "other load": (9 * 6, 1),
        "slow setting": (4, 5),
        "valve": (7, 5),
    }
    assert later["value"].to_list() == [1, 1, 1]


def test_a_steady_gate_stays_open_while_a_signed_angle_crosses_its_seam(tmp_path):
    times = MINUTES[:60]
    series = {"yaw": (times, np.tile([179.9, -179.9], 30)), "load": (times, np.ones(60))}
    signals = {
        "yaw": {"series": "yaw", "angle": 360, "angle_min": -180},
        "calm": {"series": "load", "only_while": {"series": "yaw", "steady": CALM}},
    }
    with open_source(Project(tmp_path, series, {}, signals=signals).config) as source:
        rows = source.read(MARCH, MARCH + DAY, Scope(names=("load",)))
    assert len(rows.filter(status=KEPT)) == 30


def test_a_run_looks_back_only_by_the_gaps_of_counters_and_gates(tmp_path):
    signals = {
        "total": {"series": "total", "counter": True, "max_gap": "3h"},
        "lab": {"series": "lab", "max_gap": "30d"},
    }
    assert look_back(Project(tmp_path, signals=signals).config) == 3 * HOUR


def test_signals_that_are_only_gaps_leave_the_rows_as_they_are(tmp_path):
    project = Project(tmp_path, {"a": (MINUTES[:9], np.arange(9))}, {})

    def read():
        with open_source(project.config) as source:
            view = source.samples_view(Calendar(project.config.partitions))
            return view, source.read(MARCH, MARCH + DAY, Scope()).sort("time").rows()

    plain = read()
    project.configure(signals={"slow": {"series": "a", "max_gap": "1d"}})
    assert read() == plain


def test_invalid_readings_are_counted_and_idle_entries_named(tmp_path):
    signals = {
        "probes": {"valid_min": -1000, "valid_max": 100, "invalid": [-9999, -999.9]},
        "typo": {"series": "A"},
        "shut": {"series": "b", "only_while": {"series": "pump", "above": 0}},
        "held": {"hold": "3m"},
    }
    series = {"a": (MINUTES[:5], [1, -999.9, 100.5, 100, -9999]), "b": (MINUTES[:1], [1])}
    project = Project(tmp_path, series, {}, signals=signals)
    project.execute("ALTER TABLE readings ALTER value TYPE FLOAT")
    output = project.ssd("run")
    assert "Data quality: invalid 3, in 'a'" in output
    assert "not read" not in output
    assert re.findall(r"Rule (\S+) has no", output) == ["signals.shut.only_while", "signals.typo"]
    assert project.rows("SELECT series, value FROM ssd.samples ORDER BY time") == [
        ("a", 1),
        ("a", 100),
    ]


def test_duplicates_of_a_derived_series_are_counted_or_refused(tmp_path):
    series = {"a": (MINUTES[[0, 1, 1]], [0, 359, 3])}
    rules = {"steady": {"flat": {"max_range": 5, "min_length": 2}}}
    project = Project(tmp_path, series, rules, signals={"all": {"angle": 360}})
    project.compute(range(1))
    query = "SELECT max, duplicates FROM ssd.steady_segments, ssd.data_quality"
    assert project.rows(query) == [(1, 1)]
    project.configure(source={"duplicates": "error"})
    with pytest.raises(SsdError, match="more than one value at 2024-03-01 00:01"):
        project.compute(range(1))


@pytest.mark.parametrize(
    ("signals", "message"),
    [
        ({"x": {"counter": True, "angle": 360}}, "both a counter and an angle"),
        ({"x": {"rollover": 256}}, "`rollover` goes with `counter`"),
        ({"x": {"valid_min": 2, "valid_max": 1}}, "no reading is valid"),
        ({"x": {"hold": "1d", "every": "2h"}}, "longer than source.max_gap"),
        ({"x": {"hold": "1d", "every": "9m", "max_gap": "5m"}}, "longer than signals.x.max_gap"),
        (
            {"x": {"hold": "1d", "every": "9m"}, "y": {"series": "a", "max_gap": "5m"}},
            "x.every is longer than signals.y.max_gap",
        ),
        ({"x": {"hold": "1d"}, "y": {"series": "a", "max_gap": "1ms"}}, "over 1,000,000 times"),
        ({"x": {"max_gap": "1h"}, "y": {"series": "a", "max_gap": "2h"}}, "on the series 'a'"),
        ({"x": {"hold": "1d", "every": "1ms"}}, "over 1,000,000 times"),
        ({"x": {"only_while": {"series": "a"}}}, "give `above`, `below` or `steady`"),
        ({"x": {"only_while": {"series": "a", "above": 2, "below": 1}}}, "both above 2 and"),
        ({"x": {"hold": "1h"}, "y": {"series": "a", "hold": "2h"}}, "x.hold and signals.y.hold"),
        ({"x": {"valid_min": 2}, "y": {"series": "a", "valid_max": 1}}, "on the series 'a'"),
    ],
)
def test_settings_that_make_no_sense_are_refused(tmp_path, signals, message):
    with pytest.raises(SsdError, match=message):
        Project(tmp_path, signals=signals).config  # noqa: B018


def test_globs_that_contradict_each_other_stop_the_run(tmp_path):
    signals = {"x": {"series": "a*", "counter": True}, "y": {"series": "*b", "angle": 360}}
    project = Project(tmp_path, {"ab": (MINUTES[:3], [1, 2, 3])}, {}, signals=signals)
    with pytest.raises(SsdError, match=r"x\.counter and signals\.y\.angle contradict .* 'ab'"):
        project.compute(range(1))
