"""The main line: a least-squares smoother, and the rates of change along it."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
from detectors._inputs import Floats, as_amount, as_series, frozen


def fit_main(x: ArrayLike, balance: float = 5.0) -> Floats:
    """The line m that minimises ``sum((m - x)**2) + balance * sum(diff(m)**2)``, in O(n).

    >>> fit_main([0, 0, 0, 0, 0, 1], 5).round(4).tolist()
    [0.0643, 0.0772, 0.1055, 0.1549, 0.2353, 0.3628]
    """
    return _solve(as_series(x), as_amount(balance, "balance"))


def _smooth(x: Floats, balance: float) -> Floats:
    """Solve the tridiagonal normal equations by weighted means, which never cancel."""
    line = x.copy()
    # pull[i] is the share of line[i] that its right neighbour decides.
    pull = np.empty(x.size)
    weight = 1.0
    for i in range(x.size):
        if i:
            weight = 1.0 + weight * pull[i - 1]
            line[i] = line[i - 1] + (x[i] - line[i - 1]) / weight
        pull[i] = balance / (balance + weight)
    for i in range(x.size - 2, -1, -1):
        line[i] += pull[i] * (line[i + 1] - line[i])
    return line


_solve = kernel(_smooth)


@lru_cache(maxsize=64)
def main_filter(span: int, balance: float) -> Floats:
    """The weights, oldest first, that give the last point of the main line of span + 1 samples."""
    # The system is symmetric, so its inverse's last row is its answer to a final impulse.
    # So few samples are not worth compiling for.
    return frozen(_smooth(np.eye(span + 1)[-1], balance))


@kernel
def filtered_rates(x: Floats, weights: Floats) -> tuple[Floats, int]:
    """The change per sample of the filtered series, and the first index that has one.

    Filtering the changes, rather than the values, keeps a large offset out of the sums.
    """
    rates = np.zeros(x.size)
    full = rates[weights.size :]
    for lag in range(weights.size):
        weight, older, newer = weights[lag], x[lag:], x[lag + 1 :]
        for i in range(full.size):
            full[i] += weight * (newer[i] - older[i])
    if weights.size == 1 and x.size > 1:
        rates[0] = rates[1]  # unfiltered, the first sample borrows the second's rate
        return rates, 0
    return rates, weights.size
