"""One series' sample, as the steps from each reading to the next."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]


class Steps(NamedTuple):
    before: Floats
    after: Floats
    durations: Integers
    """In microseconds."""


def steps_of(blocks: Integers, times: Integers, values: Floats) -> Steps:
    """Those within a block: between blocks there are readings that were not drawn."""
    joined, values = blocks[1:] == blocks[:-1], values.clip(-1e150, 1e150)
    return Steps(values[:-1][joined], values[1:][joined], np.diff(times)[joined])


def quantiles(numbers: NDArray[np.generic], *shares: float) -> tuple[float, ...]:
    """Each is one of the numbers. On short arrays, many times quicker than numpy's."""
    ordered = np.sort(numbers)
    return tuple(float(ordered[round(share * (ordered.size - 1))]) for share in shares)


def median(numbers: NDArray[np.generic]) -> float:
    return quantiles(numbers, 0.5)[0]
