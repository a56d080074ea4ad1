"""The detector states that one partition hands to the next."""

import io
from collections.abc import Callable
from typing import Any

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._pipeline import frozen
from ssd_dagster._source import Scope

STATE = np.dtype(
    [
        ("series", object),
        ("last_time", float),  # The state is void if the next sample is over max_gap later.
        ("open_since", float),  # The start of the first row that may still change, or NaN.
        ("digest", np.uint64),  # A task's digest is the sum of these, in any order.
        ("state", object),
    ]
)
States = NDArray[Any]
"""One rule's states, as records of ``STATE`` in order of series."""
RuleStates = dict[str, States]
"""By rule. The tasks that have no rules use the empty name."""

NO_STATES = np.empty(0, STATE)


def within(states: States, scope: Scope) -> States:
    first = 0 if scope.low is None else states["series"].searchsorted(scope.low)
    stop = len(states) if scope.high is None else states["series"].searchsorted(scope.high)
    return states[first:stop]


def size(by_rule: RuleStates) -> int:
    """In numbers of eight bytes."""
    return sum(state.size + 5 for states in by_rule.values() for state in states["state"])


def encode(by_rule: RuleStates) -> bytes:
    rows = [
        (rule, *fields, state.tobytes())
        for rule, states in by_rule.items()
        for *fields, state in states.tolist()
    ]
    types = (pl.String, pl.String, pl.Float64, pl.Float64, pl.UInt64, pl.Binary)
    schema = dict(zip(("rule", *(STATE.names or ())), types, strict=True))
    buffer = io.BytesIO()
    pl.DataFrame(rows, schema=schema, orient="row").write_ipc(buffer, compression="zstd")
    return buffer.getvalue()


def decode(content: bytes) -> RuleStates:
    rows: dict[str, list[tuple[Any, ...]]] = {}
    for rule, *fields, state in pl.read_ipc(io.BytesIO(content)).iter_rows():
        rows.setdefault(rule, []).append((*fields, frozen(np.frombuffer(state))))
    return {rule: np.array(each, STATE) for rule, each in rows.items()}


def filtered(by_rule: RuleStates, keep: Callable[[str, str], bool]) -> RuleStates:
    """The states of the rules and series that pass a test."""
    passed = {
        rule: states[np.array([keep(rule, name) for name in states["series"]], bool)]
        for rule, states in by_rule.items()
    }
    return {rule: states for rule, states in passed.items() if len(states)}


def united(*parts: RuleStates) -> RuleStates:
    """The states of several parts, which share no rule and series."""
    rules = dict.fromkeys(rule for part in parts for rule in part)
    every = {rule: np.concatenate([part.get(rule, NO_STATES) for part in parts]) for rule in rules}
    return {rule: states[states["series"].argsort()] for rule, states in every.items()}


def digest_of(by_rule: RuleStates) -> int:
    return (
        sum(digest for states in by_rule.values() for digest in states["digest"].tolist()) % 2**64
    )
