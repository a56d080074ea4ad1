"""The tasks of a pipeline, and the settings that each one's rows depend on.

A task is what is computed, recorded and found stale as one: ``source`` for data quality,
``index`` for the special pairs, and one for each section of rules.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.rules import Rule
from ssd_dagster._engine.planning import bounds
from ssd_dagster._engine.planning.bounds import Bounds, Coverage

TASKS = ("source", "steady", "ramps", "index", "events", "unstable", "breakouts")

ALGORITHMS = dict.fromkeys((*TASKS, "points"), 1)
"""Raise a task's number when its results or its state's layout change: that makes it stale."""


class Settings(NamedTuple):
    json: str

    @property
    def id(self) -> str:
        return hashlib.sha256(self.json.encode()).hexdigest()[:16]


def configured(config: Config) -> list[str]:
    present = {"source": True, "index": bool(config.index or config.events)}
    return [task for task in TASKS if present.get(task, False) or getattr(config, task, None)]


def rules_of(config: Config, task: str) -> Mapping[str, Any]:
    rules: Mapping[str, Rule] = {} if task in ("source", "index") else getattr(config, task)
    return rules


def idle_rules(config: Config, tasks: Collection[str], series: set[str]) -> Iterator[str]:
    """The rules that apply to none of ``series``, or are joint and lack one of their own."""
    for task in TASKS:
        for name, rule in rules_of(config, task).items() if task in tasks else ():
            joint = getattr(rule, "joint", False)
            if not (series >= set(rule.series) if joint else any(map(rule.applies_to, series))):
                yield f"{task}.{name}"


def stateful(task: str) -> str:
    """The task whose detector state this one depends on."""
    return "index" if task == "events" else task


def index_coverage(config: Config, meta: Mapping[str, str]) -> list[Coverage]:
    stored = [
        Coverage(series and tuple(series), Bounds(*numbers))
        for series, numbers in json.loads(meta.get("index", "[]"))
    ]
    return bounds.held(config, stored)


def settings_of(config: Config, task: str, coverage: list[Coverage]) -> Settings:
    source = config.source.model_dump(mode="json", include={"max_gap", "duplicates"})
    content = source | config.partitions.model_dump(include={"timezone", "grain"})
    if task == "index":
        content["bounds"] = [{"series": each.series, **each.bounds._asdict()} for each in coverage]
    elif task == "points":
        content["rules"] = {name: {"points": rule.points} for name, rule in config.steady.items()}
    elif task != "source":
        content["rules"] = {
            name: rule.model_dump(mode="json", exclude={"points"}, exclude_none=True)
            for name, rule in rules_of(config, task).items()
        }
    content |= {"task": task, "algorithm": ALGORITHMS[task]}
    return Settings(json.dumps(content, sort_keys=True, ensure_ascii=False))
