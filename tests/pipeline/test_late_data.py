"""Late, corrected and deleted rows, and changed rules."""

import json

import numpy as np
import pytest

from tests.pipeline.project import DAY, MARCH, MINUTE, RULES, Project, plant

FLAT = {"steady": RULES["steady"]}


def rerun(project, table, *arguments):
    """The days of a table that a run writes anew."""
    before = project.runs(table)
    project.ssd("run", *arguments)
    return sorted(day for day, run in project.runs(table).items() if run != before.get(day))


@pytest.mark.parametrize(
    "change",
    [
        "INSERT INTO readings VALUES ('2024-03-03 12:05', 'a', 100)",
        "INSERT INTO readings VALUES ('2024-03-03 12:05', 'new', 1)",
        "INSERT INTO readings FROM readings WHERE ts = '2024-03-03 12:00'",
        "UPDATE readings SET value = value + 50 WHERE ts = '2024-03-03 23:50'",
        "UPDATE readings SET value = NULL WHERE ts = '2024-03-03 12:00'",
        "UPDATE readings SET tag = if(tag = 'a', 'b', 'a') WHERE day(ts) = 3",
        "DELETE FROM readings WHERE day(ts) = 3",
    ],
)
def test_a_bare_run_repairs_a_change_and_leaves_earlier_days_alone(project, change):
    project.execute(change)
    assert "2024-03-03                stale    its source rows changed" in project.ssd("status")
    assert rerun(project, "steady_segments")[0] == 3
    assert project.tables() == project.fresh()
    assert "6 done." in project.ssd("status")


def test_nothing_runs_when_nothing_changed(project):
    project.execute("CREATE OR REPLACE TABLE readings AS FROM readings ORDER BY value")
    assert rerun(project, "steady_segments") == []


def test_rows_deleted_at_the_end_of_the_source_leave_the_tables(project):
    project.execute("DELETE FROM readings WHERE day(ts) >= 5")
    project.ssd("run")
    assert project.tables() == project.fresh()


def test_a_correction_reaches_exactly_as_far_as_the_segment_it_changes(tmp_path, monkeypatch):
    # So that the repair takes several rounds.
    monkeypatch.setattr("ssd_dagster._engine.running.sweep._FIRST_REPAIR_ROWS", 1000)
    times = MARCH + 10 * MINUTE * np.arange(12 * 144)
    project = Project(tmp_path, {"a": (times, 9.0 * (times > MARCH + 8.5 * DAY))}, FLAT)
    project.ssd("run")
    project.execute("UPDATE readings SET value = 0.5 WHERE ts = '2024-03-02 12:00'")
    assert rerun(project, "steady_segments") == [2, 3, 4, 5, 6, 7, 8, 9]
    assert sorted(project.runs("data_quality").values()).count(project.runs("data_quality")[2]) == 1
    assert project.tables() == project.fresh()


def test_corrected_days_may_be_rerun_in_any_order(project):
    project.execute("UPDATE readings SET value = 0 WHERE day(ts) IN (2, 3, 4)")
    for day in (4, 2, 3):
        project.run_days(day)
    assert project.tables() == project.fresh()


def test_a_ranged_run_never_writes_earlier_days_but_sees_their_changes(project):
    project.execute("UPDATE readings SET value = 0 WHERE day(ts) = 2")
    assert rerun(project, "steady_segments", "--from", "2024-03-06") == [6]
    status = project.ssd("status")
    assert "its source rows changed" in status
    assert "an earlier partition changed" in status
    project.ssd("run")
    assert project.tables() == project.fresh()


def test_a_changed_rule_reruns_its_own_asset_only(project):
    index = project.runs("special_pairs")
    project.configure(steady={"flat": {"max_range": 0.2, "min_length": "1h"}})
    assert "stale    the settings changed (steady)" in project.ssd("status")
    assert rerun(project, "steady_segments") == [1, 2, 3, 4, 5, 6]
    assert project.runs("special_pairs") == index
    assert project.tables() == project.fresh()


@pytest.mark.parametrize("index", [None, {"max_span": "1h", "min_change": 2}])
def test_an_event_rule_within_the_bounds_reuses_the_index(tmp_path, index):
    project = Project(tmp_path, plant(), index=index)
    project.ssd("run")
    project.configure(events={"big": {"within": "20m", "change": 7, "series": ["a"]}})
    assert rerun(project, "special_pairs") == []
    assert project.tables() == project.fresh()
    assert {row[0] for row in project.tables()["events"]} == {"big"}


def test_an_event_rule_outside_the_bounds_rebuilds_the_index(project):
    project.configure(events={"slow": {"within": "3h", "change": 0.2}})
    assert rerun(project, "special_pairs") == [1, 2, 3, 4, 5, 6]
    assert project.tables() == project.fresh()


def test_events_come_from_the_stored_pairs(project):
    project.execute("DELETE FROM ssd_store.pairs WHERE series = 'a'")
    project.configure(events={"big": {"within": "20m", "change": 5, "direction": "both"}})
    project.ssd("run")
    assert project.rows("SELECT DISTINCT series FROM ssd.events") == [("b",)]


@pytest.mark.parametrize(
    "change",
    [
        {"steady": None, "events": None},
        {"source": {"max_gap": "5m"}},
        {"partitions": {"timezone": "Asia/Tokyo"}},
        {"partitions": {"grain": "weekly"}},
        {"steady": {"flat": RULES["steady"]["flat"] | {"points": 2}}},
    ],
)
def test_other_changes_of_settings_end_as_a_fresh_build(project, change):
    project.configure(**change)
    assert "stale" in project.ssd("status") or "missing" in project.ssd("status")
    project.ssd("run")
    assert project.tables() == project.fresh()
    assert project.ssd("run").startswith("Up to date")


def test_each_row_is_traced_to_its_run_and_settings(project):
    rows = project.rows(
        """SELECT run_id, settings FROM ssd.events LEFT JOIN (
               FROM ssd.provenance WHERE table_name = 'events') USING (partition_start)"""
    )
    [(run_id, settings)] = set(rows)
    assert len(run_id) == 36
    assert json.loads(settings)["rules"]["jump"]["within"] == "30m"


def test_status_lists_done_and_missing_days_and_unread_rows(tmp_path):
    project = Project(tmp_path, plant(), FLAT)
    project.execute("INSERT INTO readings VALUES ('2020-01-01', 'a', 1), (NULL, 'a', 1)")
    project.run_days(3, 4)
    assert project.ssd("status").splitlines()[:4] == [
        "2024-03-01 to 2024-03-02  missing",
        "2024-03-03 to 2024-03-04  done",
        "2024-03-05 to 2024-03-06  missing",
        "Partitions: 2 done, 4 missing.",
    ]
    assert "2 source rows are not read" in project.ssd("run")


def test_a_nightly_run_resumes_from_a_checkpoint(tmp_path, monkeypatch):
    """Guarantee 3: with the history unreadable, the last day still comes out right."""
    monkeypatch.setattr("ssd_dagster._engine.planning.plan.VERIFIED_ROWS", 0)
    times = MARCH + 10 * MINUTE * np.arange(20 * 144)
    project = Project(tmp_path, plant(days=20) | {"flat": (times, np.ones(times.size))})
    expected = project.fresh()
    project.run_days(1, 19)
    project.execute("DELETE FROM readings WHERE day(ts) < 19")
    project.run_days(20)
    assert project.tables() == expected


def test_results_outlive_purged_readings_if_the_start_is_moved_past_them(project):
    early = "FROM ssd.events WHERE day(end_time) < 3 ORDER BY ALL"
    before = project.rows(early)
    project.configure(partitions={"start": "2024-03-04"})
    project.execute("DELETE FROM readings WHERE day(ts) < 4")
    project.ssd("run")
    assert project.rows(early) == before != []
    assert project.rows("SELECT sum(samples) FROM ssd.trend_segments") == [(2 * 6 * 144,)]
