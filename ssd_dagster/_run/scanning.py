"""Shortening the wait for a run's first look at the source."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, nullcontext
from importlib import import_module

from ssd_dagster._config import Config
from ssd_dagster._config.source import kind_of
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._source import Fingerprint

_SLOW_IMPORTS = ("dagster", "sqlalchemy", "alembic", "numba")
"""A run needs them and a scan does not, so two threads never import the same package."""


def scanning(plan: Plan) -> AbstractContextManager[object]:
    """A cluster that reads the source also fingerprints it. Else a backfill imports meanwhile."""
    if plan.config.compute.scheduler and kind_of(plan.config.source) == "parquet":
        from ssd_dagster._engine.running.workers import working_for

        return working_for(plan)
    written = plan.history.written
    has_run = all(
        any(entry.settings_id == plan.ids[task] for entry in written[task].values())
        for task in plan.tasks
    )
    return nullcontext() if has_run else _importing_meanwhile(plan)


@contextmanager
def _importing_meanwhile(plan: Plan) -> Iterator[None]:
    alone = plan.scan

    def scan(config: Config, edges: list[int]) -> list[Fingerprint]:
        with ThreadPoolExecutor(1, "ssd-import") as pool:
            for name in _SLOW_IMPORTS:
                pool.submit(import_module, name)  # A failure shows when the run imports it.
            return alone(config, edges)

    plan.scan = scan
    try:
        yield
    finally:
        plan.scan = alone
