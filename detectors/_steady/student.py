"""Two-sided critical values of Student's t, for any whole number of degrees of freedom."""

import math
from functools import lru_cache
from statistics import NormalDist

import numpy as np

from detectors._compile import inline_kernel
from detectors._inputs import Floats, frozen

_TABULATED = 128
_TERMS = 5


@lru_cache(maxsize=32)
def critical_table(significance: float) -> Floats:
    """What ``critical_t`` reads: the first degrees' values, then a series in 1 / degrees."""
    return frozen(np.concatenate([_solved(significance), _series(significance)]))


@inline_kernel
def critical_t(table: Floats, degrees: int) -> float:
    """The value that |t| exceeds with the table's probability."""
    if degrees <= _TABULATED:
        return table[degrees - 1]
    value, inverse = 0.0, 1 / degrees
    for term in range(_TERMS):
        value = value * inverse + table[_TABULATED + term]
    return value


def _solved(significance: float) -> Floats:
    """Bisection on the angle φ with t = √ν / tan φ, whose density goes as sin(φ) ** (ν - 1)."""
    degrees = np.arange(1.0, _TABULATED + 1)
    nodes, weights = np.polynomial.legendre.leggauss(48)

    def area(angle: Floats) -> Floats:
        heights = np.sin(np.outer(angle, (nodes + 1) / 2)) ** (degrees[:, np.newaxis] - 1)
        return angle * (heights * weights).sum(axis=1)

    high = np.full(_TABULATED, math.pi / 2)
    low, wanted = high * significance / 2, area(high) * significance
    for _ in range(50):
        angle = np.sqrt(low) * np.sqrt(high)
        beyond = area(angle) > wanted
        low, high = np.where(beyond, low, angle), np.where(beyond, angle, high)
    return np.sqrt(degrees) / np.tan(high)


def _series(significance: float) -> Floats:
    """The Cornish-Fisher expansion about the normal quantile, highest power first."""
    z = -NormalDist().inv_cdf(significance / 2)
    polynomials = [
        ([79, 776, 1482, -1920, -945], 92160),
        ([3, 19, 17, -15], 384),
        ([5, 16, 3], 96),
        ([1, 1], 4),
        ([1], 1),
    ]
    return np.array([z * np.polyval(factors, z * z) / divisor for factors, divisor in polynomials])
