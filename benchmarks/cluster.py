"""A real Dask cluster on 127.0.0.1, with 500 series at 1 Hz in Parquet and hourly partitions."""

import os
import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import duckdb
import psutil
import yaml
from distributed import Client

from benchmarks.measure import report
from benchmarks.processes import make_plant, ssd
from ssd_dagster import Config, load_config
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.run import run_partitions
from tests.loopback import HOST, dask, free_port, worker

SERIES, HOURS = 500, 24
PLANT = 100_000
"""The series of the plant that the costs are worked out for."""


@contextmanager
def cluster(folder: Path, workers: int) -> Iterator[tuple[str, Callable[[], float]]]:
    """Its address, and its CPU seconds so far. A worker has one core, as if it were a machine."""
    port = free_port()
    address, cores = f"tcp://{HOST}:{port}", sorted(os.sched_getaffinity(0))
    processes = [dask("scheduler", "--port", str(port))] + [
        worker(address, folder, preexec_fn=lambda c=core: os.sched_setaffinity(0, [c]))
        for core in cores[:workers]
    ]
    try:
        with Client(address, timeout=60, set_as_default=False) as client:
            client.wait_for_workers(len(processes) - 1, timeout=60)
        watched = [psutil.Process(process.pid) for process in processes]
        yield address, lambda: sum(sum(each.cpu_times()[:2]) for each in watched)
    finally:
        for process in processes:
            process.kill()
            process.wait()


def make_files(folder: Path) -> None:
    """A file an hour, in order of series, so that a worker can skip the others' rows."""
    make_plant(folder, series=SERIES, days=HOURS / 24, step=1)
    (folder / "hours").mkdir()
    with duckdb.connect(str(folder / "plant.duckdb")) as connection:
        [(first,)] = connection.sql("SELECT epoch(min(ts)) FROM readings").fetchall()
        for hour in range(HOURS):
            start, stop = (f"to_timestamp({first + 3600 * each})" for each in (hour, hour + 1))
            connection.execute(
                f"""SET enable_progress_bar = false;
                    COPY (FROM readings WHERE ts >= {start} AND ts < {stop} ORDER BY tag, ts)
                    TO '{folder}/hours/{hour:02}.parquet'"""
            )
    (folder / "plant.duckdb").unlink()


def configure(folder: Path, address: str) -> Config:
    """With no results yet."""
    settings = yaml.safe_load((folder / "ssd.yaml").read_text())
    settings["source"] |= {"table": None, "parquet": "hours"}
    settings["partitions"]["grain"] = "hourly"
    settings["events"]["jump"]["within"] = "1m"
    settings |= {"database": "out/results.duckdb", "compute": {"scheduler": address}}
    (folder / "ssd.yaml").write_text(yaml.safe_dump(settings))
    shutil.rmtree(folder / "out", ignore_errors=True)
    return load_config(folder / "ssd.yaml")


def compute(config: Config, *spans: range) -> None:
    for span in spans:
        plan = Plan(config)
        run_partitions(plan, span, plan.tasks, "benchmark")


def costs(remote: Callable[[], float], config: Config, *spans: range) -> tuple[float, float, float]:
    """Of a run for each span: seconds, CPU seconds here, and CPU seconds in the cluster."""
    before = time.perf_counter(), time.process_time(), remote()
    compute(config, *spans)
    return time.perf_counter() - before[0], time.process_time() - before[1], remote() - before[2]


def hourly(folder: Path) -> None:
    hours = [range(hour, hour + 1) for hour in range(8, 16)]
    with cluster(folder, 1) as (address, remote):
        config = configure(folder, address)
        compute(config, range(7), range(7, 8))
        _, own, theirs = costs(remote, config, *hours)
        detail = f"{own / len(hours):.2f} s a run, and {theirs / len(hours):.2f} s in the cluster"
        share = 100 * own / (own + theirs)
        report("hourly runs: CPU in the run's own process", share, detail, at_most=10, unit=" %")
        stored = sorted(folder.glob("out/*.state/ssd/[0-9]*"), key=lambda each: int(each.name))
        tasks = len(Plan(config).tasks) - 1  # Events have no state of their own.
        state = sum(file.stat().st_size for each in stored[-tasks:] for file in each.iterdir())
        report("  state of one series", state / SERIES / 1e3, unit=" kB")
        source = sum(file.stat().st_size for file in (folder / "hours").iterdir())
        report("  an hour of one series in Parquet", source / SERIES / HOURS / 1e3, unit=" kB")
        before = remote()
        own = ssd(folder, "run").cpu_seconds
        share, what = 100 * own / (own + remote() - before), "  a whole `ssd run` of 8 hours"
        report(f"{what}, with imports and Dagster", share, f"{own:.1f} s", unit=" %")


def backfill(folder: Path) -> None:
    seconds = []
    for workers in (1, 2):
        with cluster(folder, workers) as (address, remote):
            compute(configure(folder, address), range(2))  # The workers load their kernels.
            wall, own, theirs = costs(remote, configure(folder, address), range(HOURS))
        seconds.append(wall)
    detail = f"{seconds[1]:.1f} s against {seconds[0]:.1f} s"
    report("a backfill's speed, two workers against one", seconds[0] / seconds[1], detail)
    report("  CPU in the run's own process", 100 * own / (own + theirs), unit=" %")
    each = PLANT / (SERIES * HOURS)
    report(f"  CPU for an hour of {PLANT:,} series: the run's process", own * each, unit=" s")
    report(f"  CPU for an hour of {PLANT:,} series: the cluster", theirs * each, unit=" s")


def main() -> None:
    with tempfile.TemporaryDirectory() as root:
        make_files(folder := Path(root, "plant"))
        hourly(folder)
        backfill(folder)


if __name__ == "__main__":
    main()
