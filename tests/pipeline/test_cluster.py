"""A real Dask scheduler and two worker processes, on 127.0.0.1."""

import os
import shutil
import threading
import time
from pathlib import Path

import pytest
from distributed import Client

from ssd_dagster import SsdError
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.run import run_partitions
from ssd_dagster._engine.running.workers import open_workers
from tests.loopback import HOST, dask, free_port, worker
from tests.pipeline.loader import before_each_read
from tests.pipeline.project import MINUTE, Project, frame, plant
from tests.pipeline.test_order import EVERY_RULE

SERIES = plant(days=8, names=["a", "b", *"cdefghijklmnop"], step=MINUTE)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("dask")
    address = f"tcp://{HOST}:{port}"
    processes = [dask("scheduler", "--port", str(port)), *(worker(address, folder) for _ in "ab")]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(2, timeout=60)
            yield client, address, processes[1:]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def local(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("local"), SERIES, EVERY_RULE)
    project.compute(range(8))
    return project.tables()


def finished_tasks(client):
    return client.run(lambda dask_worker: dask_worker.state.executed_count)


@pytest.mark.parametrize("other", ["a constant differs", "it has no engine"])
def test_a_worker_of_another_release_is_refused_whenever_it_joins(tmp_path, cluster, other):
    client, address, _ = cluster
    site = tmp_path / "site"
    for package in ("detectors", "ssd_dagster"):
        skipped = shutil.ignore_patterns("*.kernel")
        shutil.copytree(Path(__file__).parents[2] / package, site / package, ignore=skipped)
    if other == "a constant differs":
        with (site / "detectors/_unstable/tracker.py").open("a") as file:
            file.write("SLOWEST_DRIFT = 0.005\n")
    else:
        shutil.rmtree(site / "ssd_dagster/_engine")
    project = Project(tmp_path, plant(days=1), compute={"scheduler": address})
    known = set(client.nthreads())
    with open_workers(project.config) as workers:
        late = worker(address, tmp_path, cwd=site, env=os.environ | {"PYTHONPATH": str(site)})
        try:
            client.wait_for_workers(3, timeout=60)
            (stranger,) = set(client.nthreads()) - known
            refusal = f"worker at {stranger} has another release"
            calls = [workers.submit(time.sleep, 0.2) for _ in range(6)]
            with pytest.raises(SsdError, match=refusal):
                [result() for result in calls]
            assert refusal in project.ssd("run", fails=True)
            assert "no results yet" in project.ssd("report", fails=True)
        finally:
            late.kill()
            late.wait()
            while len(client.nthreads()) > 2:
                time.sleep(0.05)


def test_workers_record_the_rows_that_they_read_and_derive_signals(tmp_path, cluster):
    rules = {"steady": {"both": EVERY_RULE["steady"]["both"]}}
    signals = {"all": {"angle": 30, "only_while": {"series": "d", "above": 1, "settle": "20m"}}}
    options = {"source": {"table": None, "parquet": "../rows.parquet"}, "signals": signals}
    remote = Project(tmp_path / "remote", None, rules, compute={"scheduler": cluster[1]}, **options)
    threads = Project(tmp_path / "threads", None, rules, **options)
    frame(plant(days=2, names="abcd", seed=1)).write_parquet(tmp_path / "rows.parquet")
    plan = Plan(remote.config)
    plan.look_at(range(2))
    frame(plant(days=2, names="abcd")).write_parquet(tmp_path / "rows.parquet")
    run_partitions(plan, range(2), plan.tasks, "test")
    threads.compute(range(2))
    assert "Partitions: 2 done." in remote.ssd("status")
    tables = remote.tables(["data_quality", "steady_segments"])
    assert tables == threads.tables(tables)
    assert tables["steady_segments"]


def state_folders(project):
    return {each.name for each in (project.folder / "plant.duckdb.state/ssd").iterdir()}


def test_workers_store_the_state_which_any_later_run_resumes_from(tmp_path, cluster, caplog):
    caplog.set_level("INFO", "ssd_dagster")
    series = plant(days=6, names="abcd")
    remote = {"scheduler": cluster[1], "batch_rows": 400}
    project = Project(tmp_path, series, EVERY_RULE, signals={"all": {"angle": 30}})
    abandoned = tmp_path / "plant.duckdb.state/ssd" / f"run-{'0' * 32}"
    abandoned.mkdir(parents=True)
    for day, compute in enumerate([None, remote, remote, None, remote]):
        project.configure(compute=compute)
        project.compute(range(day, day + 1))
    assert "for the detectors' state" not in caplog.text
    lengths = "SELECT serial::VARCHAR, word FROM ssd_store.states WHERE place = 0"
    last = max(project.rows(lengths), key=lambda row: int(row[0]))
    assert last[0] in state_folders(project)
    assert last[1] < 500  # The names of files.
    assert all(name.isdigit() for name in state_folders(project))

    for file in tmp_path.glob("plant.duckdb.state/ssd/*/*"):
        file.write_bytes(file.read_bytes()[:-1])
    project.compute(range(5, 6))
    assert "for the detectors' state" in caplog.text
    assert project.tables() == project.fresh()

    project.configure(compute=None)
    for _ in range(2):
        project.compute(range(6))
    assert state_folders(project) <= {serial for serial, _ in project.rows(lengths)}


def test_a_checkpoint_may_be_dropped_under_a_run_that_resumed_from_it(tmp_path, cluster):
    project = Project(tmp_path, plant(days=2), compute={"scheduler": cluster[1]})
    project.compute(range(1))

    def drop_all(_):
        for name in filter(str.isdigit, state_folders(project)):
            shutil.rmtree(tmp_path / "plant.duckdb.state/ssd" / name)

    with before_each_read(drop_all):
        project.compute(range(1, 2))
    assert project.tables() == project.fresh()


def test_the_state_is_sent_if_there_is_no_folder_for_it(tmp_path, cluster, caplog):
    caplog.set_level("INFO", "ssd_dagster")
    compute = {"scheduler": cluster[1], "state_folder": "ssd.yaml/inside"}
    project = Project(tmp_path, plant(days=2), compute=compute)
    project.compute(range(1), range(1, 2))
    assert "passes through this process" in caplog.text
    assert project.tables() == project.fresh()


def test_a_cluster_gives_the_local_tables(tmp_path, cluster, local):
    """Then, with the workers reading Parquet themselves, one of them is killed in mid-run."""
    client, address, workers = cluster
    compute = {"scheduler": address, "batch_rows": 100_000}
    project = Project(tmp_path / "table", SERIES, EVERY_RULE, compute=compute)
    project.ssd("run")
    assert project.tables() == local
    assert min(finished_tasks(client).values()) > 0

    options = {"source": {"table": None, "parquet": "rows.parquet"}}
    project = Project(
        tmp_path, None, EVERY_RULE, compute=compute | {"batch_rows": 15_000}, **options
    )
    frame(SERIES).write_parquet(tmp_path / "rows.parquet")
    pids = client.run(lambda: __import__("os").getpid())
    victim = next(address for address, pid in pids.items() if pid == workers[0].pid)
    before, over = finished_tasks(client)[victim], threading.Event()

    def kill_when_busy():
        while not over.wait(0.01):
            if finished_tasks(client)[victim] > before and client.processing()[victim]:
                return workers[0].kill()

    killer = threading.Thread(target=kill_when_busy)
    killer.start()
    try:
        project.ssd("run")
    finally:
        over.set()
        killer.join()
    assert workers[0].poll() == -9
    assert project.tables() == local

    workers[1].kill()
    while client.nthreads():
        time.sleep(0.05)
    project.configure(compute=compute | {"connect_timeout": "1s"})
    assert "has had no workers for 1 s" in project.run_days(1, fails=True)


def test_an_unreachable_scheduler_is_a_clear_error(tmp_path):
    address = f"tcp://{HOST}:{free_port()}"
    project = Project(
        tmp_path, plant(days=1), compute={"scheduler": address, "connect_timeout": "1s"}
    )
    assert f"No Dask scheduler answered at {address} within 1 s" in project.ssd("run", fails=True)
