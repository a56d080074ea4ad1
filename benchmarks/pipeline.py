"""The whole ``ssd run`` process, against DuckDB reading the same rows into Polars.

``python -m benchmarks.pipeline [CASE...]`` runs some of the cases. They need 5 GB of disk.
"""

import os
import shutil
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from functools import cache
from pathlib import Path
from statistics import median

import duckdb
import yaml

from benchmarks.measure import best_time, report
from benchmarks.processes import Cost, cost_of, days, make_plant, ssd
from ssd_dagster import load_config
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning.plan import Plan

EMPTY_ASSET = """
import dagster as dg
@dg.asset
def empty(): ...
dg.materialize([empty])
"""


def backfill(folder: Path, **shape: int) -> tuple[Cost, int]:
    rows = make_plant(folder, **shape)
    cost = ssd(folder, "run")
    shutil.rmtree(folder)
    return cost, rows


def sorted_read(database: Path) -> float:
    with duckdb.connect(str(database), read_only=True) as connection:
        connection.execute("SET enable_progress_bar = false")
        return best_time(lambda: connection.sql("FROM readings ORDER BY tag, ts").pl(), 2)


@cache
def base(root: Path) -> tuple[Cost, int]:
    """Its days end yesterday, so that alerts are recent enough to be entered."""
    folder, start = root / "base", datetime.now(UTC).date() - timedelta(30)
    rows = make_plant(folder, series=100, days=30, start=start)
    database, untouched = folder / "plant.duckdb", folder / "untouched"
    source = shutil.copy(database, untouched).stat().st_size
    costs = []
    for rules, times in (("four rules", 3.5), ("all that `ssd init` writes", 7)):
        pairs = []
        for _ in range(3):
            shutil.copy(untouched, database)
            if "init" in rules:
                ssd(folder, "init", "plant.duckdb", "--force")
            os.sync()
            pairs.append((sorted_read(database), ssd(folder, "run")))
        floor, cost = map(median, zip(*pairs, strict=True))
        costs.append(cost)
        detail = f"{cost.seconds:.1f} s against {floor:.2f} s, medians of three"
        report(f"100 series, 30 days, {rules}", cost.seconds / floor, detail, at_most=times)
        report("  cores busy", cost.cpu_seconds / cost.seconds, f"of {os.cpu_count()}", unit="")
        report("  peak memory", cost.gibibytes, at_most=2, unit=" GiB")
        added = database.stat().st_size - source
        detail = f"{added / 1e6:.0f} MB against {source / 1e6:.0f} MB"
        report("  results and index over the source", added / source, detail, at_most=1)
    shutil.rmtree(folder)
    return costs[0], rows


def small(root: Path) -> None:
    folder = root / "small"
    make_plant(folder, series=3, days=2, step=60)
    ssd(folder, "run", *days(1, 1))
    pairs = [
        (ssd(folder, "run", *days(2, 2)), cost_of(folder, sys.executable, "-c", EMPTY_ASSET))
        for _ in range(5)
    ]
    ours, empty = (min(cost.seconds for cost in costs) for costs in zip(*pairs, strict=True))
    detail = f"{ours:.2f} s against {empty:.2f} s"
    report("one small day, against one empty Dagster asset", ours / empty, detail, at_most=1.8)
    shutil.rmtree(folder)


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
    """Each source ends yesterday, and that day is run for the first time, as at night."""
    runs = {}
    for day in (2, 365):
        folder, start = root / f"night{day}", datetime.now(UTC).date() - timedelta(day)
        make_plant(folder, series=100, days=day, flat=True, start=start)
        (folder / "plant.duckdb").rename(folder / "source.duckdb")
        if day == 2:
            ssd(folder, "init", "source.duckdb", "--force")
            settings = yaml.safe_load((folder / "ssd.yaml").read_text())
            settings |= {"database": "out/results.duckdb", "publish": "out/copy.duckdb"}
            settings["source"]["database"] = "source.duckdb"
        settings["partitions"]["start"] = start
        (folder / "ssd.yaml").write_text(yaml.safe_dump(settings))
        ssd(folder, "run", *days(1, day - 1, start))
        shutil.copytree(folder / "out", folder / "before")
        runs[day] = folder, days(day, day, start)

    def night(folder: Path, *arguments: str) -> float:
        shutil.rmtree(folder / "out")
        shutil.copytree(folder / "before", folder / "out")
        os.sync()
        return ssd(folder, "run", *arguments).seconds

    ranged = [[night(folder, *last) for folder, last in runs.values()] for _ in range(3)]
    early, late = map(median, zip(*ranged, strict=True))
    what = "day 365 against day 2, with `ssd init`'s rules and `publish`"
    report(what, late / early, f"{late:.1f} s against {early:.1f} s", at_most=1.3)
    early, late = (night(folder) for folder, _ in runs.values())
    what = "  as a bare `ssd run`, which checks the whole source"
    report(what, late / early, f"{late:.1f} s against {early:.1f} s")
    for folder, _ in runs.values():
        shutil.rmtree(folder)


def edit(root: Path) -> None:
    folder = root / "edit"
    make_plant(folder, series=150, days=40, step=60)
    whole = ssd(folder, "run").seconds
    with duckdb.connect(str(folder / "plant.duckdb"), read_only=True) as connection:
        [(name,)] = connection.sql("SELECT min(tag) FROM readings").fetchall()
    settings = yaml.safe_load((folder / "ssd.yaml").read_text())
    settings["signals"] = {"bounded": {"series": [name], "valid_max": 1000}}
    (folder / "ssd.yaml").write_text(yaml.safe_dump(settings))
    edited = ssd(folder, "run").seconds
    what = "`valid_max` on one of 150 series in 40 days, against their backfill"
    report(what, edited / whole, f"{edited:.1f} s against {whole:.1f} s")
    shutil.rmtree(folder)


def decade(root: Path) -> None:
    count, seconds = 3653, {}
    for kind in ("engine", "engine", "no instance", "DAGSTER_HOME"):
        folder = root / "decade"
        make_plant(folder, series=1, days=count, step=3600)
        if kind == "engine":  # The first loads the kernels.
            started, plan = time.perf_counter(), Plan(load_config(folder / "ssd.yaml"))
            catch_up(plan, range(count))
            seconds[kind] = time.perf_counter() - started
        else:
            home = folder / "home" if kind == "DAGSTER_HOME" else None
            seconds[kind] = ssd(folder, "run", home=home).seconds
            detail = f"{seconds[kind]:.1f} s in all, {seconds['engine']:.1f} s of it computing"
            each = (seconds[kind] - seconds["engine"]) / count * 1000
            report(f"ten years of days, {kind}: Dagster, per partition", each, detail, unit=" ms")
        shutil.rmtree(folder)


CASES = {case.__name__: case for case in (base, small, many, scale, nightly, edit, decade)}


def main(names: list[str] | None = None) -> None:
    with tempfile.TemporaryDirectory() as root:
        backfill(Path(root, "warm"), series=2, days=2)  # Compiles the kernels, if need be.
        for name in names or CASES:
            CASES[name](Path(root))


if __name__ == "__main__":
    main(sys.argv[1:])
