"""A source that changes, or is held by another process, while it is read."""

import subprocess
import sys
import threading

import polars as pl
import pytest

from ssd_dagster import SsdError, load_index
from ssd_dagster._engine import stored_index
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.run import run_partitions
from ssd_dagster._source import open_source
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.writing import open_writer
from tests.pipeline.loader import before_each_read, holding
from tests.pipeline.project import RULES, Project, frame, plant

FLAT = RULES["steady"]["flat"]
JOINT = {"steady": {"flat": FLAT, "both": FLAT | {"joint": True, "series": ["a", "b"]}}}
TAKE = "CREATE TABLE taken AS FROM readings WHERE {0}; DELETE FROM readings WHERE {0}"
PUT_BACK = "INSERT INTO readings FROM taken; DROP TABLE taken"


def test_a_run_says_that_the_source_changed_under_it(project, caplog):
    change = "UPDATE readings SET value = 0 WHERE day(ts) = 3"
    with before_each_read(lambda n: n or project.execute(change)):
        project.compute(range(6))
    assert "The source of 2024-03-03 changed during the run" in caplog.text


def test_a_day_that_is_reloaded_during_a_run_is_found_stale(project):
    before = project.tables()
    with before_each_read(lambda n: n or project.execute(TAKE.format("day(ts) = 3"))):
        project.compute(range(6))
    project.execute(PUT_BACK)
    assert "2024-03-03                stale" in project.ssd("status")
    project.catch_up()
    assert project.tables() == before


@pytest.mark.parametrize("moment", [0, 1])
def test_shards_and_joint_rules_record_the_rows_that_they_read(tmp_path, moment):
    project = Project(tmp_path, plant(days=1), JOINT, compute={"batch_rows": 150})

    def change(count):
        if count == moment:
            project.execute("UPDATE readings SET value = value + 5 WHERE hour(ts) = 9")

    with before_each_read(change):
        project.compute(range(1))
    # After the first shard, only 'b' was read as it is now. So put 'a' back as it was read.
    if moment:
        assert "stale" in project.ssd("status")
        project.execute(
            "UPDATE readings SET value = incoming.value FROM incoming WHERE "
            "readings.tag = 'a' AND incoming.tag = 'a' AND readings.ts = incoming.ts",
            frame(plant(days=1)),
        )
    assert "Partitions: 1 done." in project.ssd("status")
    assert project.tables() == project.fresh()


def test_rows_that_were_only_passed_through_and_then_put_back_are_noticed(tmp_path):
    times, _ = plant(days=4)["a"]
    project = Project(tmp_path, {"a": (times, [1.0] * times.size)}, {"steady": {"flat": FLAT}})
    project.compute(range(4))
    before = project.tables()
    project.execute(TAKE.format("day(ts) = 1 AND hour(ts) = 9"))
    project.compute(range(3, 4))
    project.execute(PUT_BACK)
    assert project.tables() != before
    assert "stale" in project.ssd("status")
    project.compute(range(1))
    assert project.tables() == before
    assert "Partitions: 4 done." in project.ssd("status")


def test_an_index_is_not_loaded_with_other_samples(project, monkeypatch):
    read = stored_index.read

    def while_reloaded(*arguments):
        project.execute(TAKE.format("day(ts) = 3"))
        readings = read(*arguments)
        project.execute(PUT_BACK)
        return readings

    monkeypatch.setattr(stored_index, "read", while_reloaded)
    with pytest.raises(SsdError, match="changed while it was loaded"):
        load_index(project.path, "a")


@pytest.fixture
def apart(tmp_path):
    project = Project(tmp_path, rules=JOINT, source={"database": "raw.duckdb"})
    raw = tmp_path / "raw.duckdb"
    project.execute("CREATE TABLE readings AS FROM incoming", frame(plant()), raw)
    return project, raw


def test_runs_wait_for_a_loader_that_holds_the_source_and_end_right(apart, tmp_path):
    project, raw = apart
    with holding(raw, "UPDATE readings SET value = -value WHERE hour(ts) = 9", 0.1, 0.3):
        project.compute(range(2), range(2, 6))
    project.catch_up()
    twin = Project(tmp_path / "twin", rules=JOINT, source={"database": "../raw.duckdb"})
    twin.compute(range(6))
    assert project.tables() == twin.tables()


def test_defining_the_views_waits_for_the_source(apart):
    project, raw = apart
    script = "import duckdb, sys; c = duckdb.connect(sys.argv[1]); print(flush=True); input()"
    plan, pipes = Plan(project.config), {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", script, raw], **pipes) as loader:
        loader.stdout.readline()
        threading.Timer(0.3, loader.kill).start()
        with open_writer(plan.config, plan.calendar, "test", views=True):
            pass
    assert project.ssd("sql", "SELECT count(*) AS n FROM ssd.samples") == "n\n1728\n"


def test_closing_the_attached_source_keeps_the_lock_of_an_open_read(apart):
    project, raw = apart
    project.compute(range(1))

    def query():
        with open_results(project.config):
            pass

    with open_source(project.config):
        (other := threading.Thread(target=query)).start()
        other.join(0.5)
        script = "import duckdb, sys; duckdb.connect(sys.argv[1])"
        loader = subprocess.run([sys.executable, "-c", script, raw], capture_output=True, text=True)
    other.join()
    assert "Could not set lock" in loader.stderr


def test_a_parquet_file_that_is_being_written_is_waited_for(project, tmp_path):
    files = Project(tmp_path / "files", source={"table": None, "parquet": "*.parquet"})
    rows, file = frame(plant()), files.folder / "b.parquet"
    rows.filter(tag="a").write_parquet(files.folder / "a.parquet")
    file.write_bytes(b"PAR1")
    threading.Timer(0.3, rows.filter(pl.col("tag") == "b").write_parquet, [file]).start()
    files.compute(range(6))
    assert files.tables() == project.tables()


@pytest.mark.parametrize("replaced", [False, True])
def test_a_log_left_by_a_deleted_database_is_explained_and_kept(apart, replaced):
    project, _ = apart
    script = """import duckdb, os, sys; c = duckdb.connect(sys.argv[1])
c.execute("CREATE TABLE t (a INT); CHECKPOINT; INSERT INTO t VALUES (1)"); os._exit(0)"""
    subprocess.run([sys.executable, "-c", script, project.database], check=True)
    project.database.unlink()
    if replaced:
        project.execute("SELECT 1", database=project.folder / "new.duckdb")
        (project.folder / "new.duckdb").rename(project.database)
    with pytest.raises(SsdError, match=r"plant\.duckdb\.wal holds .* delete the log"):
        project.compute(range(1))
    (project.folder / "plant.duckdb.wal").unlink()
    plan = Plan(project.config)
    written = run_partitions(plan, range(1), plan.tasks, "test")
    assert [each.span for each in written if each.task == "steady"] == [range(1)]
