"""A generated plant in a DuckDB file, and what a process costs that runs on it."""

import os
import subprocess
import sys
from datetime import date, timedelta
from pathlib import Path
from typing import NamedTuple

import duckdb
import yaml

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


def make_plant(
    folder: Path, series: int, days: float, step: int = 10, flat: bool = False, start: date = START
) -> int:
    """Noise of σ = 0.1 on levels of 0 to 10 that change every 2 to 6 hours, in time order."""
    folder.mkdir()

    def uniform(*keys: str) -> str:
        return f"(hash(hash({', '.join(keys)})) % 1000003) / 1000003"

    level = f"10 * {uniform('k', f'(i * {step} + 977 * k) // (7200 + k * 7919 % 14400)')}"
    noise = f"0.1 * sqrt(-2 * ln(1 - {uniform('n')})) * cos(2 * pi() * {uniform('-n')})"
    rows = round(series * days * 86400) // step
    with duckdb.connect(str(folder / "plant.duckdb")) as connection:
        connection.execute(
            f"""SET enable_progress_bar = false;
                CREATE TABLE readings AS
                SELECT TIMESTAMPTZ '{start} 00:00+00' + to_seconds(i * {step}) AS ts,
                       'TI-' || k AS tag, if(k = 0 AND {flat}, 7, {level} + {noise}) AS value
                FROM (SELECT n, n // {series} AS i, n % {series} AS k FROM range({rows}) AS r(n))"""
        )
    source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
    settings = {
        "database": "plant.duckdb",
        "source": source | {"max_gap": f"{max(900, 2 * step)}s"},
        "partitions": {"start": str(start)},
    }
    (folder / "ssd.yaml").write_text(yaml.safe_dump(settings | RULES))
    return rows


def ssd(folder: Path, *arguments: str, home: Path | None = None) -> Cost:
    return cost_of(folder, SSD, *arguments, home=home)


def cost_of(folder: Path, *command: str | Path, home: Path | None = None) -> Cost:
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
    watched = [sys.executable, "-c", watcher, *command]
    done = subprocess.run(watched, cwd=folder, env=environment, capture_output=True, text=True)
    if done.returncode:
        raise RuntimeError(done.stderr)
    return Cost(*map(float, done.stdout.split()))


def days(first: int, last: int, start: date = START) -> list[str]:
    return ["--from", str(start + timedelta(first - 1)), "--to", str(start + timedelta(last - 1))]
