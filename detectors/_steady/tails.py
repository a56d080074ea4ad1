"""States that end in a tail: the latest samples, which the next piece's windows still need.

Such a state is a head of fixed size, then the tail's times, then the tail's values.
"""

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats


@kernel
def head_of(state: Floats, size: int) -> Floats:
    """A writable copy of the state's first ``size`` numbers: zeros at a stretch's start."""
    head = np.empty(size)
    for index in range(size):
        head[index] = state[index] if state.size else 0.0
    return head


@kernel
def after_tail(state: Floats, head: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The piece's times and values with the state's tail before them.

    Numba types the result as frozen, like the piece, so no kernel is compiled twice.
    """
    kept = (state.size - head.size) // 2
    if kept <= 0:
        return times, values
    all_times, all_values = np.empty(kept + times.size), np.empty(kept + times.size)
    for index in range(kept):
        all_times[index] = state[head.size + index]
        all_values[index] = state[head.size + kept + index]
    for index in range(times.size):
        all_times[kept + index] = times[index]
        all_values[kept + index] = values[index]
    return all_times, all_values


@kernel
def with_tail(head: Floats, times: Floats, values: Floats, first: int) -> Floats:
    """The state made of ``head`` and the samples from ``first`` on."""
    kept = times.size - first
    state = np.empty(head.size + 2 * kept)
    for index in range(head.size):
        state[index] = head[index]
    for index in range(kept):
        state[head.size + index] = times[first + index]
        state[head.size + kept + index] = values[first + index]
    return state


def sealed(state: Floats, rows: Floats, settled: int) -> tuple[Floats, Floats, int]:
    """A kernel's answer with the state frozen, ready to be passed back."""
    state.setflags(write=False)
    return state, rows, settled
