"""A run on a machine whose clock is ahead."""

import time
from datetime import UTC, datetime, timedelta

import numpy as np

from ssd_dagster._engine.planning.plan import Plan
from tests.pipeline.project import DAY, MINUTE, Project

SILENCES = "SELECT count(*) FROM ssd.findings WHERE summary LIKE 'silent%'"


def test_the_silences_of_a_clock_that_was_ahead_are_withdrawn(tmp_path, monkeypatch):
    now = time.time_ns() // 1000
    times = np.arange(now - 5 * DAY, now, 10 * MINUTE)
    start = (datetime.now(UTC) - timedelta(days=6)).date()
    series = {"a": (times, np.random.default_rng(0).normal(size=times.size))}
    project = Project(tmp_path, series, {"unusual": {"new": {}}}, partitions={"start": str(start)})
    project.catch_up()
    right = project.tables()

    with monkeypatch.context() as ahead:
        ahead.setattr(time, "time_ns", lambda: (now + 10 * DAY) * 1000)
        days = Plan(project.config).calendar.all
        project.compute(days[-10:])
    # DuckDB has a clock of its own, which would be ahead as well.
    project.execute(
        "UPDATE ssd_store.ledger SET written_at = written_at + INTERVAL 10 DAY "
        "WHERE partition_start > now()"
    )
    assert project.rows("SELECT what FROM ssd.unusual WHERE size IS NULL") == [("silent",)]

    assert "clock ahead" in project.ssd("run")
    assert project.rows(SILENCES) == [(0,)]
    assert project.tables() == right
