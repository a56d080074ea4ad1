"""Alerts as Dagster sees them."""

from datetime import UTC, datetime

import dagster as dg
import pytest

from ssd_dagster import SsdError, build_definitions
from tests.alerts.plant import Stepping, day
from tests.alerts.servers import SECRET
from tests.pipeline.project import Project, plant


def test_the_asset_sends_and_its_checks_tell_of_new_and_undelivered_alerts(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {125: 9}}, to=hook.url, publish="copy.duckdb")
    definitions = build_definitions(project.path)
    spec = definitions.resolve_asset_graph().get(dg.AssetKey("alerts"))
    assert spec.parent_keys == {dg.AssetKey("events")}
    job = definitions.resolve_job_def("ssd_job")

    def failed_checks(**options):
        with dg.DagsterInstance.ephemeral() as instance:
            result = job.execute_in_process(instance=instance, **options)
            seen = instance.all_logs(result.run_id), result.dagster_run, job.get_job_snapshot()
        assert SECRET not in repr((seen, definitions.resources))
        checks = result.get_asset_check_evaluations()
        return {check.check_name: check.severity.name for check in checks if not check.passed}

    hook.status = 500
    assert failed_checks(partition_key=day(5)) == {"no_new_alerts": "WARN", "delivery": "ERROR"}
    hook.status = 200
    assert failed_checks(asset_selection=[dg.AssetKey("alerts")]) == {}
    assert len(hook.messages) == 1
    assert project.rows("SELECT state FROM ssd.alerts", database=tmp_path / "copy.duckdb") == [
        ("sent",)
    ]


def test_ssd_run_sends_one_digest_for_all_its_runs_and_records_it(tmp_path, hook, monkeypatch):
    home = tmp_path / "home"
    home.mkdir()
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}")
    monkeypatch.setenv("DAGSTER_HOME", str(home))
    alerts = {"all": {"min_score": 0, "max_age": "9d", "to": "${HOOK}"}}
    project = Stepping(tmp_path, {"a": {}}, alerts=alerts)
    project.execute(
        f"UPDATE readings SET value = 9 WHERE ts IN ('{day(1)} 12:00', '{day(5)} 12:00')"
    )
    project.ssd("run")
    assert [len(lines) for lines in hook.lines()] == [4]
    with dg.DagsterInstance.get() as instance:
        assert len(instance.get_runs()) == 2
        [made] = instance.fetch_materializations(dg.AssetKey("alerts"), 9).records
        key = dg.AssetCheckKey(dg.AssetKey("alerts"), "no_new_alerts")
        assert not instance.get_latest_asset_check_evaluation_record(key).evaluation.passed
    assert made.asset_materialization.metadata["new"].value == 4


def test_the_sensor_asks_for_alerts_too(tmp_path):
    project = Stepping(tmp_path, {"a": {}}, to=None)
    project.execute(f"UPDATE readings SET value = 9 WHERE ts = '{day(5)} 12:00'")
    definitions = build_definitions(project.path)
    with dg.DagsterInstance.ephemeral() as instance:
        context = dg.build_sensor_context(instance=instance, definitions=definitions)
        tick = definitions.resolve_sensor_def("ssd_late_data").evaluate_tick(context)
    assert dg.AssetKey("alerts") in tick.run_requests[0].asset_selection


@pytest.mark.parametrize(
    ("grain", "written", "keys"),
    [
        ("daily", 0, {"2024-03-02"}),
        ("daily", 1, {"2024-03-01", "2024-03-02"}),
        ("daily", 2, {"2024-03-02"}),
        ("hourly", 34, {"2024-03-02-09:00", "2024-03-02-10:00"}),
    ],
)
def test_the_intraday_schedule_runs_on_to_the_partition_in_progress(tmp_path, grain, written, keys):
    partitions = {"grain": grain, "end": "2024-03-09"}
    automation = {"intraday": "*/15 * * * *"}
    project = Project(tmp_path, plant(days=2), {}, partitions=partitions, automation=automation)
    if written:
        project.compute(range(written))
    definitions = build_definitions(project.path)
    assert definitions.resolve_schedule_def("ssd_nightly").cron_schedule == "30 0 * * *"
    context = dg.build_schedule_context(
        scheduled_execution_time=datetime(2024, 3, 2, 10, tzinfo=UTC),
        repository_def=definitions.get_repository_def(),
    )
    [request] = definitions.resolve_schedule_def("ssd_intraday").evaluate_tick(context).run_requests
    assert {value for value in request.tags.values() if value.startswith("2024")} == keys


def test_a_bad_intraday_schedule_is_named(tmp_path):
    with pytest.raises(SsdError, match=r"automation\.intraday 'often' is not a cron"):
        build_definitions(Project(tmp_path, automation={"intraday": "often"}).path)
