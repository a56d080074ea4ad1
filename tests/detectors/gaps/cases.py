"""Series in which all or nearly all steps are gaps, and a tracker's contract."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from detectors._inputs import frozen
from detectors._tracking import START

SECOND, MINUTE, HOUR, DAY = 1e6, 6e7, 3.6e9, 8.64e10
EPOCH = 19_700 * DAY
MAX_GAP = 15 * MINUTE

# Each says which of the steps with the numbers k are gaps.
PATTERNS = {
    "all": lambda k, rng: k >= 0,
    "all but one": lambda k, rng: k != k.size // 2,
    "nearly all": lambda k, rng: rng.random(k.size) < 0.95,
    "pairs": lambda k, rng: k % 2 == 0,
    "bursts": lambda k, rng: k % 5 == 0,
    "slowing down": lambda k, rng: k > k.size // 4,
    "speeding up": lambda k, rng: k < 3 * k.size // 4,
}
SHAPES = {
    "noise": lambda t, noise: noise,
    "walk": lambda t, noise: noise.cumsum(),
    "constant": lambda t, noise: 0 * noise,
    "counter": lambda t, noise: np.abs(noise).cumsum(),
    "switch": lambda t, noise: 1.0 * (noise > 1),
    "held": lambda t, noise: noise.repeat(4)[: t.size],
    "step": lambda t, noise: noise + 30 * (t > np.median(t)),
    "growing cycle": lambda t, noise: noise + np.sin(2 * np.pi * t / DAY) * (t - t[0]) / DAY,
}


class Sparse(NamedTuple):
    times: np.ndarray
    x: np.ndarray
    gap: float
    """The shortest step that is a gap."""


def make_sparse(seed, size, pattern="all", shape="noise", gap=HOUR, uneven=False):
    """Steps that are no gaps take a second or a minute. Values are exact in binary."""
    rng = np.random.default_rng(seed)
    gaps = gap * rng.choice([1, 2, 30], size, p=[0.7, 0.25, 0.05]) if uneven else gap
    is_gap = PATTERNS[pattern](np.arange(size), rng)
    times = EPOCH + np.where(is_gap, gaps, rng.choice([SECOND, MINUTE])).cumsum()
    x = np.round(SHAPES[shape](times, rng.normal(size=size)) * 1024) / 1024
    return Sparse(frozen(times), frozen(x), gap)


def sparse(longest):
    return st.builds(
        make_sparse,
        st.integers(0, 2**32),
        st.integers(1, 12) | st.integers(longest // 3, longest),
        st.sampled_from(list(PATTERNS)),
        st.sampled_from(list(SHAPES)),
        st.sampled_from([20 * MINUTE, HOUR, 7 * HOUR, DAY, 7 * DAY]),
        st.booleans(),
    )


def stretches(times, max_gap=MAX_GAP):
    """The ``[start, stop)`` of the runs of samples with no gap between them."""
    return list(pairwise([0, *(np.flatnonzero(np.diff(times) > max_gap) + 1), times.size]))


def pieces_of(size, length):
    return list(pairwise([*range(0, size, length), size]))


def follow(tracker, times, x, pieces):
    """The last state and all rows. Checks what ``Tracker.advance`` promises of each call."""
    state, final, earliest = START, [], -np.inf
    for start, stop in pieces:
        before = state.copy()
        after, rows, settled = tracker.advance(state, times[start:stop], x[start:stop])
        assert_array_equal(state, before)
        assert rows.shape[1] == len(tracker.columns)
        assert 0 <= settled <= len(rows)
        assert (rows[:, 0] >= max(earliest, times[0])).all()
        assert (rows[:, 0] <= rows[:, 1]).all()
        found = np.concatenate([*final, rows])
        assert (np.diff(found[:, 0]) > 0).all()
        earliest = rows[settled, 0] if settled < len(rows) else -np.inf
        state = frozen(after)
        final += [rows[:settled]] if settled else []
    return state, found
