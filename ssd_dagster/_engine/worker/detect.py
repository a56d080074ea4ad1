"""What a worker does: run every detector over a shard of the series, for a batch of partitions.

The result depends on the shard's rows and incoming state alone. Each detector is fed one
partition at a time whatever the batch, so that the grouping changes not even the rounding.
"""

from collections.abc import Callable, Collection, Iterable
from dataclasses import dataclass, field
from functools import reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple, TypeVar, cast

import numpy as np
import polars as pl

from ssd_dagster._config.signals import angles_among
from ssd_dagster._engine.worker import state_files
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.angles import TURNS, unwrap, wrap_levels
from ssd_dagster._engine.worker.cleaning import clean
from ssd_dagster._engine.worker.episodes import episodes
from ssd_dagster._engine.worker.finders import Found, find, find_jointly
from ssd_dagster._engine.worker.readings import Readings
from ssd_dagster._engine.worker.rows import Frames
from ssd_dagster._engine.worker.state_files import Held, StateFile, StateFiles
from ssd_dagster._engine.worker.states import RuleStates, within
from ssd_dagster._kinds.events import EventRule
from ssd_dagster._source import Fingerprint, Scope

Item = TypeVar("Item")


class Order(NamedTuple):
    """What all shards of a batch are asked for."""

    edges: list[int]
    stops: Collection[int]
    """The numbers of the edges, besides the last, at which states are wanted."""
    tables_for: Collection[str]
    """The tasks whose rows are wanted."""
    folder: Path | None = None
    """Where states are stored, if they are not to come back."""


@dataclass
class Shard:
    """A scope that lists its names is the shard of the joint rules."""

    scope: Scope
    readings: Readings | Callable[[], Readings]
    """The readings, or a call with which the worker reads them for itself."""

    def part_of(self, held: Held) -> Held:
        if isinstance(held, StateFiles):
            return StateFiles(held.folder, [each for each in held.files if each.serves(self.scope)])
        return self._own(held)

    def loaded(self, part: Held) -> RuleStates:
        return self._own(state_files.load(part)) if isinstance(part, StateFiles) else part

    def _own(self, by_rule: RuleStates) -> RuleStates:
        if self.scope.names is None:
            return {rule: within(states, self.scope) for rule, states in by_rule.items()}
        # A joint rule has just one state, but its series have a count of turns each.
        return {rule: states if rule == TURNS else states[:1] for rule, states in by_rule.items()}


@dataclass
class Output:
    """What was found in some shards, which come in order of series."""

    series: set[str] = field(default_factory=set)
    found: list[tuple[str, Found]] = field(default_factory=list)
    """Each with its task."""
    reads: list[list[Fingerprint]] = field(default_factory=list)
    """For each read of the source, what it gave in each partition."""
    members: list[Readings] = field(default_factory=list)
    """The readings that joint rules need. To read them again might give other rows."""
    files: list[tuple[str, int, StateFile]] = field(default_factory=list)
    """Each with its task and stop. They take the place of the states in ``found``."""

    def absorb(self, other: "Output") -> None:
        self.series |= other.series
        self.found += other.found
        self.reads += other.reads
        self.members += other.members
        self.files += other.files

    def fingerprints(self) -> list[Fingerprint]:
        """By partition, of exactly the rows that all this was found in."""
        return [reduce(Fingerprint.plus, parts) for parts in zip(*self.reads, strict=True)]

    def count_rows(self) -> int:
        return sum(len(frame) for _, each in self.found for frame in each.frames.values())

    def frames(self, task: str) -> Frames:
        parts = _grouped(item for each in self._of(task) for item in each.frames.items())
        return {table: pl.concat(frames) for table, frames in parts.items()}

    def states(self, task: str, stop: int) -> RuleStates:
        own = (each.states.get(stop, {}) for each in self._of(task))
        parts = _grouped(item for by_rule in own for item in by_rule.items())
        return {rule: np.concatenate(states) for rule, states in parts.items()}

    def held(self, task: str, stop: int, folder: Path | None) -> Held:
        if folder is None:
            return self.states(task, stop)
        return StateFiles(folder, [file for *owner, file in self.files if owner == [task, stop]])

    def store_states(self, tasks: Iterable[str], stops: Iterable[int], folder: Path) -> None:
        for task, stop in product(tasks, stops):
            stored = state_files.store(folder, self.states(task, stop))
            self.files += [(task, stop, file) for file in stored]
        self.found = [(task, each._replace(states={})) for task, each in self.found]

    def digests(self, task: str) -> list[int]:
        return list(map(int, np.sum([each.digests for each in self._of(task)], axis=0)))

    def _of(self, task: str) -> list[Found]:
        return [each for owner, each in self.found if owner == task]


def _grouped(items: Iterable[tuple[str, Item]]) -> dict[str, list[Item]]:
    groups: dict[str, list[Item]] = {}
    for key, item in items:
        groups.setdefault(key, []).append(item)
    return groups


def detect(
    analysis: Analysis,
    order: Order,
    shard: Shard,
    states: dict[str, Held],
) -> Output:
    """Run the tasks that ``states`` names over the partitions of the order."""
    edges, stops, tables_for, folder = order
    readings = shard.readings() if callable(shard.readings) else shard.readings
    reads = [readings.fingerprints] if readings.fingerprints else []
    members = analysis.joint_members(states) if shard.scope.names is None else ()
    picked = [readings.picked(set(members))] if members else []
    samples = clean(readings, edges, analysis, stops)
    del readings
    angles, found = angles_among(analysis.signals, samples.names), []
    for task, held in states.items():
        seen, incoming = samples, shard.loaded(held)
        if angles or TURNS in incoming:
            seen, turns = unwrap(task, analysis, angles, samples, incoming)
            if shard.scope.names is None:
                found.append((task, turns))
        for each in (
            find(task, analysis, seen, incoming)
            if shard.scope.names is None
            else find_jointly(task, analysis, seen, incoming)
        ):
            if angles and task in each.frames:
                each.frames[task] = wrap_levels(each.frames[task], angles)
            found.append((task, each))
    for task, index in list(found):
        if task == "index" and index.frames and "events" in tables_for:
            pairs, witnesses, pieces = index.frames.values()
            capped = witnesses.join(
                pieces, ["series", "piece_start"], "semi", maintain_order="left"
            )
            rules = cast(dict[str, EventRule], analysis.rules_of("events"))
            events = {"episodes": episodes(rules, pairs, capped)}
            found.append(("events", index._replace(frames=events, states={})))
    kept = [
        (task, each if task in tables_for else each._replace(frames={})) for task, each in found
    ]
    output = Output(set(samples.names), kept, reads, picked)
    if folder:
        output.store_states(states, samples.stops, folder)
    return output
