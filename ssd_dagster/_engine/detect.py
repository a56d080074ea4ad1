"""What a worker does: run every detector over a share of the series, for a batch of partitions.

The result depends on the share's rows and incoming state alone. Each detector is fed one
partition at a time whatever the batch, so that the grouping changes not even the rounding.
"""

from collections.abc import Collection, Iterable
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._engine.bounds import Demand
from ssd_dagster._engine.carries import NO_CARRY, Carries, within
from ssd_dagster._engine.cleaning import clean
from ssd_dagster._engine.episodes import episodes
from ssd_dagster._engine.finders import Found, find, find_jointly
from ssd_dagster._engine.readings import Readings, read
from ssd_dagster._engine.rows import Frames
from ssd_dagster._warehouse.source import Scope

Item = TypeVar("Item")


@dataclass
class Share:
    """A scope that lists its names is the share of the joint rules."""

    scope: Scope
    readings: Readings | None
    """None if the worker is to read them."""

    def part_of(self, carries: Carries) -> Carries:
        if self.scope.names is None:
            return {rule: within(carry, self.scope) for rule, carry in carries.items()}
        return {rule: carry[:1] for rule, carry in carries.items()}  # A joint rule has just one.


@dataclass
class Findings:
    """What was found in some shares, which come in order of series."""

    series: set[str] = field(default_factory=set)
    found: list[tuple[str, Found]] = field(default_factory=list)
    """Each with its task."""

    def absorb(self, other: "Findings") -> None:
        self.series |= other.series
        self.found += other.found

    def count_rows(self) -> int:
        return sum(len(frame) for _, each in self.found for frame in each.frames.values())

    def frames(self, task: str) -> Frames:
        parts = _grouped(item for each in self._of(task) for item in each.frames.items())
        return {table: pl.concat(frames) for table, frames in parts.items()}

    def carries(self, task: str) -> Carries:
        parts = _grouped((each.rule, each.carry) for each in self._of(task))
        return {rule: np.concatenate(carries) for rule, carries in parts.items()}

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
    config: Config,
    demands: list[Demand],
    edges: list[int],
    share: Share,
    carries: dict[str, Carries],
    tables_for: Collection[str],
) -> Findings:
    """Run the tasks that ``carries`` names over the partitions between ``edges``.

    Rows come back only for the tasks in ``tables_for``.
    """
    samples = clean(share.readings or read(config, edges[0], edges[-1], share.scope), edges, config)
    if share.scope.names is not None:
        found = [("steady", each) for each in find_jointly(config, samples, carries["steady"])]
    else:
        found = [
            (task, each)
            for task, incoming in carries.items()
            for each in find(task, config, demands, samples, incoming)
        ]
    for task, index in list(found):
        if task == "index" and "events" in tables_for:
            pairs, witnesses, pieces = index.frames.values()
            capped = witnesses.join(
                pieces, ["series", "piece_start"], "semi", maintain_order="left"
            )
            events = {"episodes": episodes(config, pairs, capped)}
            found.append(("events", index._replace(frames=events, carry=NO_CARRY)))
    kept = [
        (task, each if task in tables_for else each._replace(frames={})) for task, each in found
    ]
    return Findings(set(samples.names), kept)
