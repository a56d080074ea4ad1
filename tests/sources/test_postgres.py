"""PostgreSQL's own types, names and failures."""

import socket
import traceback
from concurrent.futures import ThreadPoolExecutor
from urllib.parse import quote

import dagster as dg
import polars as pl
import pytest

from ssd_dagster import SsdError, build_definitions
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._source import postgres as module
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project, frame, plant
from tests.sources.places import as_seen, looked_at, of_day
from tests.sources.servers import HOST, PASSWORD

ROWS = frame(plant(days=3))
UUID = "a0eebc99-9c0b-4ef8-bb6d-6bb9bd380a11"
OSLO = {"start": "2024-03-01", "end": "2024-03-31", "timezone": "Europe/Oslo"}
ONE = MARCH - HOUR + DAY
"""The start of 2 March in Oslo."""


def test_types_of_time_series_and_value(postgres):
    postgres.execute(
        "CREATE TYPE unit AS ENUM ('pump'); CREATE DOMAIN level AS numeric(6, 2)",
        f"""CREATE TABLE kinds AS SELECT timestamptz '2024-03-02 00:00:00.000001+01' AS zoned,
            timestamp '2024-03-02 00:00' AS wall, date '2024-03-02' AS day, 7 AS id,
            uuid '{UUID}' AS key, 'pump'::unit AS unit, NULL::text AS nothing, 1.25::level AS level,
            'NaN'::numeric AS nan, true AS flag, 2.5::real AS small, 9000000000 AS big""",
    )
    for time, series, value, expected in [
        ("zoned", "id", "level", (ONE + 1, "7", 1.25)),
        ("wall", "key", "flag", (ONE, UUID, 1.0)),
        ("DAY", "unit", "small", (ONE, "pump", 2.5)),
        ("zoned", "nothing", "big", (ONE + 1, "(no name)", 9e9)),
        ("zoned", None, "nan", (ONE + 1, "nan", pytest.approx(float("nan"), nan_ok=True))),
    ]:
        source = {"table": "kinds", "time": time, "series": series, "value": value}
        assert looked_at(postgres.project(source=source, partitions=OSLO)) == [expected]
    for source, complaint in [
        ({"time": "id"}, "'id' .source.time. is BIGINT"),
        ({"value": "key"}, "'key' .source.value. is VARCHAR"),
        ({"value": "levle"}, "no column 'levle' .did you mean 'level'"),
    ]:
        columns = {"table": "kinds", "time": "wall", "series": "id", "value": "big"}
        with pytest.raises(SsdError, match=complaint):
            looked_at(postgres.project(source=columns | source))


def test_a_wide_partitioned_table_with_awkward_names(postgres):
    table = '"Plant Data"."Read.ings ""2"""'
    postgres.execute(
        'CREATE SCHEMA "Plant Data"',
        f"""CREATE TABLE {table} ("Time" timestamptz, "Flow %" float8, "it's" int)
            PARTITION BY RANGE ("Time")""",
        f"CREATE TABLE chunk PARTITION OF {table} DEFAULT",
        f"INSERT INTO {table} VALUES ('2024-03-01Z', 0, NULL), ('infinity', 1, 1), (NULL, 1, 1)",
    )
    columns = {"time": "time", "series": None, "value": None, "values": ["Flow %", "it's"]}
    for name in (table, 'Plant Data.Read.ings "2"', 'plant data.read.ings "2"'):
        project = postgres.project(source={"table": name} | columns)
        assert looked_at(project) == [(MARCH, "Flow %", 0.0), (MARCH, "it's", None)]
    postgres.execute(f"""UPDATE {table} SET "Flow %" = NULL, "it's" = 0""")
    assert looked_at(project) == [(MARCH, "Flow %", None), (MARCH, "it's", 0.0)]
    said = project.ssd("init", postgres.address, "--force", fails=True)
    assert """--table. There are: 'Plant Data.Read.ings "2"', 'readings'.""" in said


def test_init_on_a_historians_table(postgres):
    postgres.execute(
        "DROP TABLE readings",
        """CREATE TABLE history AS
           SELECT timestamp '2024-03-01' + n / 3 * interval '1 minute' AS time, n % 3 AS sensor_id,
                  (n % 7)::numeric(5, 1) AS value, timestamp 'infinity' AS valid_to,
                  '{}'::json AS notes FROM generate_series(0, 299) AS n""",
    )
    project = Project(postgres.folder / "project")
    said = project.ssd("init", postgres.address, "--force", "--timezone", "Europe/Oslo")
    assert "'valid_to', 'notes'" in said
    assert looked_at(project)[:3] == [(MARCH - HOUR, str(n), n) for n in range(3)]


def test_a_query_runs_on_the_server_in_the_partitions_zone_and_cannot_write(postgres):
    postgres.execute(
        "INSERT INTO readings VALUES ('2024-03-02 09:00Z', 'a', 6), ('2024-03-02 09:00Z', 'b', 4)",
        "CREATE SEQUENCE counter",
    )
    query = """SELECT date_trunc('day', ts) AS ts, $$a; 'b'$$ AS tag, a.value / b.value AS value
               FROM readings a JOIN readings b USING (ts) WHERE a.tag LIKE 'a%' AND b.tag = 'b'
               AND '{"x": 1}'::jsonb ? 'x'; -- a ratio"""
    project = postgres.project(source={"table": None, "query": query}, partitions=OSLO)
    assert looked_at(project) == [(ONE, "a; 'b'", 1.5)]
    project.configure(source={"query": "SELECT ts, tag, nextval('counter') AS value FROM readings"})
    assert "read-only transaction" in project.ssd("status", fails=True)


def test_one_day_is_fetched_with_what_its_signals_look_back_to(postgres):
    rows = {"a": ([MARCH + 2 * HOUR, MARCH + 2 * DAY + HOUR], [1, 2])}
    postgres.append(frame(rows))
    signals = {"held": {"hold": "3d", "every": "1h"}}
    local = Project(postgres.folder / "local", rows, {}, signals=signals)
    plans = [Plan(each.config) for each in (postgres.project(signals=signals), local)]
    for plan in plans:
        plan.look_at(range(2, 3))
    assert plans[0].fingerprints == plans[1].fingerprints
    assert plans[0].fingerprints[2].rows == 24


def test_a_large_table_is_stored_in_steps_across_its_gaps(postgres, monkeypatch):
    monkeypatch.setattr(module, "_STEP_CELLS", 150)
    rows = pl.concat([ROWS, frame(plant(days=1, start=MARCH + 20 * DAY))])
    postgres.append(rows)
    project = postgres.project()
    assert looked_at(project) == as_seen(rows)
    postgres.execute("DELETE FROM readings WHERE ts >= '2024-03-01 00:30Z' AND ts < '2024-03-20Z'")
    kept = rows.filter(
        ~pl.col("ts").dt.epoch("us").is_between(MARCH + 30 * MINUTE, MARCH + 9 * DAY)
    )
    assert looked_at(project) == as_seen(kept)


def test_others_go_on_from_where_a_killed_process_was(postgres):
    rows = frame(plant(days=3, names="abcdef", step=MINUTE))
    postgres.append(rows)
    project = postgres.project()
    with postgres.line.counting() as whole:
        looked_at(project)
    with postgres.line.counting() as idle:
        looked_at(project)
    project.database.unlink()
    day = (whole[0] - idle[0]) // 3

    postgres.line.fail(after=idle[0] + 2 * day, hang=True)
    process = project.spawn("status")
    try:
        assert postgres.line.failed.wait(120)
        with ThreadPoolExecutor(2) as pool:
            others = [pool.submit(looked_at, project) for _ in range(2)]
            postgres.line.mend()
            process.kill()
    finally:
        process.kill()
        process.communicate()
    assert [each.result() for each in others] == [as_seen(rows)] * 2
    assert postgres.line.received - 2 * idle[0] == pytest.approx(2 * day, rel=0.1)


def test_a_server_that_never_answers_or_is_not_there(tmp_path):
    with socket.create_server((HOST, 0)) as silent:
        url = f"postgresql://plant@{HOST}:{silent.getsockname()[1]}/plant"
        project = Project(
            tmp_path, None, {}, source={"postgres": url}, limits={"source_wait": "0.3s"}
        )
        assert "nothing arrived for 300ms" in project.ssd("status", fails=True)
        # The port stays ours, and refuses connections.
        silent.shutdown(socket.SHUT_RDWR)
        project.configure(limits=None)
        assert "Connection refused" in project.ssd("status", fails=True)
    assert not project.database.exists()


@pytest.mark.parametrize("spelling", ["raw", "escaped", "option", "variable", "whole"])
def test_a_password_is_used_but_never_stored_or_shown(postgres, monkeypatch, caplog, spelling):
    postgres.append(of_day(ROWS, 1))
    monkeypatch.delenv("PGPASSWORD")

    def address(password):
        escaped = postgres.address.replace("@", f":{quote(password, safe='')}@")
        monkeypatch.setenv("SECRET", escaped if spelling == "whole" else password)
        return {
            "raw": postgres.address.replace("@", f":{password}@"),
            "escaped": escaped.replace("postgresql", "postgres", 1),
            "option": f"{postgres.address}?password={quote(password, safe='')}&sslmode=disable",
            "variable": postgres.address.replace("@", ":${SECRET}@"),
            "whole": "${SECRET}",
        }[spelling]

    project = Project(postgres.folder / "project")
    refused = project.ssd("init", address("s3cr/t wrong"), "--force", fails=True)
    assert "password authentication failed" in refused
    said = project.ssd("init", address(PASSWORD), "--force")
    assert ("Set PGPASSWORD" in said) == (spelling in ("raw", "escaped", "option"))
    if "Set PGPASSWORD" in said:
        monkeypatch.setenv("PGPASSWORD", PASSWORD)
    assert "1 missing" in project.ssd("status")
    files = b"".join(file.read_bytes() for file in project.folder.iterdir())
    assert "s3cr" not in refused + said + caplog.text + project.config.model_dump_json()
    assert b"s3cr" not in files


def test_an_error_that_repeats_the_url_is_cleaned_and_has_no_cause(postgres, monkeypatch):
    monkeypatch.setenv("URL", f"postgresql://plant:s3cr-t@[{HOST}/plant")
    with pytest.raises(SsdError, match="Cannot read") as caught:
        looked_at(postgres.project(source={"postgres": "${URL}"}))
    assert (caught.value.__cause__, caught.value.__context__) == (None, None)
    assert "***" in str(caught.value)
    assert "s3cr" not in "".join(traceback.format_exception(caught.value))


def test_runs_sensor_and_report_and_what_is_left_when_the_password_changes(postgres, monkeypatch):
    postgres.append(ROWS)
    rules = {"steady": {"flat": {"max_range": 1.0, "min_length": "1h"}}}
    project = postgres.project(
        rules, partitions={"end": "2024-03-03"}, automation={"horizon": "30000d"}
    )
    project.ssd("run")
    definitions, instance = build_definitions(project.config), dg.DagsterInstance.ephemeral()

    def tick():
        context = dg.build_sensor_context(instance=instance, definitions=definitions)
        requests = definitions.resolve_sensor_def("ssd_late_data").evaluate_tick(context)
        return [each.partition_key for each in requests.run_requests]

    assert tick() == []
    postgres.execute("UPDATE readings SET value = value + 1e-12 WHERE ts = '2024-03-02 05:00Z'")
    assert tick() == ["2024-03-02"]
    project.ssd("run")
    assert "3 done" in project.ssd("status")

    stored = project.tables(["samples", "steady_segments"])
    monkeypatch.setenv("PGPASSWORD", "no longer right")
    assert "set PGPASSWORD" in project.ssd("run", fails=True)
    with pytest.raises(SsdError, match="authentication failed"):
        tick()
    assert project.tables(["samples", "steady_segments"]) == stored
    assert project.ssd("sql", "SELECT count(*) FROM ssd.samples").split()[-1] == str(len(ROWS))
    project.ssd("report", "--out", str(page := project.folder / "report.html"))
    assert "The results may be out of date" in page.read_text()
