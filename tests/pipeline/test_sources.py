"""Where readings may lie, what they may be called, and what is counted about them."""

import csv
import io
import re

import numpy as np
import polars as pl
import pytest

from tests.pipeline import oracle
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, RULES, Project, frame, plant
from tests.pipeline.test_order import EVERY_RULE


def test_a_wide_table_gives_what_the_long_one_gives(project, tmp_path):
    source = {"series": None, "value": None, "values": ["a", "b"]}
    wide = Project(tmp_path / "wide", source=source, compute={"batch_rows": 200})
    wide.execute("CREATE TABLE readings AS FROM incoming", frame(plant()).pivot("tag", index="ts"))
    wide.ssd("run")
    assert wide.tables() == project.tables()


def test_another_duckdb_file_is_read_and_never_written(project, tmp_path):
    other = Project(tmp_path / "other", source={"database": "raw.duckdb", "table": "landing.rows"})
    raw = other.folder / "raw.duckdb"
    other.execute(
        "CREATE SCHEMA landing; CREATE TABLE landing.rows AS FROM incoming", frame(plant()), raw
    )
    before = raw.read_bytes()
    other.ssd("run")
    assert other.tables() == project.tables()
    assert other.ssd("sql", "SELECT count(*) AS n FROM ssd.samples") == "n\n1728\n"
    assert raw.read_bytes() == before


@pytest.mark.parametrize("pattern", ["it's [here]", "it*/*.parquet"])
def test_parquet_files_are_a_source_and_a_new_one_is_noticed(project, tmp_path, pattern):
    files = Project(tmp_path / "files", source={"table": None, "parquet": pattern})
    (folder := files.folder / "it's [here]").mkdir()
    for name, rows in frame(plant()).group_by("tag"):
        rows.write_parquet(folder / f"{name[0]}.parquet", mkdir=True)
        files.ssd("run")
    assert files.tables() == project.tables()


def test_hostile_names_stay_text(tmp_path):
    names = [
        "x'); DROP TABLE r; --",
        '"; select',
        "Flow [m3/h]",
        "温度 ü",
        "=1+1",
        "007",
        "a\nb",
        "",
    ]
    rule = 'it\'s "on"; {0} $1 ?'
    rules = {section: {rule: next(iter(RULES[section].values()))} for section in RULES}
    rules["steady"]["order"] = {
        "joint": True,
        "series": names[:2],
        "max_range": 1,
        "min_length": "1h",
    }
    rules["unstable"] = {rule: {"series": ["Flow [m3/h]", "007"]}}
    source = {"table": 'my.table "x"', "time": "order by", "series": "value", "value": "it's.größe"}
    folder = tmp_path / "it's a folder"
    options = {"compute": {"batch_rows": 400}, "publish": "out's.duckdb", "name": "select"}
    project = Project(folder, None, rules, source=source, **options)
    series = plant(days=2, names=names)
    project.execute(
        '''CREATE TABLE "my.table ""x""" AS
           SELECT ts AS "order by", tag AS value, incoming.value AS "it's.größe" FROM incoming''',
        frame(series),
    )
    project.ssd("run")
    assert oracle.actual(project) == oracle.expected(project.config, series)
    assert project.rows('FROM "select".event_beginnings(?, INTERVAL 30 MINUTE, 4)', names[0])
    assert project.rows('FROM "select".event_aftermath WHERE rule = ?', rule)
    printed = project.ssd("sql", 'SELECT DISTINCT series FROM "select".data_quality')
    assert {row[0] for row in csv.reader(io.StringIO(printed))} == {
        "series",
        *(name.replace("=", "'=") for name in names),
    }


def test_numeric_and_null_series_names_and_a_single_series(tmp_path):
    project = Project(tmp_path, rules={})
    project.execute(
        """CREATE TABLE readings AS SELECT TIMESTAMP '2024-03-01' AS ts, tag, 1.5::DECIMAL AS value
           FROM (VALUES (7), (NULL)) AS tags(tag)"""
    )
    project.ssd("run")
    assert project.rows("SELECT series FROM ssd.data_quality ORDER BY 1") == [
        ("(no name)",),
        ("7",),
    ]
    project.configure(source={"series": None})
    project.ssd("run")
    assert project.rows("SELECT series, duplicates FROM ssd.data_quality") == [("value", 1)]


@pytest.fixture
def flawed(tmp_path):
    minutes = np.array([0, 1, 1, 1, 2, 3, 4, 5, 200, 201, 3 * 1440])
    values = [1.0, 2.0, 6.0, 1.0, None, np.nan, -np.inf, 1.0, 1.0, 1.0, 1.0]
    series = {"a": (MARCH + MINUTE * minutes, values), "dead": ([MARCH], [None])}
    return Project(tmp_path, series, {"steady": {"flat": {"max_range": 9, "min_length": 3}}})


def test_data_quality_counts_each_kind_of_flaw(flawed):
    assert "nulls 2, non_finite 2, duplicates 2, gaps 2, in 'a', 'dead'" in flawed.ssd("run")
    assert flawed.rows(
        """SELECT * REPLACE (day(partition_start) AS partition_start)
           FROM ssd.data_quality ORDER BY ALL"""
    ) == [
        ("a", 1, 5, 1, 2, 2, 1, 0, 0),
        ("a", 4, 1, 0, 0, 0, 1, 0, 0),
        ("dead", 1, 0, 1, 0, 0, 0, 0, 0),
    ]


@pytest.mark.parametrize(("merge", "value"), [("mean", 3), ("min", 1), ("max", 6)])
def test_duplicates_are_merged_as_configured(flawed, merge, value):
    flawed.configure(source={"duplicates": merge})
    flawed.compute(range(1))
    assert flawed.rows("SELECT samples, max FROM ssd.steady_segments") == [(3, value)]
    assert flawed.rows("SELECT max(value) FROM ssd.samples") == [(value,)]


def test_duplicates_may_be_an_error(flawed):
    flawed.configure(source={"duplicates": "error"})
    assert "'a' has more than one value at 2024-03-01 00:01" in flawed.ssd("run", fails=True)


def test_a_day_with_no_data_succeeds_with_no_rows(tmp_path):
    project = Project(tmp_path, plant(days=1))
    project.run_days(20)
    assert not any(project.tables().values())
    assert project.rows("FROM ssd.daily_summary") == project.rows("FROM ssd.event_aftermath") == []


def test_the_daily_summary_follows_local_days(tmp_path):
    start = MARCH + 29 * DAY - HOUR  # 30 March in Oslo; the next day has 23 hours.
    times = np.arange(start, start + 48 * HOUR + 1, 10 * MINUTE)
    values = np.where(times < start + 36 * HOUR, 0.0, 10 + 2 * (np.arange(times.size) % 2))
    rules = {
        "steady": RULES["steady"] | {"again": RULES["steady"]["flat"]},
        "events": RULES["events"],
    }
    project = Project(
        tmp_path, {"a": (times, values)}, rules, partitions={"timezone": "Europe/Oslo"}
    )
    project.ssd("run")
    assert project.rows(
        "SELECT day(day), coverage, steady_share, events FROM ssd.daily_summary ORDER BY day"
    ) == [
        (30, 1, 1, 0),
        (31, 1, pytest.approx((12 - 1 / 6) / 23), 1),
        (1, pytest.approx(1 / 24), 0, 0),
    ]


def test_operating_points_are_shared_by_all_days(tmp_path):
    times = MARCH + 10 * MINUTE * np.arange(6 * 144)
    grade = np.arange(times.size) // 72 % 3
    noise = np.random.default_rng(0).normal(0, 0.05, (2, times.size))
    series = {
        "a": (times, np.take([10, 20, 30], grade) + noise[0]),
        "b": (times + MINUTE, np.take([5, 1, 5], grade) + noise[1]),
    }
    flat = RULES["steady"]["flat"]
    rules = {"steady": {"flat": flat, "both": flat | {"joint": True, "series": ["a", "b"]}}}
    project = Project(tmp_path, series, rules)
    project.compute(range(6))
    query = """SELECT rule, series, list(round(value) ORDER BY point)
               FROM ssd.operating_points GROUP BY ALL"""
    assert sorted(project.rows(query)) == [
        ("both", "a", [10, 20, 30]),
        ("both", "b", [5, 1, 5]),
        ("flat", "a", [10, 20, 30]),
        ("flat", "b", [1, 5]),
    ]
    query = """SELECT point FROM ssd.steady_points
               WHERE rule = 'both' AND series = 'b' ORDER BY start_time"""
    assert [point for (point,) in project.rows(query)] == [0, 1, 2] * 4


def read_shared(path):
    """A public CSV file as ``{series: (microseconds, values)}``."""
    rows = pl.read_csv(path, separator=";" if "skab" in str(path) else ",", try_parse_dates=True)
    rows = rows.rename({rows.select(pl.selectors.datetime()).columns[0]: "ts"})
    if "unit_id" in rows.columns:
        parts = {str(unit): part for (unit,), part in rows.group_by("unit_id")}
        return {
            name: (part["ts"].dt.epoch("us"), part["vibration"]) for name, part in parts.items()
        }
    return {name: (rows["ts"].dt.epoch("us"), rows[name]) for name in rows.drop("ts").columns}


@pytest.mark.parametrize(
    "name",
    [
        "hvac/data",
        "indsl/suct_pressure_barg",
        "nab/ambient_temperature_system_failure",
        "nab/ec2_disk_write_bytes_c0d644",
        "nab/ec2_request_latency_system_failure",
        "nab/machine_temperature_system_failure",
        "nab/rds_cpu_utilization_cc0c53",
        "skab/other_5",
        "skab/valve1_0",
    ],
)
def test_public_data_equals_the_brute_force_definitions(shared, tmp_path, name):
    series = read_shared(shared / "data" / f"{name}.csv")
    # The short files are moved to straddle a midnight.
    shift = -int(np.median(next(iter(series.values()))[0])) % DAY * name.startswith("skab")
    series = {key: (t.to_numpy() + shift, x.to_numpy()) for key, (t, x) in series.items()}
    times = next(iter(series.values()))[0]
    step = int(np.median(np.diff(times))) // 10**6
    rules = {"steady": {}, "events": {}}
    for key, (_, x) in series.items():
        spread = float(x.std()) or 1.0
        rules["steady"][key] = {
            "series": [key],
            "max_range": 1.5 * spread,
            "min_length": f"{8 * step}s",
        }
        rules["events"][key] = {
            "series": [key],
            "within": f"{12 * step}s",
            "change": spread / 2,
            "direction": "both",
        }
    start = np.datetime64(min(int(t.min()) for t, _ in series.values()), "us").astype(
        "datetime64[D]"
    )
    project = Project(
        tmp_path,
        series,
        rules,
        source={"max_gap": f"{6 * step}s"},
        partitions={"start": str(start)},
    )
    project.ssd("run")
    found = oracle.actual(project)
    assert found == oracle.expected(project.config, series, brute=True)
    assert any(start // DAY < end // DAY for _, _, start, end, _ in found["steady_segments"])
    assert found["events"]


def test_a_rule_that_matches_no_series_is_named(tmp_path):
    flat = RULES["steady"]["flat"]
    typos = {"one": flat | {"series": ["A"]}, "two": flat | {"series": ["a", "B"], "joint": True}}
    output = Project(tmp_path, plant(days=1), {"steady": typos | {"fine": flat}}).ssd("run")
    assert re.findall(r"Rule (\S+) has no series", output) == ["steady.one", "steady.two"]


def test_extreme_values_neither_stop_a_run_nor_touch_other_series(tmp_path):
    series = plant(days=2)
    times, calm = series["a"]
    largest = np.finfo(float).max
    series["marked"] = times, np.where(np.arange(times.size) % 70 < 20, largest, calm)
    series["swinging"] = times, np.where(np.arange(times.size) % 50 < 25, largest, -largest)
    series["tiny"] = times, calm * 1e-310
    project, plain = (
        Project(tmp_path / name, each, EVERY_RULE)
        for name, each in (("wild", series), ("plain", plant(days=2)))
    )
    project.ssd("run")
    project.ssd("report", "--out", str(tmp_path / "report.html"))
    plain.compute(range(2))
    ours = {t: [r for r in rows if {"a", "b"} & {*r[:2]}] for t, rows in project.tables().items()}
    assert ours == plain.tables()


@pytest.mark.parametrize(
    ("folder", "dropped"),
    [("tag=v2/value=3", []), ("ts=2024-03-02", []), ("tag=v2/ts=2024-03-02/tag={}", ["tag"])],
)
def test_a_folders_key_is_a_column_only_where_the_files_have_none(tmp_path, folder, dropped):
    series, rules = plant(days=2, names=("007", "a b")), {"steady": RULES["steady"]}
    files = Project(tmp_path, None, rules, source={"table": None, "parquet": "lake"})
    for (name,), rows in frame(series).group_by("tag"):
        path = tmp_path / "lake" / folder.format(name.replace(" ", "%20")) / f"{name}.parquet"
        rows.drop(dropped).write_parquet(path, mkdir=True)
    files.compute(range(2))
    assert oracle.actual(files) == oracle.expected(files.config, series)
    assert files.rows("SELECT count(*), count(DISTINCT series) FROM ssd.samples") == [(576, 2)]


def test_the_time_may_come_from_a_folder(tmp_path):
    source, oslo = {"table": None, "parquet": "lake"}, {"timezone": "Europe/Oslo"}
    files = Project(tmp_path, None, {}, source=source, partitions=oslo)
    for time in ("2024-03-02", "2024-03-03 06%3A00%3A00%2B00"):
        rows = pl.DataFrame({"tag": ["a"], "value": [1]})
        rows.write_parquet(tmp_path / f"lake/ts={time}/0.parquet", mkdir=True)
    files.compute(range(3))
    query = "SELECT epoch_us(start_time) FROM ssd.stretches ORDER BY 1"
    assert files.rows(query) == [(MARCH + DAY - HOUR,), (MARCH + 2 * DAY + 6 * HOUR,)]


@pytest.mark.parametrize("pattern", ["lake", "lake/t/data", "lake/t/*/*.parquet"])
@pytest.mark.parametrize(
    ("mark", "kind"),
    [
        ("_delta_log/00000000000000000000.json", "Delta"),
        ("metadata/00001-a.metadata.json", "Iceberg"),
        (".hoodie/hoodie.properties", "Hudi"),
        ("snapshot/snapshot-1", "Paimon"),
        ("data/ducklake-01970a7c-2f5b-7c6e-9d1a-0123456789ab.parquet", "DuckLake"),
    ],
)
def test_table_formats_are_refused(tmp_path, pattern, mark, kind):
    files = Project(tmp_path, None, {}, source={"table": None, "parquet": pattern})
    for name in ("data/0.parquet", mark):
        frame(plant(days=1)).write_parquet(tmp_path / "lake/t" / name, mkdir=True)
    assert f"{kind} table. Its Parquet files include deleted" in files.ssd("run", fails=True)
