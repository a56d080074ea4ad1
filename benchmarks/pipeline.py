"""The whole ``ssd run`` process, against DuckDB reading the same rows into Polars.

``python -m benchmarks.pipeline [CASE...]`` runs some of the cases. All of them take about
twenty minutes and 5 GB of disk.
"""

import os
import pickle
import shutil
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from datetime import date, timedelta
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple
from unittest import mock

import duckdb
import yaml

from benchmarks.measure import best_time, report
from ssd_dagster import Config, load_config
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running import batches, run

SSD = Path(sys.executable).with_name("ssd")
START = date(2015, 1, 1)
RULES = {
    "steady": {"flat": {"max_range": 1.0, "min_length": "30m"}},
    "events": {"jump": {"within": "1h", "change": 5, "direction": "both"}},
    "unstable": {"moves": {}},
    "breakouts": {"trend": {"min_size": 30}},
}


class Cost(NamedTuple):
    seconds: float
    cpu_seconds: float
    gibibytes: float


def make_plant(folder: Path, series: int, days: int, step: int = 10, flat: bool = False) -> int:
    """Noise of σ = 0.1 on levels of 0 to 10 that change every 2 to 6 hours, in time order."""
    folder.mkdir()

    def uniform(*keys: str) -> str:
        return f"(hash(hash({', '.join(keys)})) % 1000003) / 1000003"

    level = f"10 * {uniform('k', f'(i * {step} + 977 * k) // (7200 + k * 7919 % 14400)')}"
    noise = f"0.1 * sqrt(-2 * ln(1 - {uniform('n')})) * cos(2 * pi() * {uniform('-n')})"
    rows = series * days * 86400 // step
    with duckdb.connect(str(folder / "plant.duckdb")) as connection:
        connection.execute(
            f"""SET enable_progress_bar = false;
                CREATE TABLE readings AS
                SELECT TIMESTAMPTZ '{START} 00:00+00' + to_seconds(i * {step}) AS ts,
                       'TI-' || k AS tag, if(k = 0 AND {flat}, 7, {level} + {noise}) AS value
                FROM (SELECT n, n // {series} AS i, n % {series} AS k FROM range({rows}) AS r(n))"""
        )
    source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
    settings = {
        "database": "plant.duckdb",
        "source": source | {"max_gap": f"{max(900, 2 * step)}s"},
        "partitions": {"start": str(START)},
    }
    (folder / "ssd.yaml").write_text(yaml.safe_dump(settings | RULES))
    return rows


def ssd(folder: Path, *arguments: str, home: Path | None = None) -> Cost:
    environment = {key: value for key, value in os.environ.items() if key != "DAGSTER_HOME"}
    if home:
        home.mkdir()
        (home / "dagster.yaml").write_text("telemetry: {enabled: false}")
        environment["DAGSTER_HOME"] = str(home)
    # A small parent, because a child's peak memory counts its parent's until it has started.
    watcher = (
        "import resource, subprocess, sys, time; t = time.perf_counter();"
        "subprocess.run(sys.argv[1:], check=True, stdout=subprocess.DEVNULL);"
        "u = resource.getrusage(resource.RUSAGE_CHILDREN);"
        "print(time.perf_counter() - t, u.ru_utime + u.ru_stime, u.ru_maxrss / 2**20)"
    )
    command = [sys.executable, "-c", watcher, SSD, *arguments]
    done = subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Cost(*map(float, done.stdout.split()))


def days(first: int, last: int) -> list[str]:
    return ["--from", str(START + timedelta(first - 1)), "--to", str(START + timedelta(last - 1))]


def backfill(folder: Path, **shape: int) -> tuple[Cost, int]:
    rows = make_plant(folder, **shape)
    cost = ssd(folder, "run")
    shutil.rmtree(folder)
    return cost, rows


@cache
def base(root: Path) -> tuple[Cost, int]:
    folder = root / "base"
    rows = make_plant(folder, series=100, days=30)
    with duckdb.connect(str(folder / "plant.duckdb"), read_only=True) as connection:
        connection.execute("SET enable_progress_bar = false")
        floor = best_time(lambda: connection.sql("FROM readings ORDER BY tag, ts").pl(), 2)
    cost = ssd(folder, "run")
    detail = f"{cost.seconds:.1f} s against {floor:.2f} s, {cost.seconds / rows * 1e9:.0f} ns a row"
    report("100 series, 30 days, against the floor", cost.seconds / floor, detail, at_most=8)
    report("  cores busy", cost.cpu_seconds / cost.seconds, f"of {os.cpu_count()}", unit="")
    report("  peak memory", cost.gibibytes, at_most=2, unit=" GiB")
    shutil.rmtree(folder)
    return cost, rows


def scale(root: Path) -> None:
    reference, _ = base(root)
    for what, series, count in (("days", 100, 300), ("series", 1000, 30)):
        cost, _ = backfill(root / what, series=series, days=count)
        time_ratio, memory = cost.seconds / reference.seconds, cost.gibibytes / reference.gibibytes
        report(f"ten times the {what}: time", time_ratio, f"{cost.seconds:.0f} s", at_most=12)
        report("  memory", memory, f"{cost.gibibytes:.2f} GiB", at_most=1.5)


def many(root: Path) -> None:
    reference, reference_rows = base(root)
    cost, rows = backfill(root / "many", series=10_000, days=9, step=300)  # As many rows.
    ratio = cost.seconds / rows / (reference.seconds / reference_rows)
    detail = f"{cost.seconds:.1f} s, {cost.gibibytes:.2f} GiB"
    report("10,000 series of 288 a day, 9 days: cost per row", ratio, detail, at_most=3)


def nightly(root: Path) -> None:
    """The source ends with the day that is run, as it does at night."""
    costs: dict[tuple[int, str], float] = {}
    for day in (2, 365):
        folder = root / f"night{day}"
        make_plant(folder, series=100, days=day, flat=True)
        ssd(folder, "run", *days(1, day - 1))
        costs[day, "range"] = min(ssd(folder, "run", *days(day, day)).seconds for _ in range(3))
        with duckdb.connect(str(folder / "plant.duckdb")) as connection:
            connection.execute(f"DELETE FROM readings WHERE ts >= '{days(day, day)[1]} 23:00+00'")
        costs[day, "bare"] = ssd(folder, "run").seconds
        shutil.rmtree(folder)
    for kind, what, most in (
        ("range", "the nightly run on day 365, against day 2", 1.5),
        ("bare", "  as a bare `ssd run`, which checks the whole source", None),
    ):
        late, early = costs[365, kind], costs[2, kind]
        report(what, late / early, f"{late:.1f} s against {early:.1f} s", at_most=most)


def size(root: Path) -> None:
    for settings in ("the benchmark's", "`ssd init`'s"):
        folder = root / "size"
        make_plant(folder, series=100, days=30)
        if "init" in settings:
            ssd(folder, "init", "plant.duckdb", "--force")
        source = (folder / "plant.duckdb").stat().st_size
        ssd(folder, "run")
        added = (folder / "plant.duckdb").stat().st_size - source
        detail = f"{added / 1e6:.0f} MB against {source / 1e6:.0f} MB"
        most = 1 if "init" in settings else None
        report(
            f"results and index over the source, {settings} rules",
            added / source,
            detail,
            at_most=most,
        )
        shutil.rmtree(folder)


def decade(root: Path) -> None:
    count, seconds = 3653, {}
    for kind in ("engine", "engine", "no instance", "DAGSTER_HOME"):
        folder = root / "decade"
        make_plant(folder, series=1, days=count, step=3600)
        if kind == "engine":  # The first loads the kernels.
            started, plan = time.perf_counter(), Plan(load_config(folder / "ssd.yaml"))
            run.run_partitions(plan, range(count), plan.tasks, "benchmark")
            seconds[kind] = time.perf_counter() - started
        else:
            home = folder / "home" if kind == "DAGSTER_HOME" else None
            seconds[kind] = ssd(folder, "run", home=home).seconds
            detail = f"{seconds[kind]:.1f} s in all, {seconds['engine']:.1f} s of it computing"
            each = (seconds[kind] - seconds["engine"]) / count * 1000
            report(f"ten years of days, {kind}: Dagster, per partition", each, detail, unit=" ms")
        shutil.rmtree(folder)


def stages(root: Path) -> None:
    """What each stage costs for an hour of 500 series at 1 Hz in Parquet, for sizing a cluster."""
    folder, series = root / "stages", 500
    make_plant(folder, series=series, days=1, step=1)
    with duckdb.connect(str(folder / "plant.duckdb")) as connection:
        connection.execute(
            f"SET enable_progress_bar = false; COPY readings TO '{folder}/a.parquet'"
        )
    settings = yaml.safe_load((folder / "ssd.yaml").read_text())
    settings["source"] |= {"table": None, "parquet": folder / "a.parquet"}
    settings["partitions"]["grain"] = "hourly"
    settings["events"]["jump"]["within"] = "1m"
    config = Config(**settings | {"database": folder / "out.duckdb", "compute": {"threads": 1}})
    seconds: dict[str, float] = defaultdict(float)
    sizes: dict[str, int] = defaultdict(int)

    def timed(owner: Any, name: str) -> Any:
        def call(*arguments: Any) -> Any:
            started = time.process_time()
            result = original(*arguments)
            seconds[name] += time.process_time() - started
            if name == "detect":
                sizes["sent to workers"] += len(pickle.dumps(arguments[4]))
                sizes["returned by workers"] += len(pickle.dumps(result))
            return result

        original = getattr(owner, name)
        return mock.patch.object(owner, name, call)

    def run_hours(hours: range) -> None:
        for hour in hours:  # One a run, so that the stages do not overlap.
            plan = Plan(config)
            run.run_partitions(plan, range(hour, hour + 1), plan.tasks, "benchmark")

    run_hours(range(8))
    hours = range(8, 16)
    with (
        # As with larger partitions.
        mock.patch("ssd_dagster._engine.planning.plan.VERIFIED_ROWS", 0),
        timed(Plan, "look_at"),
        timed(batches, "read"),
        timed(run, "detect"),
        timed(run, "save"),
    ):
        run_hours(hours)
    count = series * len(hours)
    names = {"look_at": "fingerprint", "read": "read", "detect": "detect", "save": "write"}
    for stage, spent in seconds.items():
        report(f"CPU for an hour of one series: {names[stage]}", spent / count * 1e3, unit=" ms")
    sizes["in Parquet"] = (folder / "a.parquet").stat().st_size * len(hours) // 24
    for what, total in sizes.items():
        report(f"bytes for an hour of one series: {what}", total / count / 1e3, unit=" kB")
    shutil.rmtree(folder)


CASES = {case.__name__: case for case in (base, scale, many, nightly, size, stages, decade)}


def main(names: list[str] | None = None) -> None:
    with tempfile.TemporaryDirectory() as root:
        backfill(Path(root, "warm"), series=2, days=2)  # Compiles the kernels, if need be.
        for name in names or CASES:
            CASES[name](Path(root))


if __name__ == "__main__":
    main(sys.argv[1:])
