from functools import partial

import numpy as np
import polars as pl
import pytest
from numpy.testing import assert_array_equal

import detectors

SEGMENTS = {
    "windows": partial(detectors.steady_windows, min_length=20, max_range=5),
    "range": partial(detectors.steady_segments, min_length=20, max_range=5),
    "variance": partial(detectors.variance_segments, min_length=20, eps=2, alpha=0.8),
    "ratio": partial(detectors.r_statistic_segments, min_length=20),
    "slope": partial(detectors.slope_test_segments, min_length=20, window=20),
    "ramp": lambda x, min_length=20: detectors.ramp_segments(x, min_length, 1.2).segments,
}
FUNCTIONS = SEGMENTS | {
    "weighted_variance": lambda x: detectors.weighted_variance(x, 0.5)[1],
    "r_statistic": detectors.r_statistic,
    "slope_test": lambda x: detectors.slope_test(x, 5)[1],
    "points": lambda x: detectors.operating_points(x).labels,
}
LEVELS = np.repeat([0, 30, 10], 300) + np.random.default_rng(0).normal(size=900)


@pytest.mark.parametrize("name", FUNCTIONS)
def test_any_array_like_is_taken_and_left_unchanged(name):
    x = LEVELS.round()
    expected = FUNCTIONS[name](x)
    assert_array_equal(x, LEVELS.round())
    for form in [x.tolist(), x.astype(np.int8), x.astype("f4"), x.repeat(2)[::2], pl.Series(x)]:
        assert_array_equal(FUNCTIONS[name](form), expected)
    assert len(FUNCTIONS[name]([])) == 0


@pytest.mark.parametrize("name", FUNCTIONS)
@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
@pytest.mark.parametrize("index", [0, 600, 601, 1799])
def test_the_first_bad_index_is_named(name, bad, index):
    x = np.tile(LEVELS, 2)
    x[[index, -1]] = bad
    with pytest.raises(ValueError, match=f"index {index} "):
        FUNCTIONS[name](x)


@pytest.mark.parametrize("name", SEGMENTS)
def test_an_offset_changes_nothing(name):
    expected = SEGMENTS[name](LEVELS)
    assert len(expected) >= 3
    assert_array_equal(SEGMENTS[name](LEVELS + 1e9), expected)


@pytest.mark.parametrize("name", SEGMENTS)
@pytest.mark.parametrize(("size", "length"), [(0, 20), (1, 20), (19, 20), (100, 10**30)])
def test_a_short_series_has_no_segments(name, size, length):
    found = SEGMENTS[name](np.zeros(size), min_length=length)
    assert (found.shape, found.dtype) == ((0, 2), np.int64)


@pytest.mark.parametrize(
    ("function", "settings", "message"),
    [
        (SEGMENTS["range"], {"min_length": 0}, "min_length"),
        (SEGMENTS["range"], {"max_range": -1}, "max_range"),
        (SEGMENTS["ramp"], {"min_length": 1}, "at least 2"),
        (SEGMENTS["variance"], {"alpha": 1}, "alpha"),
        (SEGMENTS["variance"], {"beta": 0}, "beta"),
        (SEGMENTS["variance"], {"eps": [1, 2]}, "eps"),
        (SEGMENTS["variance"], {"warmup": -1}, "warmup"),
        (SEGMENTS["ratio"], {"steady_below": 3}, "must not exceed"),
        (SEGMENTS["ratio"], {"lambdas": (0.1, 0.1)}, "three numbers"),
        (SEGMENTS["slope"], {"window": 2}, "at least 3"),
        (SEGMENTS["slope"], {"window": 0, "times": np.arange(900)}, "duration above 0"),
        (SEGMENTS["slope"], {"significance": 5}, "significance"),
        (detectors.operating_points, {"k": 0}, "k must"),
        (detectors.operating_points, {"weights": [1]}, "900 rows"),
        (detectors.operating_points, {"weights": np.arange(900)}, "index 0"),
    ],
)
def test_a_bad_setting_is_named(function, settings, message):
    with pytest.raises(ValueError, match=message):
        function(LEVELS, **settings)
