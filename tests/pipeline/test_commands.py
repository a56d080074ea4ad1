"""The command line: its answers, and its messages for a user's mistakes."""

import re
import subprocess
import sys

import pytest

from ssd_dagster import SsdError, load_config
from tests.pipeline.project import MINUTE, Project, plant

FLAT = {"max_range": 1, "min_length": 5}


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"source": {"table": "reading"}}, "no table 'reading' (did you mean 'readings'?)"),
        (
            {"source": {"time": "when"}},
            "Set source.time to one of its columns: 'ts', 'tag', 'value'",
        ),
        (
            {"source": {"value": "tag"}},
            "'tag' (source.value) is VARCHAR (text), but must be a number",
        ),
        ({"source": {"time": "value"}}, "must be TIMESTAMPTZ, TIMESTAMP or DATE"),
        ({"source": {"max_gap": None}}, "source.max_gap is required"),
        ({"source": {"max_gap": 15}}, "source.max_gap: 15 is not a duration"),
        ({"source": {"values": ["a"]}}, "or `values` for a wide one"),
        ({"source": {"table": None, "parquet": "none/*.parquet"}}, "No files found"),
        ({"source": {"database": "absent.duckdb"}}, "absent.duckdb does not exist"),
        ({"database": "ssd.yaml"}, "give the file another name"),
        ({"partitions": {"timezone": "Europe/Olso"}}, "(did you mean 'Europe/Oslo'?)"),
        ({"partitions": {"end": "2020-01-01"}}, "is before start"),
        ({"partitions": {"grain": "yearly"}}, "partitions.grain: input should be"),
        ({"stedy": {}}, "stedy is not a setting (did you mean 'steady'?)"),
        (
            {"steady": {"a": FLAT | {"max_range": -1}}},
            "steady.a.max_range: input should be greater",
        ),
        ({"steady": {"a": FLAT | {"min_length": "5 parsecs"}}}, "steady.a.min_length: '5 parsecs'"),
        ({"steady": {"a": FLAT | {"method": "magic"}}}, "method 'magic' is not one of"),
        ({"steady": {"a": FLAT | {"joint": True}}}, "a joint rule needs `series`"),
        (
            {"index": {"max_span": "10m"}},
            "events.jump.within (30m) is not inside index.max_span (10m)",
        ),
        ({"index": {"min_change": 5}}, "is below index.min_change"),
        ({"automation": {"cron": "nightly"}}, "automation.cron"),
        ({"publish": "plant.duckdb"}, "must be a file of its own"),
        (
            {"limits": {"series_samples": 100}},
            "Series 'a' has 144 rows in the partition 2024-03-01",
        ),
        ({"limits": {"result_rows": 5}}, "pass limits.result_rows (5)"),
    ],
)
def test_a_mistake_gets_one_paragraph_and_writes_nothing(tmp_path, settings, message):
    project = Project(tmp_path, plant(days=1), **settings)
    before = project.database.read_bytes()
    lines = project.ssd("run", fails=True).splitlines()
    [paragraph] = [line for line in lines if not re.match("Compiling| *[0-9]+%", line)]
    assert message in paragraph
    assert project.database.read_bytes() == before
    assert sorted(file.name for file in tmp_path.iterdir()) == ["plant.duckdb", "ssd.yaml"]


def test_too_long_a_look_back_is_refused(tmp_path):
    rules = {"events": {"slow": {"within": "2d", "change": 1}}}
    project = Project(tmp_path, plant(days=1, step=MINUTE), rules, limits={"look_back": 100})
    assert "on series 'a', has to look back over 1,440 samples" in project.ssd("run", fails=True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (
            ["--from", "2024-02-29"],
            "2024-02-29 is outside the partitions. They run from 2024-03-01",
        ),
        (["--to", "2999-01-01"], "2999-01-01 is outside the partitions"),
        (["--from", "2024-03-03", "--to", "2024-03-02"], "swap them"),
        (["--from", "2024-03-03", "--horizon", "1d"], "give one kind"),
        (["--horizon", "soon"], "soon"),
    ],
)
def test_a_bad_range_is_refused(project, arguments, message):
    assert message in project.ssd("run", *arguments, fails=True)


def test_the_last_day_is_included_and_an_open_end_follows_the_source(tmp_path):
    project = Project(tmp_path, plant(), {}, partitions={"end": "2024-03-05"})
    assert "(2024-03-04 to 2024-03-05)" in project.ssd("run", "--from", "2024-03-04")
    assert "(2024-03-01 to 2024-03-02)" in project.ssd("run", "--to", "2024-03-02")


def test_names_in_yaml_stay_as_typed_and_a_repeated_key_is_an_error(project):
    text = (
        project.path.read_text()
        + "ramps:\n  on: {series: [007, NO, 1.50], min_length: 1h30m, max_residual: 1e-3}\n"
    )
    project.path.write_text(text)
    rule = load_config(project.path).ramps["on"]
    assert (rule.series, rule.min_length.seconds, rule.max_residual) == (
        ("007", "NO", "1.50"),
        5400,
        0.001,
    )
    project.path.write_text(text + "ramps: {}\n")
    with pytest.raises(SsdError, match="'ramps' is repeated"):
        load_config(project.path)


def test_csv_defuses_formulas_but_not_numbers(project):
    query = """SELECT '=1+1' AS "@a", ' +x' AS b, '-y'::ENUM('-y') AS b,
               -2.5 AS c, NULL AS d, 'p,q' AS e"""
    assert project.ssd("sql", query) == """'@a,b,b,c,d,e\n'=1+1,' +x,'-y,-2.5,,"p,q"\n"""


def test_sql_keeps_its_order_and_shows_local_times(project):
    project.configure(partitions={"timezone": "Asia/Tokyo"})
    assert project.ssd("sql", "SELECT min(ts) AS t FROM readings;") == "t\n2024-03-01 09:00:00+09\n"
    lines = project.ssd("sql", "FROM range(300000) ORDER BY 1 DESC").split()
    assert lines == ["range", *map(str, reversed(range(300000)))]
    assert project.ssd("sql", "PIVOT (SELECT tag FROM readings) ON tag").count("864") == 2


@pytest.mark.parametrize(
    ("query", "message"),
    [
        ("DELETE FROM readings", "read-only"),
        ("SELECT 1; DROP TABLE readings", "read-only"),
        ("COPY readings TO 'out.csv'", "read-only"),
        ("FROM ssd.nothing", "nothing does not exist"),
        ("SELEC 1", "syntax error"),
        ("FROM range(101)", "more than 100 rows"),
    ],
)
def test_sql_refuses(project, query, message):
    project.configure(limits={"query_rows": 100})
    assert message in project.ssd("sql", query, fails=True)


@pytest.mark.parametrize("arguments", [["--help"], ["sql", "SELECT count(*) FROM ssd.events"]])
def test_quick_commands_import_neither_dagster_nor_numba(project, arguments):
    command = [
        sys.executable,
        "-X",
        "importtime",
        "-c",
        "from ssd_dagster._cli import main; main()",
    ]
    done = subprocess.run(
        [*command, *arguments], cwd=project.folder, capture_output=True, text=True
    )
    imported = {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
    assert done.returncode == 0
    assert "click" in imported
    assert not imported & {"dagster", "numba", "polars"}


def test_the_demo_leaves_other_peoples_files_alone(project):
    assert "ssd.yaml exists and is not the demo's" in project.ssd("demo", fails=True)
    project.path.unlink()
    assert "plant.duckdb exists and is not the demo's" in project.ssd("demo", fails=True)
    assert project.rows("SELECT count(*) FROM readings") == [(1728,)]
