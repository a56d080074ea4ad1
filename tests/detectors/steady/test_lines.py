import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from detectors import ramp_segments, slope_test, slope_test_segments
from detectors._steady.student import critical_t, critical_table
from tests.brute import steady as brute
from tests.detectors.steady.cases import cases, lengths, plainly, windows


@given(cases, lengths, st.sampled_from([0, 0.1, 0.5, 1]))
def test_ramps_match_the_definition(case, length, limit):
    assume(length.samples != 1)
    length, times = plainly(length, case.times)
    ramps = ramp_segments(case.x, length, limit, times=times)
    assert ramps.segments.tolist() == brute.ramp_segments(case.x, length, limit, times)
    rows = brute.ramp_rows(case.x, np.arange(160.0) if times is None else times, ramps.segments)
    assert_allclose(np.transpose(ramps[1:]), rows[:, [3, 4, 6]], rtol=1e-14, atol=1e-10)


def test_a_steep_counter_with_little_noise_is_one_ramp():
    seconds = np.arange(500_000)
    x = 1e9 + 1e4 * seconds + np.random.default_rng(0).normal(size=seconds.size)
    times = np.datetime64("2024-01-01") + seconds.astype("timedelta64[s]")
    ramps = ramp_segments(x, np.timedelta64(5, "m"), 1.2, times=times)
    assert ramps.segments.tolist() == [[0, 500_000]]
    assert_allclose([ramps.slope, ramps.intercept, ramps.rmse], [[1e4], [1e9], [1]], 0, 0.02)


def test_a_straight_line_has_no_residual():
    assert ramp_segments(np.linspace(0, 1, 1000), 10, 0).segments.tolist() == [[0, 1000]]


@pytest.mark.parametrize("spike", [1e15, np.finfo(float).max])
def test_a_spike_leaves_no_trace_once_it_is_out_of_the_window(spike):
    x = np.full(200, 0.1)
    x[50] = spike
    assert ramp_segments(x, 60, 0).segments.tolist() == [[51, 200]]
    assert (slope_test(x, 21)[1][61:190] == 0).all()


@given(cases, windows, st.integers(1, 10), st.sampled_from([0.001, 0.05]))
def test_the_slope_test_matches_the_definition(case, window, length, significance):
    window, times = plainly(window, case.times)
    slopes, t_values = slope_test(case.x, window, times=times)
    expected_slopes, expected_t, _ = brute.slope_test(case.x, window, times)
    assert_allclose(slopes, expected_slopes, atol=1e-12)
    assert_allclose(np.arctan(t_values), np.arctan(expected_t), atol=1e-9)
    found = slope_test_segments(case.x, length, window, significance, times=times)
    assert found.tolist() == brute.slope_test_segments(case.x, length, window, significance, times)


@pytest.mark.parametrize("significance", [0.9, 0.05, 0.001, 1e-8])
def test_critical_values_have_their_tail_probability(significance):
    table = critical_table(significance)
    for degrees in [1, 2, 3, 10, 127, 128, 129, 1000]:
        tail = brute.p_value(critical_t(table, degrees), degrees)
        assert tail == pytest.approx(significance, rel=1e-5)


def test_the_significance_is_the_share_of_noise_called_unsteady():
    segments = slope_test_segments(np.random.default_rng(0).normal(size=200_000), 1, 10, 0.05)
    assert np.diff(segments).sum() / 200_000 == pytest.approx(0.95, abs=0.004)
