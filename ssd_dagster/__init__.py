"""Steady states, rare changes, unstable segments and breakouts, as Dagster assets on DuckDB.

The names here are the public interface. Each is imported on first use, so that the command
line starts without Dagster or numba.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from ssd_dagster._config import Config, load_config
    from ssd_dagster._dagster.component import SsdComponent
    from ssd_dagster._dagster.definitions import build_definitions
    from ssd_dagster._dagster.resource import Warehouse
    from ssd_dagster._engine.stored_index import StoredIndex, load_index
    from ssd_dagster._errors import SsdError
    from ssd_dagster._run.pipeline import RunResult, run_pipeline

__all__ = [
    "Config",
    "RunResult",
    "SsdComponent",
    "SsdError",
    "StoredIndex",
    "Warehouse",
    "build_definitions",
    "load_config",
    "load_index",
    "run_pipeline",
]

_HOMES = {
    "Config": "_config",
    "RunResult": "_run.pipeline",
    "SsdComponent": "_dagster.component",
    "SsdError": "_errors",
    "StoredIndex": "_engine.stored_index",
    "Warehouse": "_dagster.resource",
    "build_definitions": "_dagster.definitions",
    "load_config": "_config",
    "load_index": "_engine.stored_index",
    "run_pipeline": "_run.pipeline",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return [*globals(), *__all__]
