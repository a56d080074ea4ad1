"""Findings are scored once, as far back as a change reaches, and keep their identity."""

import os
import tempfile
from contextlib import contextmanager

import numpy as np
import pytest
from hypothesis import Phase, example, given, settings
from hypothesis import strategies as st

from ssd_dagster._alerts.delivery import deliver
from ssd_dagster._connection import borrow
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running import run
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.scoring import score, update_findings
from ssd_dagster._warehouse.writing import TABLES_OF_TASK
from tests.alerts.plant import EVENTS, Stepping
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project, plant

DAYS = 48
RULES = {
    "events": {
        "jump": {"within": "6h", "change": 3, "direction": "both"},
        "drift": {"within": "2d", "change": 12},
    },
    "unstable": {"moves": {}},
    "breakouts": {"far": {"min_size": 4, "context": 40, "across_gaps": "9d"}},
    "unusual": {"brief": {"memory": "4d", "min_score": 10}},
}
FINDINGS = "FROM ssd.findings ORDER BY ALL"


@contextmanager
def killed_before_scoring():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "update_findings", lambda _: None)
        yield


def assert_as_from_nothing(project):
    config = project.config
    with borrow(project.database, write=True) as connection:
        stored = connection.execute(FINDINGS).fetchall()
        repeated = "SELECT count(*) - count(DISTINCT identity) FROM ssd_store.findings"
        assert connection.execute(repeated).fetchall() == [(0,)]
        connection.execute("BEGIN; DELETE FROM ssd_store.findings; DELETE FROM ssd_store.scored")
        score(connection, config)
        assert stored == connection.execute(FINDINGS).fetchall() != []
        connection.execute("ROLLBACK")


def change(project, what, day, random):
    """Do something to the source, the settings or the store, and run some days from ``day``."""
    days, tasks = range(day, day + random.integers(1, 4)), None
    since = MARCH + day * DAY + random.integers(DAY)
    some = f"epoch_us(ts) BETWEEN {since} AND {since + random.integers(6 * DAY)} AND tag != 'b'"
    if what == "shift":
        project.execute(f"UPDATE readings SET value = value + 20 WHERE {some}")
    elif what == "delete":
        project.execute(f"DELETE FROM readings WHERE {some}")
    elif what == "tune":
        project.configure(breakouts={"far": RULES["breakouts"]["far"] | {"min_size": 9}})
    elif what == "one task":
        tasks = [str(random.choice(["events", "unstable", "breakouts", "unusual"]))]
    elif what == "forget":
        tables = {"ledger", *(table for own in TABLES_OF_TASK.values() for table in own)}
        oldest = f"epoch_us(partition_start) < {MARCH + random.integers(1, 9) * DAY}"
        project.execute(";".join(f"DELETE FROM ssd_store.{t} WHERE {oldest}" for t in tables))
    plan = Plan(project.config)
    run.run_partitions(plan, days, tasks or plan.tasks, "test")


@settings(
    max_examples=int(os.environ.get("SSD_ORDER_EXAMPLES", 1)),
    phases=[Phase.explicit, Phase.generate],
)
@example(seed=3, changes=[("run", 40), ("delete", 38), ("shift", 33)])
@given(
    seed=st.integers(0, 10**6),
    changes=st.lists(
        st.tuples(
            st.sampled_from(["forget", "run", "shift", "delete", "tune", "one task"]),
            st.integers(30, DAYS),
        ),
        min_size=1,
        max_size=6,
    ),
)
def test_scoring_what_changed_equals_scoring_from_nothing(seed, changes):
    random, series = np.random.default_rng(seed), plant(DAYS, ["a", "b", "c"], HOUR, seed)
    times, values = series["c"]
    away = MARCH + random.integers(30 * DAY, 42 * DAY)
    kept = (times < away) | (times > away + random.integers(9 * DAY))
    series |= {"c": (times[kept], values[kept]), "flat": (times, 7.0 + (times > MARCH + DAY))}
    with tempfile.TemporaryDirectory() as folder:
        project = Project(folder, series, RULES, source={"max_gap": "3h"})
        project.compute(range(40))
        for what, day in changes:
            change(project, what, day, random)
            assert_as_from_nothing(project)


def test_a_night_leaves_the_findings_that_it_cannot_reach_alone(tmp_path):
    project = Project(tmp_path, plant(days=12), EVENTS)
    project.compute(range(11))
    project.execute("UPDATE ssd_store.findings SET summary = 'as it was'")
    before = project.rows("SELECT id FROM ssd.findings")
    project.compute(range(11, 12))
    assert set(project.rows("SELECT id FROM ssd.findings WHERE summary = 'as it was'")) >= {*before}
    assert project.rows("FROM ssd.findings WHERE summary != 'as it was'")


@pytest.mark.parametrize("step", ["run", "deliver", "publish"])
def test_what_a_killed_run_wrote_is_scored_by_the_next_step(tmp_path, step):
    alerts = {"all": {"min_score": 0}} if step == "deliver" else None
    copy = "copy.duckdb" if step == "publish" else None
    with killed_before_scoring():
        project = Stepping(tmp_path, {"a": {125: 9}}, alerts=alerts, publish=copy)
    assert project.rows(FINDINGS) == []
    if step == "run":
        assert "Up to date" in project.ssd("run")
    elif step == "deliver":
        assert len(deliver(project.config).new) == 1
    else:
        publish(project.config)
    assert len(project.rows(FINDINGS, database=project.config.publish)) == 1


def test_a_finding_keeps_its_identity_when_it_moves_or_is_away(tmp_path):
    query = "SELECT identity, id FROM ssd_store.findings WHERE NOT withdrawn ORDER BY time"
    project = Stepping(tmp_path, {"a": {125: 9}})
    [(identity, first_id)] = project.rows(query)
    project.step({"a": {}})
    assert project.rows(FINDINGS) == []
    project.step({"a": {125.5: 9, 126: 9}})
    (moved, moved_id), (other, _) = project.rows(query)
    assert moved == identity != other
    assert moved_id != first_id


def test_each_series_own_gap_bounds_when_its_segment_was_known(tmp_path):
    times = np.arange(MARCH, MARCH + 30 * DAY, 10 * MINUTE)
    values = np.random.default_rng(0).normal(size=times.size) + 50 * (times > MARCH + 2 * DAY)
    options = {"partitions": {"grain": "monthly"}, "source": {"max_gap": "15m"}}
    signals = {"slow": {"series": ["it's *"], "max_gap": "1h"}}
    series = dict.fromkeys(("fast", "it's slow"), (times, values))
    project = Project(tmp_path, series, {"unstable": {"moves": {}}}, signals=signals, **options)
    project.compute(range(1))
    assert project.rows(
        """SELECT series, epoch_us(known_time) - epoch_us(end_time) FROM ssd.findings
           WHERE score >= 50 ORDER BY series"""
    ) == [("fast", 256 * 15 * MINUTE), ("it's slow", 256 * HOUR)]


def test_a_finding_may_move_by_its_own_series_gap_and_no_other(tmp_path):
    signals = {"slow": {"series": ["slow"], "max_gap": "6h"}}
    project = Stepping(tmp_path, {"fast": {125: 9}, "slow": {125: 9}}, to=None, signals=signals)
    deliver(project.config)
    project.step({"fast": {129: 9}, "slow": {129: 9}})
    assert [alert.series for alert in deliver(project.config).new] == ["fast"]


def test_forgotten_findings_leave_no_row_unless_they_were_told(tmp_path):
    project = Stepping(tmp_path, {"a": {30: 9, 100: 9, 125: 9}}, to=None)
    assert len(deliver(project.config).new) == 2
    for table in ("episodes", "ledger"):
        last = "(SELECT max(partition_start) FROM ssd_store.ledger)"
        project.execute(f"DELETE FROM ssd_store.{table} WHERE partition_start < {last}")
    update_findings(project.config)
    kept = project.rows("SELECT withdrawn FROM ssd_store.findings ORDER BY time")
    assert kept == [(True,), (False,)]
