"""The sensor neither falls silent for good nor asks for runs without end."""

import json
import socket
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from datetime import UTC, datetime, timedelta

import dagster as dg
import duckdb
import pytest

from ssd_dagster import SsdError, build_definitions
from ssd_dagster._connection import connect
from ssd_dagster._dagster import heartbeat, ticks
from ssd_dagster._source.copy.spool import turn
from tests.loopback import HOST
from tests.pipeline.project import DAY, RULES, Project, plant
from tests.pipeline.test_dagster import execute

STEADY = {"steady": RULES["steady"]}
RUN = """
import json, sys, dagster as dg, ssd_dagster, ssd_dagster._dagster.heartbeat as heartbeat
heartbeat.BEAT = 0.1
job = ssd_dagster.build_definitions(sys.argv[1]).resolve_job_def("ssd_job")
job.execute_in_process(instance=dg.DagsterInstance.get(), tags=json.loads(sys.argv[2]))
"""
HOLD = "import duckdb, sys; held = duckdb.connect(sys.argv[1]); print(flush=True); sys.stdin.read()"


class Daemon:
    """Evaluates the sensor as it was loaded, and like Dagster's starts one run for each key."""

    def __init__(self, project, instance):
        self.project, self.instance, self.keys = project, instance, set()
        self.reload()

    def reload(self):
        self.definitions = build_definitions(self.project.path)

    def tick(self):
        context = dg.build_sensor_context(instance=self.instance, definitions=self.definitions)
        result = self.definitions.resolve_sensor_def("ssd_late_data").evaluate_tick(context)
        self.said = result.skip_message
        requests = [each for each in result.run_requests if each.run_key not in self.keys]
        self.keys |= {each.run_key for each in requests}
        return requests

    def run(self):
        """A tick, and how many runs it started. A run loads the settings anew."""
        requests = self.tick()
        for request in requests:
            execute(build_definitions(self.project.path), request, instance=self.instance)
        return len(requests)


def lately(folder, **partitions):
    """The three days before today, not yet run."""
    start = (time.time_ns() // 1000 // DAY - 3) * DAY
    partitions["start"] = str(datetime.fromtimestamp(start / 1e6, UTC).date())
    return Project(folder, plant(days=3, start=start), STEADY, partitions=partitions)


def test_a_killed_run_is_repeated_but_not_for_ever(tmp_path, dagster_home, monkeypatch):
    monkeypatch.setenv("DAGSTER_HOME", dagster_home)
    monkeypatch.setattr(heartbeat, "SILENCE", 1.5)
    project = lately(tmp_path)
    with dg.DagsterInstance.get() as instance:
        daemon = Daemon(project, instance)
        [request] = daemon.tick()
        command = [sys.executable, "-c", RUN, project.path, json.dumps(request.tags)]
        # The run waits for the file, and logs nothing meanwhile.
        with duckdb.connect(str(project.database)), subprocess.Popen(command) as run:
            try:
                while not any("ssd/alive_at" in each.tags for each in instance.get_runs()):
                    assert run.poll() is None
                    time.sleep(0.1)
                time.sleep(heartbeat.SILENCE)
                assert (daemon.tick(), daemon.said) == ([], "A run is under way.")
            finally:
                run.kill()
        time.sleep(heartbeat.SILENCE)
        assert [each.status.name for each in instance.get_runs()] == ["STARTED"]

        monkeypatch.setattr(heartbeat, "SILENCE", 0)
        for _ in range(2):
            [request] = daemon.tick()
            job = daemon.definitions.resolve_job_def("ssd_job")
            instance.create_run_for_job(job, tags=request.tags)  # Killed before it started.
        assert daemon.tick() == []
        assert "3 runs died" in daemon.said

        project.execute("UPDATE readings SET value = -value")
        assert daemon.run() == 1
    assert project.tables() == project.fresh()


@pytest.mark.parametrize("grain", ["daily", "weekly", "monthly"])
def test_rows_of_today_start_no_runs_and_late_rows_do(tmp_path, grain):
    project = lately(tmp_path, grain=grain)
    today = datetime.now(UTC).replace(hour=0, minute=0, second=0, microsecond=0)
    add = "INSERT INTO readings VALUES ('{}', 'a', 1)".format
    with dg.DagsterInstance.ephemeral() as instance:
        daemon = Daemon(project, instance)
        assert daemon.run() >= 1
        for count in range(2):
            project.execute(add(today + timedelta(microseconds=count)))
            assert daemon.run() == 0
        project.execute(add(today - timedelta(seconds=1)))
        assert daemon.run() == 1


@pytest.mark.parametrize(
    "change", [{"steady": {"flat": {"max_range": 2, "min_length": "1h"}}}, {"unstable": {"u": {}}}]
)
def test_a_location_that_was_not_reloaded_stops_and_says_so(tmp_path, change):
    project = lately(tmp_path)
    with dg.DagsterInstance.ephemeral() as instance:
        daemon = Daemon(project, instance)
        project.configure(**change)
        project.compute(range(3))
        assert [daemon.run() for _ in range(3)] == [1, 0, 0]
        assert "Reload the code location" in daemon.said
        daemon.reload()
        assert (daemon.run(), daemon.said) == (0, "Nothing is missing or stale in the last 7d.")


def test_a_source_that_changes_back_and_forth_is_followed(tmp_path):
    project = lately(tmp_path)
    project.compute(range(3))
    with dg.DagsterInstance.ephemeral() as instance:
        daemon = Daemon(project, instance)
        for _ in range(3):
            project.execute("UPDATE readings SET value = -value")
            assert daemon.run() == 1


@pytest.mark.parametrize("hours", [-8, 9])
def test_life_and_death_do_not_depend_on_the_zone_of_dagsters_database(
    tmp_path, dagster_home, monkeypatch, hours
):
    """PostgreSQL stores the times of a run's record on the clock of its own time zone."""
    monkeypatch.setenv("DAGSTER_HOME", dagster_home)
    with dg.DagsterInstance.get() as instance:
        daemon = Daemon(lately(tmp_path), instance)
        run = instance.create_run_for_job(daemon.definitions.resolve_job_def("ssd_job"))
        instance.report_engine_event("Waiting for a machine", run)
        with closing(sqlite3.connect(f"{dagster_home}/history/runs.db")) as runs, runs:
            runs.execute(f"UPDATE runs SET update_timestamp = datetime('now', '{hours} hours')")
        assert (daemon.tick(), daemon.said) == ([], "A run is under way.")
        monkeypatch.setattr(heartbeat, "SILENCE", 0)
        assert len(daemon.tick()) == 1


@pytest.fixture
def hurried(monkeypatch):
    monkeypatch.setattr(ticks, "LOCK_WAIT", 0.05)
    monkeypatch.setattr(ticks, "SOURCE_WAIT", timedelta(seconds=0.1))


def test_ticks_do_not_wait_for_a_locked_file(tmp_path, hurried):
    project = lately(tmp_path)
    project.configure(automation={"intraday": "0 * * * *"}, limits={"lock_wait": "20s"})
    daemon = Daemon(project, dg.DagsterInstance.ephemeral())
    command, pipe = [sys.executable, "-c", HOLD, project.database], subprocess.PIPE
    with subprocess.Popen(command, stdin=pipe, stdout=pipe) as holder:
        holder.stdout.readline()
        assert daemon.tick() == []
        assert f"(PID {holder.pid}). The next tick will look again." in daemon.said
        context = dg.build_schedule_context(
            scheduled_execution_time=datetime.now(UTC),
            repository_def=daemon.definitions.get_repository_def(),
        )
        intraday = daemon.definitions.resolve_schedule_def("ssd_intraday")
        assert len(intraday.evaluate_tick(context).run_requests) == 1
    assert len(daemon.tick()) == 1


def test_a_tick_does_not_wait_for_another_thread(tmp_path, hurried):
    daemon = Daemon(project := lately(tmp_path), dg.DagsterInstance.ephemeral())
    with ThreadPoolExecutor(1) as pool, connect(project.database):
        assert pool.submit(daemon.tick).result(20) == []
    assert "in use by another thread" in daemon.said


def test_a_tick_waits_neither_for_anothers_copying_nor_for_a_silent_source(tmp_path, hurried):
    with socket.create_server((HOST, 0)) as silent:
        url = f"postgresql://plant@{HOST}:{silent.getsockname()[1]}/plant"
        project = Project(tmp_path, None, STEADY, source={"postgres": url})
        daemon = Daemon(project, dg.DagsterInstance.ephemeral())
        with turn(project.config):
            assert daemon.tick() == []
        assert "Another process is copying the source" in daemon.said
        with pytest.raises(SsdError, match="nothing arrived for 100ms"):
            daemon.tick()
