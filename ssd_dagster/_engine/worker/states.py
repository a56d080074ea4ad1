"""The detector states that one partition hands to the next."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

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
