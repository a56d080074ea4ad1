import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from detectors import r_statistic, r_statistic_segments, variance_segments, weighted_variance
from tests.brute import steady as brute
from tests.detectors.steady.cases import cases, lengths, make_case, plainly

decays = st.sampled_from([0.05, 0.3, 0.9])


@given(cases, decays, st.none() | decays)
def test_weighted_variance_matches_the_sums(case, alpha, beta):
    mean, variance = weighted_variance(case.x, alpha, beta)
    expected_mean, expected_variance = brute.weighted_variance(case.x, alpha, beta)
    assert_allclose(mean, expected_mean, rtol=1e-15, atol=1e-12)
    assert_allclose(variance, expected_variance, rtol=1e-9, atol=1e-20)


@pytest.mark.parametrize("beta", [None, 0.8])
def test_weighted_variance_of_long_columns(beta):
    x = np.column_stack([make_case(seed, 1801).x for seed in range(2)])
    found = np.array(weighted_variance(x, 0.9, beta))
    for column in range(2):
        expected = brute.weighted_variance(x[:, column], 0.9, beta)
        assert_allclose(found[..., column], expected, atol=1e-12)


@pytest.mark.parametrize("offset", [0, 1e9])
def test_the_texts_demo(shared, offset):
    demo = json.loads((shared / "expected" / "weighted_variance.json").read_text())
    x = np.array(demo["values"]) + offset
    mean, variance = weighted_variance(x, demo["alpha"])
    assert_allclose(mean - offset, demo["mean"], atol=1e-6 if offset else 1e-12)
    assert_allclose(variance, demo["variance"], atol=1e-6 if offset else 1e-12)
    segments = variance_segments(x, 1, demo["eps"], demo["alpha"], warmup=0)
    assert [index for bounds in segments for index in range(*bounds)] == demo["steady_in_both"]
    assert len(variance_segments(x, 3, demo["eps"], demo["alpha"])) == 9


@given(cases, lengths, decays, st.none() | decays, st.none() | st.integers(0, 30))
def test_variance_segments_match_the_definition(case, length, alpha, beta, warmup):
    length, times = plainly(length, case.times)
    settings = length, 0.313, alpha, beta, warmup
    found = variance_segments(case.x, *settings, times=times)
    assert found.tolist() == brute.variance_segments(case.x, *settings, times)


def test_each_column_may_have_its_own_limit():
    x = np.random.default_rng(0).normal(0, [0.01, 10], (200, 2))
    assert variance_segments(x, 50, [0.01, 1e4], 0.9).tolist() == [[29, 200]]
    assert variance_segments(x, 50, 0.01, 0.9).tolist() == []


def test_an_overflowing_variance_is_refused():
    with pytest.raises(ValueError, match="overflows"):
        weighted_variance([0, 1e200, 0, 0], 0.5)


def test_the_filters_recover_from_a_sentinel_value():
    x = np.random.default_rng(0).normal(size=10_000)
    x[100] = np.finfo(float).max
    assert variance_segments(x, 100, 100, 0.5)[-1, 1] == 10_000
    assert r_statistic_segments(x, 100)[-1, 1] == 10_000


@given(cases, lengths, st.sampled_from([(0.2, 0.1, 0.1), (0.5, 0.3, 0.4)]))
def test_the_r_statistic_matches_the_definition(case, length, lambdas):
    assert_allclose(r_statistic(case.x, lambdas), brute.r_statistic(case.x, lambdas), rtol=1e-9)
    length, times = plainly(length, case.times)
    settings = length, 2.51, 0.91, lambdas
    found = r_statistic_segments(case.x, *settings, times=times)
    assert found.tolist() == brute.r_statistic_segments(case.x, *settings, times)


def test_r_is_near_one_on_noise():
    assert 0.95 < r_statistic(np.random.default_rng(0).normal(size=50_000)).mean() < 1.1


def test_a_stuck_sensor_is_steady():
    assert r_statistic_segments(np.full(500, 7.3), 10).tolist() == [[0, 500]]
    assert r_statistic_segments(np.minimum(np.arange(500), 100), 10).tolist() == [[144, 500]]
