"""Inputs, times, minimum changes and fitted lines."""

from datetime import timedelta

import numpy as np
import polars as pl
import pytest

from benchmarks.breakout_quality import planted
from detectors import breakout_penalty, breakouts, trend_segments
from tests.brute import breakouts as brute

STEP = [0] * 20 + [7] * 20
MINUTES = np.datetime64("2024-03-01") + np.arange(40) * np.timedelta64(1, "m")


@pytest.mark.parametrize(
    "x", [STEP, np.float32(STEP), np.repeat(STEP, 2)[::2], pl.Series(STEP), np.array(STEP) > 0]
)
def test_any_array_like(x):
    assert breakouts(x).tolist() == [20]


def test_the_input_is_left_alone():
    x = np.array(STEP, dtype=float) + 5
    x[9] = 1e300
    before = x.copy()
    assert breakouts(x).tolist() == [20]
    assert (x == before).all()


@pytest.mark.parametrize("size", [0, 1, 2, 9])
def test_short_series(size):
    x = np.arange(size) ** 3
    for times in (None, np.arange(size)):
        found = breakouts(x, times=times)
        assert (found.shape, found.dtype) == ((0,), np.int64)
        assert breakout_penalty(x, times=times) == 0
        assert trend_segments(x, times=times).segments.tolist() == ([[0, size]] if size else [])


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"x": [1, 2, np.nan]}, "index 2"),
        ({"min_size": 1}, "min_size"),
        ({"min_size": timedelta(minutes=5)}, "needs times"),
        ({"penalty": -1}, "penalty"),
        ({"method": "quick"}, "fast, exact, published"),
        ({"min_shift": np.nan}, "min_shift"),
        ({"min_slope_change": -1}, "min_slope_change"),
        ({"times": np.zeros(40)}, "must increase"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        breakouts(**{"x": STEP, **settings})


@pytest.mark.parametrize("breaks", [[0], [40], [9, 9], [20, 10], [1.5], [[3]]])
def test_bad_breaks_are_refused(breaks):
    with pytest.raises(ValueError, match="breaks must"):
        trend_segments(STEP, breaks)


def test_a_given_min_size_is_a_duration_and_the_default_counts_samples():
    assert breakouts(STEP, timedelta(minutes=19), times=MINUTES).tolist() == [20]
    assert breakouts(STEP, timedelta(minutes=20), times=MINUTES).size == 0
    assert breakouts(STEP, times=np.arange(40) / 1000).tolist() == [20]
    assert breakouts(STEP, 5, times=np.arange(40) / 1000).size == 0


def test_lines_are_fitted_against_time():
    times = np.r_[0:50, 50:550:10]
    assert breakouts(3 * times).size == 1
    assert breakouts(3 * times, times=times).size == 0


def test_a_duration_shorter_than_the_sampling_interval_breaks_no_noise():
    x = np.random.default_rng(0).normal(size=2000)
    assert breakouts(x, 0.5, times=np.arange(2000)).size == 0


def test_a_break_has_to_reach_one_of_the_minimums():
    x = np.r_[np.zeros(100), np.ones(100), np.full(100, 20), 20.5 + 0.5 * np.arange(100)]
    assert breakouts(x).tolist() in ([100, 200, 299], [100, 200, 300])
    assert breakouts(x, min_slope_change=0.6).size == 0
    assert breakouts(x[:300], min_shift=5).tolist() == [200]
    assert breakouts(x, min_shift=5, min_slope_change=0.3).tolist() in ([200, 299], [200, 300])


def test_reported_breaks_reach_the_minimum_on_the_final_lines():
    x, _ = planted(np.random.default_rng(0), 20_000, 100)
    shifts = trend_segments(x, breakouts(x, min_shift=4.5)).level_shift[1:]
    assert 20 < shifts.size < 80
    assert (np.abs(shifts) >= 4.5).all()


def test_slopes_of_datetimes_are_per_second():
    x = np.r_[np.zeros(20), 100 + 60 * np.arange(20)]
    assert trend_segments(x, times=MINUTES).slope == pytest.approx([0, 1])
    assert breakouts(x, times=MINUTES, min_slope_change=0.9).tolist() == [20]
    assert breakouts(x, times=MINUTES, min_slope_change=1.1).size == 0


def test_trend_segments_are_the_least_squares_lines():
    rng = np.random.default_rng(0)
    times = 1.7e9 + rng.exponential(size=500).cumsum()
    x = 1e9 + 1e4 * (times - times[0]) + rng.normal(size=500)
    lines = trend_segments(x, [2, 30, 499], times=times)
    expected = brute.trend_rows(x, [2, 30, 499], times)[:, [3, 4, 5, 6, 8]]
    assert lines.segments.tolist() == [[0, 2], [2, 30], [30, 499], [499, 500]]
    np.testing.assert_allclose(np.transpose(lines[1:]), expected, rtol=0, atol=1e-5)
