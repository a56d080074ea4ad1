"""The definitions, as Dagster sees and runs them."""

import os
import subprocess
import sys
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from zoneinfo import ZoneInfo

import dagster as dg
import pytest
import yaml

from ssd_dagster import Warehouse, build_definitions
from tests.pipeline.project import DAY, Project, plant

RANGE = "dagster/asset_partition_range_{}"


def days(first, last):
    return {RANGE.format("start"): f"2024-03-0{first}", RANGE.format("end"): f"2024-03-0{last}"}


def execute(definitions, request=None, **options):
    if request:
        options |= {"asset_selection": request.asset_selection, "tags": request.tags}
        options["partition_key"] = request.partition_key
    return definitions.resolve_job_def("ssd_job").execute_in_process(**options)


def test_the_graph_is_documented(project):
    definitions = build_definitions(project.path)
    dg.Definitions.validate_loadable(definitions)
    specs = {spec.key.path[-1]: spec for spec in definitions.resolve_all_asset_specs()}
    assert {
        name: [dep.asset_key.path[-1] for dep in spec.deps] for name, spec in specs.items()
    } == {
        "source": [],
        "events": ["special_pairs"],
        "operating_points": ["steady_segments"],
    } | {
        name: ["source"]
        for name in (
            "steady_segments",
            "special_pairs",
            "unstable_segments",
            "breakouts",
            "trend_segments",
        )
    }
    for spec in specs.values():
        columns = project.rows(f"DESCRIBE {spec.metadata['dagster/table_name']}")
        assert [c.name for c in spec.metadata["dagster/column_schema"].columns] == [
            c[0] for c in columns
        ]
        assert spec.description


def test_loading_the_definitions_does_not_import_numba(project):
    script = "import sys, ssd_dagster as s; s.build_definitions(); print('numba' in sys.modules)"
    command = [sys.executable, "-c", script]
    assert subprocess.check_output(command, cwd=project.folder, text=True) == "False\n"


def test_a_range_is_one_run_with_counts_previews_and_checks(project):
    result = execute(build_definitions(project.path), tags=days(2, 4))
    made = [e.materialization for e in result.get_asset_materialization_events()]
    steady = [each for each in made if each.asset_key.path == ["steady_segments"]]
    assert sorted(each.partition for each in steady) == ["2024-03-02", "2024-03-03", "2024-03-04"]
    assert steady[0].metadata["dagster/row_count"].value == len(project.tables()["steady_segments"])
    assert "data:image/svg+xml" in steady[0].metadata["preview"].value
    assert [check.passed for check in result.get_asset_check_evaluations()] == [True] * 7
    assert {day for day, run in project.runs("events").items() if run == result.run_id} == {2, 3, 4}


@pytest.mark.parametrize("long_range", [100, 2])
def test_ssd_run_records_each_partition_once_in_dagster_home(
    project, dagster_home, monkeypatch, long_range
):
    monkeypatch.setenv("DAGSTER_HOME", dagster_home)
    monkeypatch.setattr("ssd_dagster._dagster.launch.LONG_RANGE", long_range)
    project.execute("UPDATE readings SET value = 0 WHERE day(ts) = 4")
    project.run_days(2, 4)
    repaired = project.runs("steady_segments")
    with dg.DagsterInstance.get() as instance:
        [run] = instance.get_runs()
        made = instance.fetch_materializations(dg.AssetKey("steady_segments"), 99).records
        assert sorted(int(each.partition_key[-2:]) for each in made) == sorted(
            day for day, run_id in repaired.items() if run_id == run.run_id
        )
        assert repaired[5] == run.run_id
        assert len(instance.fetch_materializations(dg.AssetKey("operating_points"), 9).records) == 1


def test_the_checks_fail_on_broken_rows(project):
    project.execute(
        """UPDATE ssd_store.steady SET max = max + 5 WHERE series = 'b';
           INSERT INTO ssd_store.breakouts FROM ssd_store.breakouts;
           UPDATE ssd_store.episodes SET change = change / 100"""
    )
    definitions = build_definitions(project.path)
    only_checks = dg.define_asset_job("checks", dg.AssetSelection.all_asset_checks())
    job = dg.Definitions.merge(definitions, dg.Definitions(jobs=[only_checks])).resolve_job_def(
        "checks"
    )
    checks = job.execute_in_process().get_asset_check_evaluations()
    failed = {check.asset_key.path[-1]: check.description for check in checks if not check.passed}
    assert sorted(failed) == ["breakouts", "events", "steady_segments", "trend_segments"]
    assert "wider than max_range" in failed["steady_segments"]
    assert "series 'b'" in failed["steady_segments"]


def test_events_alone_never_come_from_a_stale_index(project):
    project.execute("UPDATE readings SET value = -value")
    result = execute(
        build_definitions(project.path), tags=days(1, 6), asset_selection=[dg.AssetKey("events")]
    )
    made = {event.asset_key.path[-1] for event in result.get_asset_materialization_events()}
    assert made == {"events", "special_pairs"}
    assert project.tables()["events"] == project.fresh()["events"]


@pytest.mark.parametrize(
    ("grain", "first", "last"),
    [
        ("daily", "2024-03-31", "2024-03-31"),
        ("hourly", "2024-03-31-00:00", "2024-03-31-23:00"),
        ("weekly", "2024-03-25", "2024-03-25"),
        ("monthly", "2024-03-01", "2024-03-01"),
    ],
)
def test_the_schedule_runs_the_local_yesterday(tmp_path, grain, first, last):
    partitions = {"timezone": "Europe/Oslo", "grain": grain, "start": "2024-03-28"}
    project = Project(tmp_path, plant(days=35), {}, partitions=partitions)
    definitions = build_definitions(project.path)
    schedule = definitions.resolve_schedule_def("ssd_nightly")
    assert schedule.execution_timezone == "Europe/Oslo"
    context = dg.build_schedule_context(
        scheduled_execution_time=datetime(2024, 4, 1, 0, 30, tzinfo=ZoneInfo("Europe/Oslo")),
        repository_def=definitions.get_repository_def(),
    )
    [request] = schedule.evaluate_tick(context).run_requests
    keys = sorted(
        e.partition for e in execute(definitions, request).get_asset_materialization_events()
    )
    assert (keys[0], keys[-1]) == (first, last)
    if grain in ("daily", "hourly"):
        assert project.rows("SELECT sum(samples) FROM ssd.data_quality") == [(2 * 23 * 6,)]


def test_the_sensor_repairs_late_data_within_its_horizon(tmp_path):
    start = (time.time_ns() // 1000 // DAY - 8) * DAY
    day = [str(datetime.fromtimestamp(start / 1e6, UTC).date() + timedelta(k)) for k in range(8)]
    options = {"partitions": {"start": day[0]}, "automation": {"horizon": "4d"}}
    project = Project(tmp_path, plant(days=8, start=start), **options)
    project.compute(range(7))
    definitions = build_definitions(project.path)

    def tick():
        with dg.DagsterInstance.ephemeral() as instance:
            context = dg.build_sensor_context(instance=instance, definitions=definitions)
            return (
                definitions.resolve_sensor_def("ssd_late_data").evaluate_tick(context).run_requests
            )

    project.execute(f"UPDATE readings SET value = 0 WHERE ts::DATE = '{day[5]}'")
    requests = tick()
    assert [request.partition_key for request in requests] == [day[5], day[7]]
    assert [request.run_key for request in tick()] == [request.run_key for request in requests]
    for request in requests:
        execute(definitions, request)
    assert project.tables() == project.fresh()
    project.execute(f"UPDATE readings SET value = 0 WHERE ts::DATE = '{day[1]}'")
    assert tick() == []


def test_two_pipelines_sit_between_a_users_own_assets(tmp_path):
    first = Project(tmp_path, source={"upstream": "raw/readings"})
    second = first.settings | {"name": "coarse", "database": first.database}
    second |= {"steady": {"wide": {"max_range": 1000, "min_length": 5}}, "events": None}
    seen = {}

    @dg.asset(key=["raw", "readings"])
    def readings():
        Project(tmp_path, plant(days=1), source={"upstream": "raw/readings"})

    @dg.asset(deps=["steady_segments", dg.AssetKey(["coarse", "steady_segments"])])
    def mine(ssd_warehouse: Warehouse):
        for schema in ("ssd", "coarse"):
            rows = ssd_warehouse.query(f"FROM {schema}.steady_segments WHERE series = ?", ["a"])
            seen[schema] = set(rows["rule"])
        seen["rows"] = len(ssd_warehouse.read(datetime(2024, 3, 1), datetime(2024, 3, 1, 1)))

    own = dg.Definitions(assets=[readings, mine], jobs=[dg.define_asset_job("everything")])
    merged = dg.Definitions.merge(own, build_definitions(first.path), build_definitions(second))
    dg.Definitions.validate_loadable(merged)
    merged.resolve_job_def("everything").execute_in_process(partition_key="2024-03-01")
    assert seen == {"ssd": {"flat"}, "coarse": {"wide"}, "rows": 12}


def test_the_component_works_in_a_separate_project(tmp_path, dagster_home):
    (tmp_path / "pyproject.toml").write_text(
        '[project]\nname = "works"\nversion = "1"\n'
        '[tool.dg]\ndirectory_type = "project"\n[tool.dg.project]\nroot_module = "works"\n'
    )
    project = Project(
        tmp_path / "works/defs/sensors", plant(days=3), source={"upstream": ["landed"]}
    )
    (tmp_path / "works/__init__.py").touch()
    (tmp_path / "works/defs/__init__.py").touch()
    (tmp_path / "works/defs/own.py").write_text(
        "import dagster as dg\nlanded = dg.AssetSpec('landed')\n"
        "@dg.asset(deps=['events'])\ndef alerts(): ...\n"
    )
    (tmp_path / "works/definitions.py").write_text(
        "from pathlib import Path\nimport dagster as dg\n"
        "defs = dg.load_from_defs_folder(path_within_project=Path(__file__).parent)\n"
    )
    documents = [
        project.settings | {"database": "{{ env.PLANT }}"},
        project.settings | {"name": "second", "steady": {}},
    ]
    (project.folder / "defs.yaml").write_text(
        yaml.safe_dump_all({"type": "ssd_dagster.SsdComponent", "attributes": d} for d in documents)
    )
    tools = Path(sys.executable).parent
    environment = os.environ | {
        "PLANT": "plant.duckdb",
        "PYTHONPATH": str(tmp_path),
        "PATH": f"{tools}{os.pathsep}{os.environ['PATH']}",
        "DAGSTER_HOME": dagster_home,
        "DAGSTER_DG_UPDATE_CHECK_ENABLED": "0",
    }

    def dg_says(*arguments):
        command = [tools / "dg", *arguments]
        done = subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True
        )
        assert done.returncode == 0, done.stdout + done.stderr
        return done.stdout

    assert "ssd_dagster.SsdComponent" in dg_says("list", "components", "--json")
    assert "loaded successfully" in dg_says("check", "defs")
    dg_says("launch", "--assets", "group:ssd", "--partition-range", "2024-03-01...2024-03-03")
    assert project.tables() == project.fresh()
