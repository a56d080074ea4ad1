"""A series that appears after ``ssd init`` is watched, or else named."""

from datetime import timedelta
from pathlib import Path

import dagster as dg
import duckdb
import numpy as np
import pytest

from ssd_dagster import build_definitions
from ssd_dagster._config import load_config
from ssd_dagster._kinds import series_by_rule
from ssd_dagster._report import write_report
from tests.files.readings import minutes, write
from tests.pipeline.project import Project, plant
from tests.report.plant import payload

ONLY_A = {"steady": {"flat": {"max_range": 1, "min_length": "1h", "series": ["a"]}}}


def noise(size, step, spike=None):
    values = np.random.default_rng(step).normal(size=size)
    return minutes(size, step), values + 50 * (np.arange(size) == spike)


def test_new_tags_are_watched_from_their_first_days_however_slow(ssd):
    ssd("init", write({"old": noise(800, 5, 700)}))
    said = ssd("load", write({"new": noise(800, 5, 700), "slow": noise(70, 60, 60)}))
    assert "Only a fallback rule watches 'new', 'slow'" in said
    said = ssd("run")
    assert "Only a fallback rule watches 'new', 'slow'" in said
    assert "samples of 'slow' are further apart than max_gap" in said
    spikes = "kind = 'unusual' AND score > 90 AND day(time) = 3"
    alerts = ssd("sql", f"SELECT series FROM ssd.alerts WHERE {spikes} ORDER BY 1")
    assert alerts.split()[1:] == ["new", "old", "slow"]
    ssd("estimate")
    config = load_config()
    assert set(config.steady) == set(config.events) == {"old", "new", "slow"}
    assert list(config.unusual) == ["default"]
    assert "`ssd estimate`" not in ssd("status")


def test_a_slow_series_gets_a_longer_memory_in_place_of_the_fallback(ssd):
    series = {"a": noise(99, 1), "b": noise(99, 1), "daily": noise(99, 1440)}
    ssd("init", write(series))
    ssd("load", write({"later": noise(99, 1440), "c": noise(99, 1)}))
    path = Path("ssd.yaml")
    path.write_text(path.read_text().replace("memory: 49d", "memory: 14d"))
    ssd("estimate")
    rules = load_config().unusual
    assert series_by_rule(rules, [*series, "later", "c", "to come"]) == {
        "default": ["a", "b", "c", "to come"],
        "daily": ["daily"],
        "later": ["later"],
    }
    assert rules["later"].memory == rules["daily"].memory == timedelta(days=365)


def test_a_fallback_does_not_double_the_findings_of_a_series_with_its_own_rule(tmp_path):
    series = dict.fromkeys("ab", noise(800, 5, 700))
    rules = {"rest": {"fallback": True, "min_score": 90}, "own": {"series": "a", "min_score": 90}}
    project = Project(tmp_path, series, {"unusual": rules})
    project.compute(range(3))
    found = project.rows("SELECT series, rule FROM ssd.unusual ORDER BY 1")
    assert found == [("a", "own"), ("b", "rest")]
    shown = payload(write_report(project.config, tmp_path / "report.html"))["series"]
    assert [name for name, _ in shown["a"]["rules"]] == ["unusual.own"]


def test_commands_name_the_series_that_no_rule_covers(tmp_path):
    project = Project(tmp_path, plant(days=1), ONLY_A)
    before, first, again, after = map(project.ssd, ("status", "run", "run", "status"))
    assert "Up to date" in again
    for said in (before, first, again, after):
        assert said.count("No rule covers 'b',") == 1


def test_dagster_names_the_series_that_no_rule_covers(tmp_path):
    project = Project(tmp_path, plant(days=1), ONLY_A)
    job = build_definitions(project.path).resolve_job_def("ssd_job")
    with dg.DagsterInstance.ephemeral() as instance:
        result = job.execute_in_process(partition_key="2024-03-01", instance=instance)
        logs = instance.all_logs(result.run_id)
    made = {
        each.asset_key.path[-1]: each
        for each in result.asset_materializations_for_node("ssd_detect")
    }
    assert "No rule covers 'b'," in made["source"].metadata["unwatched"].value
    assert any("No rule covers 'b'," in each.user_message for each in logs if each.level == 30)


@pytest.mark.parametrize("command", ["status", "estimate"])
def test_a_column_that_a_wide_table_gains_is_named(ssd, command):
    with duckdb.connect("plant.duckdb") as connection:
        connection.execute(
            """CREATE TABLE wide AS SELECT TIMESTAMP '2024-03-01' + to_minutes(i) AS t,
                   sin(i) AS old, cos(i) AS unwanted FROM range(99) AS numbers(i)"""
        )
    ssd("init", "plant.duckdb", "--value", "old")
    assert "source.values" not in ssd(command)
    with duckdb.connect("plant.duckdb") as connection:
        connection.execute("ALTER TABLE wide ADD gained DOUBLE; ALTER TABLE wide ADD note VARCHAR")
    assert "source.values does not list the column 'gained'," in ssd(command)
