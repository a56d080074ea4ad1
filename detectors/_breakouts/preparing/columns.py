"""Columns whose noise moves together, which would count the same chance event many times."""

import math

import numpy as np

from detectors._inputs import Floats

PROBES = 4096
"""About how many second differences give the correlations."""

COPY = 1e-9
"""A column that differs from a mix of others by less than this share of its size is a copy."""


def separate(y: Floats, weights: Floats) -> Floats | None:
    """Take from each row of ``y``, in place, the noise that it shares with the rows before it.

    Returns the matrix that turns the new rows into the old ones, or None if nothing is shared.
    """
    d, n = y.shape
    at = np.arange(1, n - 1, n // PROBES + 1)
    bends = y[:, at - 1] - 2 * y[:, at] + y[:, at + 1]
    usual = (np.abs(bends) < 4 * np.sqrt(6 / weights[:, at])).all(axis=0)  # Not at a step.
    bends = bends[:, usual]
    mixing, count = np.eye(d), bends.shape[1]
    for c in range(1, d):
        size = np.abs(y[c]).mean()
        for earlier in range(c):
            own, other = bends[c] @ bends[c], bends[earlier] @ bends[earlier]
            shared = bends[c] @ bends[earlier]
            # Second differences overlap, which doubles the variance of their correlation.
            if count > 2 * d and count * shared**2 > 2 * math.log(count) * own * other:
                mixing[c, earlier] = share = shared / other
                bends[c] -= share * bends[earlier]
                y[c] -= share * y[earlier]
        if mixing[c, :c].any() and np.ptp(y[c]) < COPY * size:
            y[c] = bends[c] = 0.0
    return mixing if np.count_nonzero(mixing) > d else None
