"""Series that are awkward for rises and falls."""

import numpy as np
from hypothesis import strategies as st

SHAPES = {
    "ties": lambda rng, n: rng.integers(0, 4, n).astype(float),
    "noise": lambda rng, n: rng.normal(size=n),
    "walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "tenths": lambda rng, n: rng.integers(-3, 4, n).cumsum() * 0.1,
    "plateaus": lambda rng, n: (rng.integers(-3, 4, n) * (rng.random(n) < 0.2)).cumsum() * 1.0,
    "runs": lambda rng, n: np.repeat(rng.integers(-1, 2, n), 9)[:n].cumsum() * 0.5,
    "spikes": lambda rng, n: rng.normal(size=n) * 0.05 + 4 * (rng.random(n) < 0.03),
}

changes = st.sampled_from([0.0, 0.1, 0.3, 0.5, 1.0, 2.0, 3.0, 5.0])
directions = st.sampled_from(["rise", "fall"])


@st.composite
def series(draw, shortest=0, longest=120):
    """Values, and irregular whole-number times."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    size = draw(st.integers(shortest, 4) | st.integers(5, longest) | st.just(longest))
    values = SHAPES[draw(st.sampled_from(list(SHAPES)))](rng, size)
    offset = draw(st.sampled_from([0.0, 1e9]))
    return values + offset, rng.choice([1.0, 1.0, 2.0, 3.0, 17.0], size).cumsum()


def rows(array):
    return [tuple(row) for row in array.tolist()]
