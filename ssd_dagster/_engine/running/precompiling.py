"""Compiling before any run, as for an image."""

import tempfile
from pathlib import Path
from typing import Any

from detectors._pipeline import (
    LIBRARY_JOBS,
    Job,
    finish,
    portable_environment,
    start_helpers,
    writable_folder,
)
from ssd_dagster._config import Config
from ssd_dagster._engine.running.compiling import cores, jobs_for
from ssd_dagster._errors import SsdError

_LENGTH = {"min_length": 10}
EVERY_METHOD: dict[str, Any] = {
    "steady": {
        "range": _LENGTH | {"max_range": 1, "joint": True, "series": ["a", "b"]},
        "variance": _LENGTH | {"method": "variance", "eps": 1, "alpha": 0.1},
        "ratio": _LENGTH | {"method": "r_statistic"},
        "slope": _LENGTH | {"method": "slope_test", "window": 10},
    },
    "ramps": {"any": _LENGTH | {"max_residual": 1}},
    "events": {"any": {"within": 10, "change": 1, "direction": "both"}},
    "unstable": {"any": {}},
    "breakouts": {
        "automatic": {"noise": True, "min_shift": 1},
        "cycle": {"noise": True, "cycle": "1d"},
        "fast": {"penalty": 1},
        "exact": {"method": "exact"},
        "published": {"penalty": 1, "method": "published"},
    },
    "unusual": {"any": {}},
}


def precompile(config: Config | None, portable: bool) -> None:
    """Compile what ``config`` needs, or else everything."""
    if not writable_folder():
        raise SsdError(
            "Neither the installation nor the user's cache folder is writable, so compiled code "
            "cannot be kept. Run this as the user who installed it, or set NUMBA_CACHE_DIR."
        )
    jobs = every_job(config)
    # Numba chooses its processor when it is imported, so all the work is done in new processes.
    variables = portable_environment() if portable else {}
    helpers = start_helpers(jobs, min(cores(), len(jobs)), variables)
    if failure := next(filter(None, [finish(helper) for helper in helpers]), None):
        raise SsdError(f"A process that compiled detectors failed: {failure}")


def every_job(config: Config | None) -> list[Job]:
    jobs = [*jobs_for(config or _config(Path(), EVERY_METHOD)).values(), _rehearse_a_run]
    return jobs if config else [*jobs, *LIBRARY_JOBS]


def _config(folder: Path, rules: dict[str, Any]) -> Config:
    source = {"table": "readings", "time": "ts", "value": "value", "max_gap": "1h"}
    settings = {"database": folder / "plant.duckdb", "partitions": {"start": "2024-01-01"}}
    return Config.model_validate(settings | {"source": source} | rules)


def _rehearse_a_run() -> None:
    """For the engine's own kernels: one row, and no rules."""
    from ssd_dagster._connection import connect
    from ssd_dagster._engine.planning.plan import Plan
    from ssd_dagster._engine.running.run import run_partitions

    with tempfile.TemporaryDirectory() as folder:
        config = _config(Path(folder), {})
        with connect(config.database, write=True) as connection:
            connection.execute(
                "CREATE TABLE readings AS SELECT TIMESTAMP '2024-01-01' AS ts, 1.0 AS value"
            )
        plan = Plan(config)
        run_partitions(plan, range(1), plan.tasks, "rehearsal")
