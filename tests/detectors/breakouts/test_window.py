"""``find_breaks`` as the tracker calls it: on a window, and given earlier breaks."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.breakout_quality import NOISES, ar_noise
from detectors._breakouts.fitting.changes import NOISE
from detectors._breakouts.model import find_breaks
from tests.brute import breakouts as brute


def window(y, **options):
    return find_breaks(1.7e15 + 3.6e9 * np.arange(len(y)), y, horizon=100 * len(y), **options)


@pytest.mark.parametrize("name", ["white", "AR(1)", "random walk", "drift in white", "smooth"])
def test_noise_is_quiet_and_a_clear_step_is_placed_exactly(name):
    rng, alarms, exact = np.random.default_rng(0), 0, 0
    for size in range(100, 700, 15):
        y = NOISES[name](rng, size)
        alarms += window(y).bounds.size > 2
        y[size // 3 :] += 12 * np.diff(y).std()
        exact += window(y).bounds.tolist() == [0, size // 3, size]
    assert alarms <= 3
    assert exact >= 35


def test_the_horizon_raises_the_charge():
    y = np.random.default_rng(1).normal(size=400) + np.repeat([0, 1, 0], [150, 100, 150])
    t = np.arange(400.0)
    assert find_breaks(t, y).bounds.size == 4
    assert find_breaks(t, y, horizon=10**12).bounds.size == 2


def test_new_breaks_are_judged_given_the_known_ones():
    y = np.random.default_rng(0).normal(size=600) + np.repeat([0, 50, 100, 104], [200, 1, 199, 200])
    found = window(y, known=np.array([100, 200, 201]))
    assert found.bounds.tolist() == [0, 100, 200, 201, 400, 600]
    assert found.amounts[[0, 3]] == pytest.approx([0, 4], abs=0.4)
    assert found.evidence[0] < 3 < 20 < found.evidence[3]


def test_a_known_change_of_noise_is_not_found_again():
    y = np.random.default_rng(0).normal(size=900) * np.repeat([1, 4], 450)
    assert window(y, noise=True).kinds.tolist() == [NOISE]
    assert window(y, noise=True, known=np.array([458])).bounds.tolist() == [0, 458, 900]


def test_the_noise_is_fitted():
    y = 3 * ar_noise(np.random.default_rng(0), 5000, 0.8) + 40 * (np.arange(5000) >= 999)
    found = window(y)
    assert (*found.sigma, *found.rho) == pytest.approx((3 * 0.6, 0.8), rel=0.05)


SHAPES = [
    lambda rng, n: rng.normal(size=n),
    lambda rng, n: rng.standard_cauchy(n).cumsum(),
    lambda rng, n: rng.poisson(0.1, n),
    lambda rng, n: np.zeros(n),
    lambda rng, n: np.arange(n) ** 2,
    lambda rng, n: np.repeat(rng.normal(size=n), 4)[:n],
    lambda rng, n: np.interp(np.arange(n) / 5, np.arange(n), rng.normal(size=n)),
    lambda rng, n: np.repeat(rng.choice([0, 1e-300, 1, -1e308, 1e308], n), 7)[:n],
    lambda rng, n: rng.normal(size=n) * np.repeat(10.0 ** rng.integers(-3, 4, n), 45)[:n],
]


@pytest.mark.filterwarnings("error")
@settings(max_examples=200, derandomize=True)
@given(
    seed=st.integers(0, 999),
    shapes=st.lists(st.sampled_from(SHAPES), min_size=1, max_size=2),
    n=st.integers(1, 40) | st.integers(1, 1500),
    size=st.sampled_from([2, 5, 30]),
    duration=st.sampled_from([0.0, 20.0]),
    horizon=st.sampled_from([0, 10**5]),
    known=st.sets(st.integers(1, 60), max_size=4),
)
def test_any_series_gives_lawful_breaks(seed, shapes, n, size, duration, horizon, known):
    rng, known = np.random.default_rng(seed), sorted(k for k in known if k < n)
    t = rng.choice([0.25, 1, 7], n).cumsum() if seed % 2 else np.arange(float(n))
    y = np.column_stack([shape(rng, n) for shape in shapes]).astype(float)
    t.flags.writeable = y.flags.writeable = False
    options = {"noise": True, "horizon": horizon, "known": np.array(known, dtype=np.int64)}
    found, again = (find_breaks(t, y, size, duration, **options) for _ in range(2))
    given = {0, *known, n}
    assert given <= set(found.bounds.tolist())
    for pair in pairwise(found.bounds.tolist()):
        assert given.issuperset(pair) or brute.allowed(*pair, size, t, duration)
    assert found.amounts.shape == (found.bounds.size - 2, len(shapes))
    assert not np.isnan(found.amounts).any()
    assert np.isfinite(found.evidence).all()
    for field, other in zip(found, again, strict=True):
        np.testing.assert_array_equal(field, other)
