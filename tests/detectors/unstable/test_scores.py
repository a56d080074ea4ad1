import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from detectors import fit_main, threshold, unstable_scores, unstable_segments
from detectors._unstable import estimate_stable_rate
from tests.brute import unstable as brute

METHODS = ["distance", "box", "sigma"]
MODELS = ["plain", "gated", "smoothed"]


@pytest.mark.parametrize("method", METHODS)
def test_threshold_follows_its_definition(method):
    rng = np.random.default_rng(0)
    for size in range(1, 40):
        for x in (rng.standard_cauchy(size), rng.integers(-2, 3, size) ** 3, np.full(size, 7)):
            for multiplier in (None, 2):
                expected = brute.threshold(x, method, multiplier)
                assert_allclose(threshold(x, method, multiplier), expected, atol=1e-9)
    assert np.isnan(threshold([], method)).all()


@pytest.mark.parametrize("balance", [0, 0.1, 5, 1e4])
def test_main_line_solves_its_least_squares(balance):
    rng = np.random.default_rng(1)
    for size in (1, 2, 3, 50):
        x = rng.normal(size=size)
        assert_allclose(fit_main(x, balance), brute.fit_main(x, balance), atol=1e-9)
        assert_allclose(fit_main(x + 1e9, balance) - 1e9, fit_main(x, balance), atol=1e-5)
    assert fit_main([], balance).size == 0


def test_a_huge_balance_gives_the_mean():
    assert_allclose(fit_main([1, 2, 6], 1e300), 3)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(("stable_rate", "window"), [(None, 30), (1.0, 7)])
def test_scores_follow_their_definition(model, method, stable_rate, window):
    rng = np.random.default_rng(2)
    x, _ = brute.planted(rng, [5, 40, 20], [30, 200, 10], plateaus=(60, 90))
    x += rng.normal(size=x.size)
    found = unstable_scores(x, model=model, method=method, stable_rate=stable_rate, window=window)
    rate = brute.rates(x, model)
    assert_allclose(found.rate, rate, atol=1e-10)
    expected = brute.scores(rate, stable_rate or found.stable_rate, model, window, method)
    assert_allclose(found[:3], expected, atol=1e-8)


@pytest.mark.parametrize("model", ["plain", "gated"])
def test_scores_with_ties(model):
    x = np.cumsum(np.random.default_rng(3).choice([0, 0, 0, 0, 1, -1, 4], 500)).astype(float)
    found = unstable_scores(x, model=model, stable_rate=1.5, window=5)
    assert_array_equal(found[:3], brute.scores(brute.rates(x, model), 1.5, model, 5))
    assert set(found.score[found.up == found.down]) == {0, 1}


def test_only_gated_models_score_to_the_end_of_a_ramp():
    x = np.interp(np.arange(400), [200, 300], [0, 2000]) + np.random.default_rng(4).normal(size=400)
    shares = [(unstable_scores(x, model=model).score[250:300] > 1).mean() for model in MODELS]
    assert shares == [0, 1, 1]


def test_the_stable_rate_follows_the_last_256_samples():
    rng = np.random.default_rng(5)
    x = np.concatenate([rng.normal(size=400), 9 * rng.normal(size=300).cumsum()])
    expected = [3 * np.sqrt(2) * brute.noise_level(x[i - 256 : i]) for i in range(256, 700)]
    assert_allclose(unstable_scores(x, model="gated").stable_rate[256:], expected)


def test_one_stable_rate_ignores_ramps_and_stuck_stretches():
    rng = np.random.default_rng(6)
    x, _ = brute.planted(rng, [100] * 20, [500] * 20)
    noise = rng.normal(size=x.size)
    estimate = estimate_stable_rate(np.concatenate([x + noise, np.zeros(2 * x.size)]))
    assert 3 < estimate / np.nanstd(brute.rates(noise)) < 4.5
    assert estimate_stable_rate(np.full(500, 3.0)) is None
    assert estimate_stable_rate([]) is None


@pytest.mark.parametrize("function", [unstable_scores, unstable_segments, threshold, fit_main])
def test_a_bad_sample_is_named(function):
    with pytest.raises(ValueError, match="index 2"):
        function([0, 1, np.inf, np.nan])


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("model", "main"),
        ("method", "iqr"),
        ("stable_rate", 0),
        ("window", 1),
        ("window", 10**9),
        ("multiplier", 0.5),
        ("span", 201),
        ("balance", -1),
        ("min_length", 1.5),
        ("max_lull", -1),
        ("min_score", np.nan),
        ("gentle", "no"),
    ],
)
def test_a_bad_setting_is_named(name, value):
    with pytest.raises(ValueError, match=name):
        unstable_segments([], **{name: value})
