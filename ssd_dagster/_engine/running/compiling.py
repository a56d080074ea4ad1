"""Having the kernels that a pipeline's rules need compiled on every core, while the run starts."""

from datetime import timedelta
from functools import partial
from pathlib import Path
from zoneinfo import ZoneInfo

from detectors._pipeline import (
    Job,
    Work,
    expect,
    has_kernels,
    rehearse,
    rehearse_events,
    rehearse_joint,
    rehearse_points,
    writable_folder,
)
from ssd_dagster._config import Config, rules_of
from ssd_dagster._connection import log
from ssd_dagster._kinds import KINDS, Rule, Timing

_WORKER = Path(__file__).parents[1] / "worker"
_SIZES = {"min_length": 10, "min_size": 10, "window": 10, "context": 100}
_SIZES_IN_TIME = dict.fromkeys(_SIZES, timedelta(minutes=20)) | {"memory": timedelta(days=7)}
_AMOUNTS = ("max_range", "max_residual", "eps", "penalty", "min_shift", "min_slope_change")

_started: set[str] = set()


def compile_ahead(config: Config) -> None:
    """Compile in the background: at once in a new installation, else when a kernel is missing."""

    def work() -> Work:
        if not _started:
            log.warning(
                "Compiling detectors. This can take a minute, once per installation."
                if writable_folder()
                else "Compiling detectors, and no folder can keep them. Set NUMBA_CACHE_DIR."
            )
        jobs = jobs_for(config)
        if config.compute.scheduler:  # The run's own process finds only the operating points.
            jobs = {name: job for name, job in jobs.items() if job is rehearse_points}
        fresh = [job for name, job in jobs.items() if name not in _started]
        _started.update(jobs, ["reading"])
        return Work(fresh, config.compute.threads or cores())

    expect(work, now=not (_started or config.compute.scheduler or has_kernels(_WORKER)))


def cores() -> int:
    """How many this process may use. Polars' count follows a container's quota."""
    import polars as pl

    return pl.thread_pool_size()


def jobs_for(config: Config) -> dict[str, Job]:
    """By a name for what each compiles. Helpers begin with the kind that a run comes to last."""
    jobs: dict[str, Job] = {}
    timing = Timing(config.source.max_gap, ZoneInfo(config.partitions.timezone))
    for section, kind in reversed(KINDS.items()):
        for rule in () if kind.from_index else rules_of(config, section).values():
            if rule.members:
                jobs["joint"] = rehearse_joint
            rule = _scaled(rule)
            if repr(rule) not in jobs:
                jobs[repr(rule)] = partial(rehearse, rule.tracker("", timing))
    if config.index or config.events:
        jobs["events"] = rehearse_events
    if config.steady:
        jobs["points"] = rehearse_points
    return jobs


def _scaled(rule: Rule) -> Rule:
    """The rule with its choices, but at a scale at which it finds something in a rehearsal."""
    update: dict[str, object] = {"series": None}
    for key, value in rule:
        sizes = _SIZES_IN_TIME if isinstance(value, timedelta) else _SIZES
        if value and key in sizes:
            update[key] = sizes[key]
        elif value and key in _AMOUNTS:
            update[key] = 1.0
        elif key == "joint":
            update[key] = False
    return rule.model_copy(update=update)
