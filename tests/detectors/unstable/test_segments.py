from datetime import timedelta

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from detectors import unstable_scores, unstable_segments
from tests.brute import unstable as brute

SHAPES = {
    "straight": lambda share: share,
    "s-curve": lambda share: (1 - np.cos(np.pi * share)) / 2,
    "settling": lambda share: 1 - np.exp(-5 * share),
}
NOISES = {
    "white": lambda rng, size: rng.normal(size=size),
    "heavy-tailed": lambda rng, size: rng.standard_t(3, size) / np.sqrt(3),
    "correlated": lambda rng, size: np.convolve(
        rng.normal(size=size), 0.714 * 0.7 ** np.arange(40), "same"
    ),
    "none": lambda rng, size: np.zeros(size),
}


def assert_found(x, ramps, **settings):
    alone, flagged = brute.judge(unstable_segments(x, **settings), ramps, x.size)
    assert alone >= 0.95
    assert flagged < 0.01


def noisy_ramps(seed, count=20):
    rng = np.random.default_rng(seed)
    x, ramps = brute.planted(rng, rng.integers(10, 200, count), rng.uniform(15, 200, count))
    return x + rng.normal(size=x.size), ramps


@pytest.mark.parametrize("height", [8, 15, 100, 10_000])
@pytest.mark.parametrize("length", [1, 10, 50, 200, 500])
def test_each_ramp_is_one_segment(length, height):
    rng = np.random.default_rng([length, height])
    x, ramps = brute.planted(rng, [length] * 200, [height] * 200)
    assert_found(x + rng.normal(size=x.size), ramps)


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize("shape", SHAPES)
def test_other_shapes_and_noises(shape, noise):
    rng = np.random.default_rng(0)
    lengths = rng.permutation(np.geomspace(10, 500, 200).astype(int))
    x, ramps = brute.planted(rng, lengths, np.geomspace(12, 1000, 200), shape=SHAPES[shape])
    assert_found(x + NOISES[noise](rng, x.size), ramps)


@pytest.mark.parametrize("resolution", [1, 3])
def test_quantised_ramps(resolution):
    x, ramps = noisy_ramps(1, 200)
    assert_found(np.round(x / resolution), ramps)


@pytest.mark.parametrize("method", ["distance", "box", "sigma"])
@pytest.mark.parametrize("model", ["plain", "gated", "smoothed"])
def test_every_model_and_method(model, method):
    assert_found(*noisy_ramps(2, 100), model=model, method=method)


def test_segments_cover_their_ramps():
    x, ramps = noisy_ramps(3)
    errors = np.abs(unstable_segments(x) - ramps)
    assert (errors <= 3 + 0.15 * np.diff(ramps)).all()


@pytest.mark.parametrize(("max_lull", "min_score"), [(0, 0.0), (10, 1.0), (40, 3.0)])
def test_bursts_follow_their_definition(max_lull, min_score):
    rng = np.random.default_rng(4)
    x = np.cumsum(rng.normal(0, 15, 8000) * (rng.random(8000) < 0.03)) + rng.normal(size=8000)
    scored = unstable_scores(x, stable_rate=1.3)
    noise = 1.3 / 3 / np.linalg.norm(brute.rates(np.eye(30)[15])[6:])
    expected = brute.burst_segments(x, scored, 5 * noise, 5, max_lull, min_score)
    settings = {"stable_rate": 1.3, "max_lull": max_lull, "min_score": min_score}
    assert len(expected) > 20
    assert unstable_segments(x, gentle=False, **settings).tolist() == expected


def test_units_direction_and_offset_change_nothing():
    x, _ = noisy_ramps(5)
    for changed in (x * 1e-9, x * 3e12, -x, x + 1e9):
        assert_array_equal(unstable_segments(changed), unstable_segments(x))


def test_any_array_like():
    x = np.round(10 * noisy_ramps(6, 3)[0])
    for given in (x.tolist(), x.astype(np.int32), x.astype(np.float32), np.repeat(x, 2)[::2]):
        assert_array_equal(unstable_segments(given), unstable_segments(x))


@pytest.mark.parametrize("size", range(8))
def test_short_series(size):
    assert unstable_segments(np.arange(size)).shape == (0, 2)
    assert unstable_scores(np.arange(size)).score.tolist() == [0] * size


def test_plateaus_have_no_segments():
    rng = np.random.default_rng(7)
    spiked = rng.normal(size=3000)
    spiked[::250] = 100
    flicker = np.repeat(rng.random(3000) < 0.5, 2)
    for x in (rng.normal(size=200_000), np.full(999, 0.1), spiked, spiked > 50, flicker):
        assert unstable_segments(x).size == 0


def test_a_clean_step_and_a_counter():
    assert unstable_segments(np.repeat([0, 1], 100)).tolist() == [[100, 101]]
    ((start, stop),) = unstable_segments(np.arange(10_000))
    assert start < 5
    assert stop == 10_000


def test_a_series_may_begin_with_a_ramp():
    x = np.interp(np.arange(700), [0, 100, 400, 430], [0, 200, 200, 0])
    found = unstable_segments(x + np.random.default_rng(8).normal(size=700))
    assert np.abs(found - [[1, 101], [401, 431]]).max() <= 2


@pytest.mark.parametrize("earlier_noise", [0, 0.01, 100])
def test_recovery_after_the_noise_changes(earlier_noise):
    x = np.random.default_rng(9).normal(size=3000)
    x[:1000] *= earlier_noise
    x += np.interp(np.arange(3000), [1400, 1440], [0, 20])
    found = unstable_segments(x)
    later = found[found[:, 1] > 1050]
    assert later.shape == (1, 2)
    assert np.abs(later - [1401, 1441]).max() <= 5


def test_a_given_stable_rate_excuses_slower_drifts():
    x = np.interp(np.arange(1500), [200, 700, 1000, 1050], [0, 2.5, 2.5, 0])
    assert len(unstable_segments(x)) == 2
    assert unstable_segments(x, stable_rate=0.01).tolist() == [[1001, 1051]]


def test_lengths_in_samples_and_in_time():
    x = np.interp(np.arange(800), [200, 220, 260, 270], [0, 50, 50, 0])
    apart, joined = [[201, 221], [261, 271]], [[201, 271]]
    assert unstable_segments(x, max_lull=39).tolist() == apart
    assert unstable_segments(x, max_lull=40).tolist() == joined
    assert unstable_segments(x, min_length=10).tolist() == apart
    assert unstable_segments(x, min_length=11).tolist() == apart[:1]
    seconds = np.cumsum(np.random.default_rng(10).integers(1, 9, 800))
    lull, length = int(seconds[261] - seconds[220]), int(seconds[220] - seconds[201])
    assert unstable_segments(x, times=seconds).tolist() == apart
    assert unstable_segments(x, times=seconds, max_lull=lull - 1).tolist() == apart
    assert unstable_segments(x, times=seconds, max_lull=lull).tolist() == joined
    dates = seconds.astype("datetime64[s]")
    for extra, expected in ((0, apart[:1]), (1, [])):
        least = timedelta(seconds=length + extra)
        assert unstable_segments(x, times=dates, min_length=least).tolist() == expected


def test_a_real_level_change(shared):
    path = shared / "data/nab/rds_cpu_utilization_cc0c53.csv"
    x = np.loadtxt(path, delimiter=",", skiprows=1, usecols=1)
    jump = np.diff(x).argmax() + 1
    ((start, stop),) = unstable_segments(x)
    assert jump - 5 <= start <= jump < stop <= jump + 30
