"""Guarantee 2: a partition is replaced whole or not at all, whatever else happens."""

import os
import resource
import signal
import subprocess
import sys
import time
from datetime import timedelta

import duckdb
import pytest

from detectors._unstable import UnstableTracker
from ssd_dagster import SsdError
from ssd_dagster._connection import connect
from ssd_dagster._warehouse.writing import Writer
from tests.pipeline.project import Project, plant

STORED = (
    "quality",
    "steady",
    "pairs",
    "witnesses",
    "capped",
    "episodes",
    "unstable",
    "breakouts",
    "revisions",
)
SHIFT = "UPDATE readings SET value = 2 * value + 1"
# Runs the engine again and again, on a source that it flips between two versions.
FLIPPING = """
import sys
from tests.pipeline.project import Project
project = Project(sys.argv[1], compute={"batch_rows": 700})
project.compute(range(1))
print("ready", flush=True)
while True:
    for version in ("new", "old"):
        project.execute(f"CREATE OR REPLACE TABLE readings AS FROM {version}")
        project.compute(range(6))
"""


def by_day(project):
    """Everything stored for each day."""
    days = {day: [] for day in range(1, 7)}
    with duckdb.connect(str(project.database), read_only=True) as connection:
        connection.execute("SET TimeZone = 'UTC'")
        for table in STORED:
            query = f"SELECT day(partition_start), * FROM ssd_store.{table} ORDER BY ALL"
            for day, *row in connection.sql(query).fetchall():
                days[day].append((table, row))
    return days


@pytest.fixture
def versions(project):
    """What is stored from the old source and from the new. The old is left stored."""
    project.execute("CREATE TABLE old AS FROM readings")
    project.execute(f"{SHIFT}; CREATE TABLE new AS FROM readings")
    stored = project.database.read_bytes()
    old = by_day(project)
    project.compute(range(6))
    new = by_day(project)
    project.database.write_bytes(stored)
    assert all(old[day] != new[day] for day in old)
    return old, new


def test_kill_9_at_any_moment_leaves_whole_partitions(project, versions):
    old, new = versions
    for pause in (0.3, 0.9):
        project.execute("CREATE OR REPLACE TABLE readings AS FROM old")
        project.compute(range(6))
        with subprocess.Popen(
            [sys.executable, "-c", FLIPPING, project.folder], stdout=subprocess.PIPE, text=True
        ) as process:
            assert process.stdout.readline() == "ready\n"
            time.sleep(pause)
            process.kill()
        assert process.returncode == -signal.SIGKILL
        assert all(rows in (old[day], new[day]) for day, rows in by_day(project).items())
    project.ssd("run")
    assert project.tables() == project.fresh()


def test_a_run_killed_inside_its_third_transaction_resumes_there(project, versions):
    old, new = versions
    project.configure(compute={"batch_rows": 400})
    script = """
import itertools, os, signal, sys
from ssd_dagster._cli import main
from ssd_dagster._warehouse.writing import Writer
replace, calls = Writer.replace, itertools.count(1)
def replace_and_die(self, by_task):
    replace(self, by_task)
    if next(calls) == 3:
        os.kill(os.getpid(), signal.SIGKILL)
Writer.replace = replace_and_die
main(["run", "--config", sys.argv[1]])
"""
    assert (
        subprocess.run([sys.executable, "-c", script, project.path]).returncode == -signal.SIGKILL
    )
    assert by_day(project) == {day: (new if day < 3 else old)[day] for day in old}
    assert "Ran 4 partitions (2024-03-03 to 2024-03-06)" in project.ssd("run")
    assert by_day(project) == new


def test_a_full_disk_gives_a_message_and_changes_nothing(project, versions):
    old, new = versions

    def no_room():
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        resource.setrlimit(resource.RLIMIT_FSIZE, (20_000, 20_000))

    process = project.spawn("run", preexec_fn=no_room)
    output = process.communicate()[0]
    assert process.returncode == 1
    assert "free space" in output
    assert "Traceback" not in output
    assert by_day(project) == old
    project.ssd("run")
    assert by_day(project) == new


def test_a_failing_detector_names_its_series_and_changes_nothing(project, versions, monkeypatch):
    advance = UnstableTracker.advance

    def fail_on_the_spike(self, state, times, values):
        if values.max() > 1e6:
            raise ArithmeticError("too high")
        return advance(self, state, times, values)

    monkeypatch.setattr(UnstableTracker, "advance", fail_on_the_spike)
    project.execute("UPDATE readings SET value = 1e9 WHERE tag = 'b' AND ts = '2024-03-04 12:00'")
    message = project.ssd("run", fails=True)
    assert "unstable.moves, on series 'b', failed in the partition from 2024-03-04" in message
    assert by_day(project) == versions[0]


def test_a_failed_insert_does_not_leave_the_partition_deleted(project, versions, monkeypatch):
    monkeypatch.setattr(Writer, "trace", lambda self, *_: self.connection.execute("FROM nowhere"))
    with pytest.raises(duckdb.CatalogException):
        project.compute(range(6))
    assert by_day(project) == versions[0]


def test_eight_processes_backfill_at_once(tmp_path, dagster_home):
    project = Project(tmp_path, plant(days=8), publish="results.duckdb")
    expected = project.fresh()
    days = [(1, 3), (2, 5), (4, 4), (4, 4), (8, 8), (6, 8), (1, 8), (5, 7)]
    processes = [
        project.spawn(
            *("run", "--from", f"2024-03-0{first}", "--to", f"2024-03-0{last}"),
            env=os.environ | {"DAGSTER_HOME": dagster_home},
        )
        for first, last in days
    ]
    outputs = [process.communicate()[0] for process in processes]
    assert [process.returncode for process in processes] == [0] * 8, "\n".join(outputs)
    assert project.tables() == expected
    assert project.tables(database=tmp_path / "results.duckdb") == expected


@pytest.fixture
def holder(project):
    """Another process that has the database open to read, until its input is closed."""
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1], True); print(flush=True); input()"
    command = [sys.executable, "-c", script, project.database]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdout.readline()
        yield process
        process.kill()


def test_the_wait_for_the_file_is_bounded_logged_and_names_the_holder(project, holder):
    project.configure(limits={"lock_wait": "1500ms"})
    *notices, error = project.run_days(1, fails=True).splitlines()
    assert any(notice.startswith("Waiting for") for notice in notices)
    assert "is still locked" in error
    assert f"(PID {holder.pid})" in error


def test_a_writer_gets_the_file_when_the_holder_dies(project, holder):
    with pytest.raises(SsdError, match="locked"), connect(project.database, True, timedelta(0)):
        pass
    holder.kill()
    assert "Ran 1 partition " in project.run_days(1)
