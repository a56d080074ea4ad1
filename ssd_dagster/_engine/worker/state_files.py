"""States that a cluster's workers store for themselves, so that the run handles only names.

A file holds one task's state for one shard. It has a name of its own and never changes.
"""

import os
import uuid
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from ssd_dagster._engine.worker import states
from ssd_dagster._engine.worker.states import RuleStates, States
from ssd_dagster._errors import SsdError
from ssd_dagster._source import Scope


class StateFile(NamedTuple):
    name: str
    first: str
    last: str
    """The first and the last series. The state of a joint rule is that of the series ''."""
    numbers: int
    """As ``states.size`` counts."""
    length: int
    """In bytes."""

    def serves(self, scope: Scope) -> bool:
        if scope.names is not None:
            return any(self.first <= name <= self.last for name in ("", *scope.names))
        return (scope.low is None or scope.low <= self.last) and (
            scope.high is None or self.first < scope.high
        )


class StateFiles(NamedTuple):
    folder: Path
    files: list[StateFile]
    """In order of series, but for the joint rules'."""


Held = RuleStates | StateFiles
"""A task's state, in memory or where workers left it."""


def size(held: Held) -> int:
    if isinstance(held, StateFiles):
        return sum(file.numbers for file in held.files)
    return states.size(held)


def store(folder: Path, by_rule: RuleStates) -> list[StateFile]:
    names = [each["series"][end] for each in by_rule.values() if len(each) for end in (0, -1)]
    if not names:
        return []
    content, name = states.encode(by_rule), uuid.uuid4().hex
    try:
        with (folder / name).open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())  # It must be whole before a checkpoint names it.
    except OSError as error:
        raise _unusable(folder, error) from error
    return [StateFile(name, min(names), max(names), states.size(by_rule), len(content))]


def load(held: StateFiles) -> RuleStates:
    parts: dict[str, list[States]] = defaultdict(list)
    for file in held.files:
        try:
            content = (held.folder / file.name).read_bytes()
        except OSError as error:
            raise _unusable(held.folder, error) from error
        for rule, own in states.decode(content).items():
            parts[rule].append(own)
    return {rule: np.concatenate(each) for rule, each in parts.items()}


def _unusable(folder: Path, error: OSError) -> SsdError:
    return SsdError(
        f"Cannot use the detectors' state in {folder}: {error.strerror}. Finished partitions are "
        "kept. Every worker needs that folder at that path, with free space; compute.state_folder "
        "chooses another."
    )
