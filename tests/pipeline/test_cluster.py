"""A real Dask scheduler and two worker processes, on 127.0.0.1."""

import os
import shutil
import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client

from ssd_dagster import SsdError
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.run import run_partitions
from ssd_dagster._engine.running.workers import open_workers
from tests.pipeline.project import MINUTE, Project, frame, plant
from tests.pipeline.test_order import EVERY_RULE

HOST = "127.0.0.1"
SERIES = plant(days=8, names=["a", "b", *"cdefghijklmnop"], step=MINUTE)


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


def dask(*arguments, **options):
    local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    command = [Path(sys.executable).with_name("dask"), *arguments, *local]
    return subprocess.Popen(command, stderr=subprocess.DEVNULL, **options)


def worker(address, folder, **options):
    settings = ["--no-nanny", "--nthreads", "1", "--local-directory", folder]
    return dask("worker", address, *settings, **options)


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
