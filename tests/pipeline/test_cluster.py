"""A real Dask scheduler and two worker processes, on 127.0.0.1."""

import socket
import subprocess
import sys
import threading
import time
from pathlib import Path

import pytest
from distributed import Client

from tests.pipeline.project import MINUTE, Project, frame, plant
from tests.pipeline.test_order import EVERY_RULE

HOST = "127.0.0.1"
SERIES = plant(days=8, names=["a", "b", *"cdefghijklmnop"], step=MINUTE)


def free_port():
    with socket.socket() as probe:
        probe.bind((HOST, 0))
        return probe.getsockname()[1]


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    port, folder = free_port(), tmp_path_factory.mktemp("dask")
    address = f"tcp://{HOST}:{port}"
    local = ["--host", HOST, "--no-dashboard", "--dashboard-address", f"{HOST}:0"]
    worker = ["worker", address, "--no-nanny", "--nthreads", "1", "--local-directory", folder]
    commands = [["scheduler", "--port", str(port)], worker, worker]
    dask = Path(sys.executable).with_name("dask")
    processes = [
        subprocess.Popen([dask, *each, *local], stderr=subprocess.DEVNULL) for each in commands
    ]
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
