"""The automatic model's kernels against the definitions of what they minimise."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors._breakouts.fitting import kalman
from detectors._breakouts.fitting.criterion import NO_BREAKS, ROUNDS, Criterion, settle
from detectors._breakouts.fitting.partition import RIVALS, Terms, choose
from detectors._breakouts.fitting.whitened import Noise, Series
from tests.brute import breakouts as brute

SEEDS = st.integers(0, 2**32 - 1)


def mask(size, known=()):
    fixed = np.zeros(size + 1, dtype=bool)
    fixed[[0, *known, size]] = True
    return fixed


@settings(max_examples=40, derandomize=True)
@given(
    seed=SEEDS,
    n=st.integers(4, 18),
    rhos=st.lists(st.sampled_from([0.0, 0.5, 0.999]), min_size=1, max_size=2),
    size=st.integers(2, 4),
    duration=st.sampled_from([0.0, 4.0]),
    slope_charge=st.sampled_from([0.0, 3.0, np.inf]),
    known=st.sets(st.integers(1, 17), max_size=3),
)
def test_choose_reaches_the_minimum(seed, n, rhos, size, duration, slope_charge, known):
    rng, shape = np.random.default_rng(seed), (len(rhos), n)
    t, y = rng.choice([0.25, 1, 1, 7], n).cumsum(), 1e6 + rng.standard_t(2, shape).cumsum(axis=1)
    series = Series(t, y, rng.choice([0.1, 1, 5], shape), np.zeros(len(rhos)))
    noise = Noise(np.array(rhos), rng.uniform(0.5, 2, len(rhos)))
    terms, known = Terms(size, duration, 3.0, slope_charge), sorted(k for k in known if k < n)
    found = choose(series, noise, terms, np.arange(n + 1), mask(n, known), n).tolist()
    best = brute.best_bounds(series, noise, terms, known)
    assert set(known) <= set(found)
    cost, least = (brute.criterion(series, noise, terms, bounds) for bounds in (found, best))
    assert cost == pytest.approx(least, rel=1e-6, abs=1e-6)


@settings(max_examples=30, derandomize=True)
@given(seed=SEEDS, rho=st.sampled_from([0.0, 0.6, 0.98]), sloped=st.booleans())
def test_the_linear_search_comes_close_to_the_exhaustive_one(seed, rho, sloped):
    rng, n = np.random.default_rng(seed), 400
    y = rng.normal(size=n)
    for i in range(1, n):
        y[i] += rho * y[i - 1]
    for place in rng.choice(np.arange(20, n, 20), 4, replace=False):
        y[place:] += rng.choice([-8, 8]) + sloped * rng.normal(0, 0.1) * np.arange(n - place)
    series = Series(np.arange(float(n)), y[None], np.ones((1, n)), np.array([1e-6]))
    criterion = Criterion.of(series.t, 5, 0.0, float(n), 1, NO_BREAKS)
    found = settle(series, criterion, Noise(np.array([rho]), np.ones(1)), sloped, NO_BREAKS, ROUNDS)
    terms = criterion.terms(found.bounds.size - 2, sloped)
    best, beam = (
        choose(series, found.noise, terms, np.arange(n + 1), mask(n), rivals)
        for rivals in (n, RIVALS)
    )
    least = brute.criterion(series, found.noise, terms, best)
    for bounds in (found.bounds, beam):
        assert brute.criterion(series, found.noise, terms, bounds) <= least + terms.charge


@settings(max_examples=40, derandomize=True)
@given(
    seed=SEEDS,
    n=st.integers(2, 30),
    order=st.sampled_from([kalman.ROUGH, kalman.SMOOTH]),
    memory=st.floats(-1, 4),
    strength=st.floats(-4, 3),
)
def test_the_kalman_filter_is_generalised_least_squares(seed, n, order, memory, strength):
    rng = np.random.default_rng(seed)
    t, y = rng.uniform(0.5, 2, n).cumsum(), rng.normal(size=n).cumsum()
    blocks = kalman.Blocks(t[None], y[None], np.ones((1, n)), np.zeros(1))
    lanes = np.empty(kalman.WORKSPACE)
    logs, sloped, flat = (
        kalman.segment_cost(
            blocks, np.array([[order, memory, strength, 0, variance, 0.0]]), lanes, charge, 0, n
        )
        for variance, charge in ((np.inf, 0.0), (1.0, 0.0), (1.0, np.inf))
    )
    covariance = brute.wander_covariance(order, memory, strength, n)
    expected = [brute.generalised_loss(t, y, covariance, sloped) for sloped in (True, False)]
    assert [sloped - logs, flat - logs] == pytest.approx(expected, rel=1e-4, abs=1e-6)
    steps = 2 * np.log(np.linalg.cholesky(covariance).diagonal())
    assert logs == pytest.approx(steps[1:].sum() + steps[-1], rel=1e-4, abs=1e-6)
