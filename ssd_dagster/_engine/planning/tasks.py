"""The tasks of a pipeline, and the settings that each one's rows depend on.

A task is what is computed, recorded and found stale as one: ``source`` for data quality,
``index`` for the special pairs, and one for each section of rules.
"""

import hashlib
import json
from collections.abc import Collection, Iterator, Mapping
from typing import Any, NamedTuple

from ssd_dagster._config import Config, rules_of
from ssd_dagster._engine.planning import bounds
from ssd_dagster._engine.planning.bounds import Bounds, Coverage
from ssd_dagster._fields import Selector
from ssd_dagster._kinds import KINDS, series_by_rule


def stateful(task: str) -> str:
    """The task whose detector state this one depends on."""
    return "index" if task in KINDS and KINDS[task].from_index else task


TASKS = ("source", *dict.fromkeys(task for each in KINDS for task in (stateful(each), each)))

_ALGORITHMS = {"source": 1, "index": 1, "points": 1} | {
    section: kind.algorithm for section, kind in KINDS.items()
}
"""As ``Kind.algorithm``, also for the tasks that are no kind's."""


class Settings(NamedTuple):
    json: str

    @property
    def id(self) -> str:
        return hashlib.sha256(self.json.encode()).hexdigest()[:16]


def configured(config: Config) -> list[str]:
    present = {"source": True, "index": bool(config.index or config.events)}
    return [task for task in TASKS if present.get(task, False) or rules_of(config, task)]


def idle_rules(config: Config, tasks: Collection[str], series: set[str]) -> Iterator[str]:
    """The rules that apply to none of ``series``, or are joint and lack one of their own."""
    entries = config.signals if "source" in tasks else {}
    selector = Selector(each.series for each in entries.values())
    used = {place for name in series for place in selector(name)} if entries else set()
    for place, (name, entry) in enumerate(entries.items()):
        if place not in used:
            yield f"signals.{name}"
        elif entry.only_while and entry.only_while.series not in series:
            yield f"signals.{name}.only_while"
    for task in TASKS:
        rules = rules_of(config, task) if task in tasks else {}
        for name, own in series_by_rule(rules, series).items():
            if len(own) < max(len(rules[name].members), 1):
                yield f"{task}.{name}"


def index_coverage(config: Config, meta: Mapping[str, str]) -> list[Coverage]:
    stored = [
        Coverage(series and tuple(series), Bounds(*numbers))
        for series, numbers in json.loads(meta.get("index", "[]"))
    ]
    return bounds.held(config, stored)


def signal_settings(config: Config) -> list[dict[str, Any]]:
    """Neither the names of the entries nor their order matter."""
    return sorted((each.settings() for each in config.signals.values()), key=repr)


def settings_of(config: Config, task: str, coverage: list[Coverage]) -> Settings:
    source = config.source.model_dump(mode="json", include={"max_gap", "duplicates"})
    content = source | config.partitions.model_dump(include={"timezone", "grain"})
    if config.signals:
        content["signals"] = signal_settings(config)
    if task == "index":
        content["bounds"] = [{"series": each.series, **each.bounds._asdict()} for each in coverage]
    elif task == "points":
        content["rules"] = {name: {"points": rule.points} for name, rule in config.steady.items()}
    elif task != "source":
        content["rules"] = {name: rule.settings() for name, rule in rules_of(config, task).items()}
    content |= {"task": task, "algorithm": _ALGORITHMS[task]}
    return Settings(json.dumps(content, sort_keys=True, ensure_ascii=False))
