"""Awkward series for the steady-state tests."""

from typing import NamedTuple

import numpy as np
from hypothesis import strategies as st

from detectors._inputs import Length

EPOCH = 1.7e15


class Case(NamedTuple):
    x: np.ndarray
    times: np.ndarray
    rng: np.random.Generator


def make_case(seed, size, offset=0.0):
    """Plateaus, ties, monotone runs, noise and walks, at irregular epoch times."""
    rng = np.random.default_rng(seed)
    parts = [np.empty(0)]
    while sum(map(len, parts)) < size:
        count = rng.integers(1, 60)
        shapes = [
            np.zeros(count),
            rng.integers(0, 3, count),
            np.arange(count) * rng.choice([-1, -0.25, 0.125, 0.5]),
            rng.normal(0, rng.choice([0.1, 1]), count),
            rng.normal(0, 0.5, count).cumsum(),
        ]
        parts.append(shapes[rng.integers(len(shapes))] + rng.integers(-3, 4))
    steps = rng.choice([1, 2, 3, 25], size, p=[0.5, 0.25, 0.2, 0.05])
    return Case(np.concatenate(parts)[:size] + offset, EPOCH + steps.cumsum(), rng)


seeds = st.integers(0, 2**32)
cases = st.builds(make_case, seeds, st.integers(0, 160), st.sampled_from([0.0, 1e9]))
lengths = st.one_of(
    st.integers(1, 20).map(Length),
    st.builds(Length, st.just(0), st.integers(0, 60).map(float)),
)
windows = st.one_of(
    st.integers(3, 20).map(Length),
    st.builds(Length, st.just(0), st.integers(1, 60).map(float)),
)
heights = st.sampled_from([0, 0.5, 1, 2, 4])


def plainly(length, times):
    """A ``Length`` as the public functions take it: the number, and ``times=``."""
    return (length.samples, None) if length.samples else (length.duration, times)
