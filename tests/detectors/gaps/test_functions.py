"""The functions that take ``times`` against their definitions, where nearly all steps are gaps.

Those for breakouts are in ``test_breakouts.py``.
"""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import detectors as d
from tests.brute import events, steady, unusual
from tests.detectors.gaps.cases import DAY, HOUR, MINUTE, SECOND, sparse
from tests.detectors.test_inputs import streamed

pytestmark = pytest.mark.filterwarnings("error")

durations = st.sampled_from([SECOND / 2, MINUTE, 9 * HOUR, 30 * DAY])

# Each function's arguments after x and a duration.
STEADY = {
    "steady_windows": (2,),
    "steady_segments": (2,),
    "variance_segments": (0.713, 0.4),
    "r_statistic_segments": (),
    "slope_test_segments": (3 * HOUR,),
}


@pytest.mark.parametrize("name", STEADY)
@settings(max_examples=25)
@given(sparse(50), durations)
def test_steady_segments(name, case, duration):
    arguments = case.x, duration, *STEADY[name]
    found = getattr(d, name)(*arguments, times=case.times)
    assert found.tolist() == getattr(steady, name)(*arguments, times=case.times)


@settings(max_examples=25)
@given(sparse(50), durations)
def test_the_steady_stream(case, duration):
    found = [list(each) for each in streamed(case.x, duration, case.times) if each]
    assert found == steady.steady_segments(case.x, duration, 3, case.times)


@settings(max_examples=25)
@given(sparse(50), durations)
def test_ramps(case, duration):
    times, x, _ = case
    ramps = d.ramp_segments(x, duration, 0.713, times=times)
    assert ramps.segments.tolist() == steady.ramp_segments(x, duration, 0.713, times)
    expected = steady.ramp_rows(x, times, ramps.segments)
    assert_allclose(ramps.slope * HOUR, expected[:, 3] * HOUR, atol=1e-7)
    assert_allclose([ramps.intercept, ramps.rmse], expected[:, [4, 6]].T, atol=1e-7)


@settings(max_examples=25)
@given(sparse(50), durations)
def test_slopes(case, window):
    slopes, t_values = d.slope_test(case.x, window, times=case.times)
    expected_slopes, expected_t, _ = steady.slope_test(case.x, window, case.times)
    assert_allclose(slopes * HOUR, expected_slopes * HOUR, atol=1e-7)
    assert_allclose(np.arctan(t_values), np.arctan(expected_t), atol=1e-6)


@settings(max_examples=25)
@given(sparse(50), sparse(50), durations)
def test_joint_segments(one, other, duration):
    times = [one.times, other.times]
    own = [steady.steady_segments(case.x, 1, 2) for case in (one, other)]
    found = d.joint_segments(own, duration, times=times)
    expected = steady.joint_segments(own, duration, times)
    assert found.spans.tolist() == [[start, end] for start, end, _ in expected]
    assert found.segments.swapaxes(0, 1).tolist() == [bounds for *_, bounds in expected]


@settings(max_examples=25)
@given(sparse(50), st.sampled_from([None, 1, 3]))
def test_operating_points_are_the_means_of_their_samples(case, count):
    points = d.operating_points(case.x, count, times=case.times)
    for label, (centre, time) in enumerate(zip(points.centres, points.times, strict=True)):
        own = points.labels == label
        assert centre == pytest.approx(case.x[own].mean(), abs=1e-9)
        assert time == pytest.approx(case.times[own].mean(), abs=10)


@settings(max_examples=40)
@given(sparse(50), durations, st.sampled_from(["rise", "fall"]))
def test_events(case, span, direction):
    times, x, _ = case
    query = x, span, 0.5, direction
    pairs, starts = events.all_pairs(*query, times), events.beginnings(*query, times)
    index = d.EventIndex(x, direction, times=times)
    for found in (d.all_pairs(*query, times=times), index.all_pairs(span, 0.5)):
        assert sorted(map(tuple, found.tolist())) == pairs
    for found in (d.beginnings(*query, times=times), index.beginnings(span, 0.5)):
        assert found.tolist() == starts
    assert index.count(span, 0.5) == len(pairs)
    assert index.rare_change(span, 3) == events.rare_change(x, span, 3, direction, times)
    episodes = events.episodes(*query, times)
    assert index.episodes(span, 0.5).change.tolist() == [change for *_, change in episodes]


@settings(max_examples=25)
@given(sparse(200), durations)
def test_unstable_segments_with_a_least_duration_are_those_that_last_it(case, duration):
    times, x, _ = case
    every = d.unstable_segments(x)
    lasting = times[every[:, 1] - 1] - times[every[:, 0]] >= duration
    assert_array_equal(d.unstable_segments(x, min_length=duration, times=times), every[lasting])


@settings(max_examples=25)
@given(sparse(150), st.sampled_from([0.5, 4, 90]))
def test_unusual(case, gaps_remembered):
    times, memory = case.times.astype(np.int64), int(gaps_remembered * case.gap)
    found = d.unusual(case.x, memory / SECOND, times=times.astype("datetime64[us]"), min_score=5)
    expected = unusual.unusual(times.tolist(), case.x.tolist(), memory, 5)
    assert found.what.tolist() == [row[3] for row in expected]
    assert_array_equal(found.known, times.searchsorted([row[2] for row in expected]))
    assert_allclose(found.score, [row[-2] for row in expected])
