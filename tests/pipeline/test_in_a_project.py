"""The assets among a user's own: backfills, automation, versions, and runs made elsewhere."""

import time
from datetime import UTC, datetime

import dagster as dg
import pytest
from dagster._core.definitions.data_version import CachingStaleStatusResolver
from dagster._core.loader import LoadingContextForTest

from ssd_dagster import SsdError, build_definitions
from ssd_dagster._dagster import stored
from tests.pipeline.project import DAY, RULES, Project, plant
from tests.pipeline.test_dagster import days, execute

MARCH = [f"2024-03-0{day}" for day in range(1, 7)]
STEADY = {"steady": RULES["steady"]}


@pytest.fixture
def instance():
    with dg.DagsterInstance.ephemeral() as instance:
        yield instance


def unsynced(definitions, instance):
    """The assets that the UI marks, in any of the six days. All must have been materialized."""
    graph = definitions.resolve_asset_graph()
    resolver = CachingStaleStatusResolver(instance, graph, LoadingContextForTest(instance))
    states = {
        (node.key.path[-1], resolver.get_status(node.key, day).name)
        for node in graph.asset_nodes
        for day in (MARCH if node.is_partitioned else [None])
    }
    assert "MISSING" not in {state for _, state in states}
    return {name for name, state in states if state == "STALE"}


def latest(instance, asset):
    records = instance.fetch_materializations(dg.AssetKey(asset), 99, ascending=True).records
    return {each.partition_key: each.asset_materialization for each in records}


class Sensor:
    def __init__(self, project, instance):
        self.project, self.instance, self.cursor = project, instance, None

    def tick(self):
        self.definitions = build_definitions(self.project.path)
        context = dg.build_sensor_context(
            instance=self.instance, definitions=self.definitions, cursor=self.cursor
        )
        result = self.definitions.resolve_sensor_def("ssd_stored_results").evaluate_tick(context)
        self.cursor = result.cursor
        return result.skip_message


def under_a_daily_asset(folder, translation=None, **partitions):
    """Three days up to today. Returns the definitions, and the days."""
    start = (time.time_ns() // 1000 // DAY - 3) * DAY
    keys = [str(datetime.fromtimestamp((start + k * DAY) / 1e6, UTC).date()) for k in range(4)]
    options = {"partitions": partitions | {"start": keys[0]}, "source": {"upstream": "landed"}}
    project = Project(folder, plant(days=3, start=start), STEADY, **options)

    @dg.asset(partitions_def=dg.DailyPartitionsDefinition(keys[0]))
    def landed() -> None: ...

    own = build_definitions(project.path, translation=translation)
    definitions = dg.Definitions.merge(own, dg.Definitions([landed]))
    dg.Definitions.validate_loadable(definitions)
    return project, definitions, keys


def test_today_needs_no_upstream_partition(tmp_path):
    _, definitions, keys = under_a_daily_asset(tmp_path)
    graph = definitions.resolve_asset_graph()
    for day, parents in ((keys[2], [keys[2]]), (keys[3], [])):
        found = graph.get_parent_partition_keys_for_child(
            day, dg.AssetKey("landed"), dg.AssetKey("source")
        )
        assert list(found.partitions_subset.get_partition_keys()) == parents
        assert found.required_but_nonexistent_subset.is_empty


def test_eager_follows_upstream_without_the_partition_in_progress(tmp_path, instance):
    def eager(spec, _):
        return spec.replace_attributes(automation_condition=dg.AutomationCondition.eager())

    project, definitions, keys = under_a_daily_asset(tmp_path, eager, in_progress=False)
    before = dg.evaluate_automation_conditions(definitions, instance)
    instance.report_runless_asset_event(dg.AssetMaterialization("landed", partition=keys[2]))
    after = dg.evaluate_automation_conditions(definitions, instance, cursor=before.cursor)
    assert before.total_requested == 0
    for asset in ("source", "steady_segments"):
        assert after.get_requested_partitions(dg.AssetKey(asset)) == {keys[2]}

    project.execute("INSERT INTO readings VALUES (now(), 'a', 1)")
    said = project.ssd("run")
    assert f"({keys[0]} to {keys[2]})" in said
    assert "not read" not in said
    assert "in_progress" in project.ssd("run", "--from", keys[3], fails=True)
    project.configure(automation={"intraday": "* * * * *"})
    assert "remove one of them" in project.ssd("status", fails=True)


def test_a_changed_rule_marks_its_assets_until_they_run(project, instance):
    definitions = build_definitions(project.path)
    execute(definitions, tags=days(1, 6), instance=instance)
    assert unsynced(definitions, instance) == set()
    assert Sensor(project, instance).tick() == "Reported 0 stored partitions."

    project.configure(steady={"flat": {"max_range": 2, "min_length": "1h"}})
    definitions = build_definitions(project.path)
    assert Sensor(project, instance).tick() == "Reported 0 stored partitions."
    assert unsynced(definitions, instance) == {"steady_segments", "operating_points"}

    # The index is built on the way, although only the events are asked for.
    project.configure(**STEADY, events={"jump": {"within": "1h", "change": 3}})
    definitions = build_definitions(project.path)
    assert unsynced(definitions, instance) == {"special_pairs", "events"}
    execute(
        definitions, tags=days(1, 6), instance=instance, asset_selection=[dg.AssetKey("events")]
    )
    assert unsynced(definitions, instance) == set()


def test_a_data_version_changes_only_with_the_data(project):
    def version():
        events = execute(definitions, partition_key=MARCH[5]).asset_materializations_for_node
        return {each.asset_key: each.tags["dagster/data_version"] for each in events("ssd_detect")}

    definitions = build_definitions(project.path)
    first = version()
    assert version() == first
    project.execute("UPDATE readings SET value = 0 WHERE day(ts) = 6")
    assert not version().items() & first.items()


def test_stored_results_reach_the_instance_once(project, instance, monkeypatch):
    monkeypatch.setattr(stored, "AT_ONCE", 4)
    sensor = Sensor(project, instance)
    assert [sensor.tick() for _ in range(3)] == [
        "Reported 4 stored partitions. 2 more are yet to be looked at.",
        "Reported 2 stored partitions.",
        "The database has not changed.",
    ]
    assert unsynced(sensor.definitions, instance) == set()
    check = dg.AssetCheckKey(dg.AssetKey("events"), "invariants")
    assert instance.get_latest_asset_check_evaluation_record(check).evaluation.passed
    assert Sensor(project, instance).tick().startswith("Reported 0 stored partitions.")

    before = latest(instance, "source")
    project.execute("UPDATE readings SET value = 0 WHERE day(ts) = 6")
    project.compute(range(5, 6))
    assert sensor.tick() == "Reported 1 stored partition."
    assert [day for day, each in latest(instance, "source").items() if each != before[day]] == [
        MARCH[5]
    ]
    assert unsynced(sensor.definitions, instance) == set()


def test_stale_results_arrive_as_stale(project, instance):
    project.configure(steady={"flat": {"max_range": 2, "min_length": "1h"}})
    sensor = Sensor(project, instance)
    sensor.tick()
    assert unsynced(sensor.definitions, instance) == {"steady_segments", "operating_points"}


def test_the_sensor_waits_for_a_first_run(tmp_path, instance):
    assert Sensor(Project(tmp_path), instance).tick() == "Reported 0 stored partitions."
    assert not (tmp_path / "plant.duckdb").exists()


def test_ssd_run_tells_a_new_instance_what_is_stored(project, dagster_home, monkeypatch):
    monkeypatch.setenv("DAGSTER_HOME", dagster_home)
    project.configure(key_prefix="site/plant")
    assert "Up to date" in project.ssd("run")
    with dg.DagsterInstance.get() as instance:
        assert sorted(latest(instance, ["site", "plant", "events"])) == MARCH


def test_each_partition_has_its_own_count_and_picture(project):
    query = "SELECT start_time::DATE::VARCHAR, count(*) FROM ssd.events GROUP BY 1"
    project.execute(
        "UPDATE readings SET value = 0 WHERE ts BETWEEN '2024-03-02 22:00' AND '2024-03-04 02:00'"
    )
    result = execute(build_definitions(project.path), tags=days(1, 6))
    made = result.asset_materializations_for_node("ssd_detect")
    own = {each.partition: each.metadata for each in made if each.asset_key.path == ["events"]}
    counts = {day: each["dagster/partition_row_count"].value for day, each in own.items()}
    assert counts == dict.fromkeys(MARCH, 0) | dict(project.rows(query))
    assert counts[MARCH[2]] == 0
    pictures = {day: each["preview"].value for day, each in own.items() if "preview" in each}
    assert len(set(pictures.values())) == len(pictures) == sum(map(bool, counts.values()))
    assert own[MARCH[2]]["rows_in_run"].value == sum(counts.values())


def test_a_users_own_events_live_beside_ours(project):
    @dg.asset(deps=[["plant", "events"]])
    def events() -> None: ...

    op = {"pool": "duckdb", "tags": {"team": "ops"}, "retries": 2, "retry_delay": "30s"}
    project.configure(key_prefix="plant", op=op | {"backfill_policy": {"type": "multi_run"}})
    ours = build_definitions(project.path)
    for assets in ours.assets:
        assert (assets.op.pool, assets.op.tags["team"]) == ("duckdb", "ops")
        assert assets.op.retry_policy == dg.RetryPolicy(2, 30)
        assert assets.backfill_policy == dg.BackfillPolicy.multi_run(1)
    own = dg.Definitions([events], jobs=[dg.define_asset_job("both", "+events")])
    job = dg.Definitions.merge(ours, own).resolve_job_def("both")
    made = job.execute_in_process(partition_key=MARCH[5]).get_asset_materialization_events()
    assert [each.asset_key.to_user_string() for each in made] == ["plant/events", "events"]


def test_a_mistake_keeps_its_words_when_retries_wear_out(project):
    project.configure(op={"retries": 1, "pool": "duckdb"}, limits={"result_rows": 1})
    assert "Error: The results and index of 2024-03-06" in project.run_days(6, fails=True)


def test_a_translation_may_not_give_two_assets_one_key(project):
    with pytest.raises(SsdError, match="both data_quality and steady_segments the key one"):
        build_definitions(
            project.path, translation=lambda spec, _: spec.replace_attributes(key="one")
        )
