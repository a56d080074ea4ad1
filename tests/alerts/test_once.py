"""A finding is sent once, and none is dropped."""

import signal

import numpy as np
import pytest

from ssd_dagster._alerts.delivery import deliver
from tests.alerts.plant import EVENTS, Stepping, day
from tests.pipeline.project import HOUR, MARCH, Project, frame

BREAKS = {"breakouts": {"trend": {"min_size": 5, "context": 100, "min_shift": 1}}}


def new(project):
    """The series of the alerts that a run would send now."""
    return [alert.series for alert in deliver(project.config).new]


def test_a_run_sends_recent_alerts_worst_first_and_a_rerun_sends_nothing(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {30: -9, 125: 5}, "b": {130: -20}})
    assert project.states() == ["too old", "pending", "pending"]
    assert "Alerts: 2 new; 2 sent to ${HOOK}." in project.ssd("run")
    assert hook.messages[0]["title"] == "ssd: 2 alerts in b and 1 other series"
    [[first, second]] = hook.lines()
    assert first.startswith("1. b: fell 20")
    assert second.startswith("2. a: rose ")
    assert project.states() == ["too old", "sent", "sent"]
    project.recompute()
    assert "Alerts: 0 new." in project.ssd("run")
    assert hook.messages == []


def test_repairs_and_changes_of_grain_or_rules_send_nothing_again(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {125: 9}})
    assert new(project) == ["a"]
    ids = set(project.rows("SELECT id FROM ssd.alerts"))
    for steps in ({125: 12, 125.1: 7}, {124.8: 7, 125: 12, 125.1: 7}, {125.5: 9}):
        project.step({"a": steps})
        assert new(project) == []
        ids |= set(project.rows("SELECT id FROM ssd.alerts"))
    assert len(ids) == 3
    rule = EVENTS["events"]["jump"]
    project.configure(
        events={"renamed": rule, "added": rule | {"within": "30m"}},
        alerts={"renamed": project.settings["alerts"]["all"]},
        partitions={"grain": "weekly"},
    )
    project.recompute()
    assert new(project) == []
    assert project.states() == ["sent", "sent"]
    assert len(hook.messages) == 1


@pytest.mark.parametrize("moved", [122, 131])
def test_a_break_that_moves_is_the_same_break(tmp_path, moved):
    project = Stepping(tmp_path, {"a": {125: 9}}, BREAKS, to=None)
    assert new(project) == ["a"]
    project.step({"a": {moved: 9}})
    assert len(project.states()) == 1
    assert new(project) == []


def test_a_gentle_turn_that_moves_by_days_is_the_same_turn(tmp_path):
    hours = np.arange(60 * 24)
    noise = np.random.default_rng(0).normal(size=hours.size)
    alerts = {"all": {"min_score": 0, "max_age": "36500d"}}
    project = Project(tmp_path, None, {"breakouts": {"slow": {}}}, alerts=alerts)
    seen = []
    for turn in (30, 33):
        series = {"a": (MARCH + hours * HOUR, noise + (hours / 24 - turn).clip(0) / 8)}
        project.execute("CREATE OR REPLACE TABLE readings AS FROM incoming", frame(series))
        project.compute(range(60))
        [(time,)] = project.rows("SELECT epoch_us(time) FROM ssd.alerts")
        seen.append((time, new(project)))
    assert seen[1][0] - seen[0][0] > 24 * HOUR
    assert [told for _, told in seen] == [["a"], []]


def test_a_plant_that_falls_silent_is_told_of_once_an_empty_day_has_run(tmp_path):
    project = Stepping(tmp_path, {"a": {}}, {"unusual": {"any": {}}}, alerts={"all": {}})
    project.execute(f"DELETE FROM readings WHERE ts >= '{day(5)}'")
    project.recompute()
    [alert] = deliver(project.config).new
    assert alert.summary.startswith("silent for at least")
    project.step({"a": {}})
    assert new(project) == []


def test_ssd_run_tells_when_all_series_have_stopped(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {}}, {"unusual": {"any": {}}})
    assert "stopped" not in project.ssd("run")
    project.execute(
        f"""DELETE FROM readings WHERE ts >= '{day(5)}';
            DROP SCHEMA ssd CASCADE; DROP SCHEMA ssd_store CASCADE"""
    )
    project.recompute()
    assert f"no rows from {day(5)} on" in project.ssd("run", "--horizon", "7d")
    [[line]] = hook.lines()
    assert "silent for at least" in line


@pytest.mark.parametrize("rules", [EVENTS, BREAKS], ids=["events", "breakouts"])
def test_a_new_finding_beside_an_old_one_is_not_swallowed(tmp_path, rules):
    project = Stepping(tmp_path, {"a": {125: 9}}, rules, to=None)
    assert new(project) == ["a"]
    project.step({"a": {125: 9, 126: 9}})
    assert new(project) == ["a"]
    project.step({"a": {124.8: 9, 126: 9, 127: 9}})  # One moves as a third comes.
    assert new(project) == ["a"]


def test_a_finding_that_is_gone_hides_no_later_one(tmp_path):
    project = Stepping(tmp_path, {"a": {110: 9}}, to=None)
    assert new(project) == ["a"]
    project.step({"a": {130: 9}})
    assert new(project) == ["a"]


def test_a_failed_delivery_is_visible_and_retried_past_max_age(tmp_path, hook, mailbox):
    project = Stepping(tmp_path, {"a": {125: 9}}, to=["${HOOK}", "${MAIL}"], publish="copy.duckdb")
    hook.status, why = 503, "the server answered with status 503"
    assert f"not delivered to ${{HOOK}}: {why}" in project.ssd("run", fails=True)
    assert f"Not delivered to ${{HOOK}}: 1 alert; {why}." in project.ssd("status")
    assert "Rule all: 1 failed." in project.ssd("alerts")
    query, copy = "SELECT state, error FROM ssd.alerts", tmp_path / "copy.duckdb"
    assert project.rows(query, database=copy) == [("failed", f"${{HOOK}}: {why}")]

    hook.status = 200
    project.configure(alerts={"all": project.settings["alerts"]["all"] | {"max_age": "1s"}})
    project.step({"a": {125.2: 9}})
    assert "Up to date" in project.ssd("run")
    assert project.rows(query, database=copy) == [("sent", None)]
    assert ([len(lines) for lines in hook.lines()], len(mailbox.mails)) == ([1], 1)


def test_what_a_mistyped_destination_was_owed_goes_to_its_replacement(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {30: 9, 125: 9}}, to="${HOKO}")
    assert "variable HOKO is not set" in project.ssd("run", fails=True)
    project.configure(alerts={"all": {"min_score": 0, "to": "${HOOK}", "max_age": "1s"}})
    project.ssd("run")
    assert project.states() == ["too old", "sent"]


def test_a_url_gets_one_digest_for_all_its_rules_and_names(tmp_path, hook):
    alerts = {
        "first": {"min_score": 0, "series": ["a", "b"], "to": "${HOOK}"},
        "second": {"min_score": 0, "series": ["b", "c"], "to": ["${HOOK}", hook.url]},
    }
    project = Stepping(tmp_path, {name: {125: 9} for name in "abcd"}, alerts=alerts)
    project.ssd("run")
    [lines] = hook.lines()
    assert [line[:4] for line in lines] == ["1. a", "2. b", "3. c"]
    assert project.states() == ["sent"] * 4


def test_eight_runs_at_once_send_one_digest(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {125: 9}})
    runs = [project.spawn("run") for _ in range(8)]
    said = [run.communicate()[0] for run in runs]
    assert [run.returncode for run in runs] == [0] * 8, said
    assert sum("Alerts: 1 new" in text for text in said) == len(hook.messages) == 1


def test_sending_leaves_the_database_free_and_a_kill_only_repeats(tmp_path, hook):
    project = Stepping(tmp_path, {"a": {125: 9}})
    hook.free.clear()
    run = project.spawn("run")
    assert hook.called.wait(120)
    project.execute("CREATE TABLE written_meanwhile (x INTEGER)")
    run.send_signal(signal.SIGKILL)
    run.communicate()
    hook.free.set()
    assert project.states() == ["pending"]
    assert "Alerts: 1 new; 1 sent" in project.ssd("run")
    first, second = hook.lines()
    assert first == second


def test_a_server_that_never_answers_is_given_up(tmp_path, hook, monkeypatch):
    monkeypatch.setenv("HOOK", f"{hook.url}?rto=600")
    project = Stepping(tmp_path, {"a": {125: 9}}, limits={"send_time": "2s"})
    hook.free.clear()
    assert "longer than limits.send_time (2s)" in project.ssd("run", fails=True)
    assert project.states() == ["failed"]
