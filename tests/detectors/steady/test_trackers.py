import itertools
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from detectors._inputs import Length, frozen
from detectors._steady import (
    JointTracker,
    RampTracker,
    RangeTracker,
    RStatisticTracker,
    SlopeTestTracker,
    VarianceTracker,
)
from detectors._tracking import START
from tests.brute import steady as brute
from tests.detectors.steady.cases import EPOCH, cases, heights, lengths, make_case, seeds, windows

steady_trackers = {
    "range": st.builds(RangeTracker, lengths, heights),
    "variance": st.builds(
        VarianceTracker, lengths, st.just(0.613), st.just(0.5), st.sampled_from([None, 0.7])
    ),
    "ratio": st.builds(RStatisticTracker, lengths, st.just(3.1), st.just(1.51)),
    "slope": st.builds(SlopeTestTracker, lengths, windows, st.sampled_from([0.001, 0.05])),
}
trackers = steady_trackers | {"ramp": st.builds(RampTracker, lengths, st.sampled_from([0, 0.5]))}
examples = [
    RangeTracker(Length(0, 30.0), 5),
    VarianceTracker(Length(30), 2, 0.9),
    RStatisticTracker(Length(30)),
    SlopeTestTracker(Length(30), Length(0, 20.0)),
    RampTracker(Length(30), 1.2),
]


def defined_segments(tracker, x, times):
    match tracker:
        case RangeTracker(length, height):
            return brute.steady_segments(x, length, height, times)
        case VarianceTracker(length, eps, alpha, beta):
            return brute.variance_segments(x, length, eps, alpha, beta, times=times)
        case RStatisticTracker(length, above, below):
            return brute.r_statistic_segments(x, length, above, below, times=times)
        case SlopeTestTracker(length, window, significance):
            return brute.slope_test_segments(x, length, window, significance, times)
        case RampTracker(length, limit):
            return brute.ramp_segments(x, length, limit, times)


def assert_rows(found, expected):
    assert_array_equal(found[:, :3], expected[:, :3])
    assert_allclose(found[:, 3:], expected[:, 3:], rtol=1e-14, atol=1e-9)


def final_state(tracker, x, piece=500):
    state, times = START, EPOCH - np.arange(len(x), 0, -1)
    for start in range(0, len(x), piece):
        cut = slice(start, start + piece)
        state = tracker.advance(state, frozen(times[cut]), frozen(x[cut]))[0]
    return state


@pytest.mark.parametrize("kind", trackers)
@given(cases, st.data())
def test_after_every_piece_the_rows_are_those_of_the_prefix(kind, case, data):
    tracker = data.draw(trackers[kind])
    x, times = frozen(case.x), frozen(case.times)
    cuts = sorted({0, *case.rng.integers(0, x.size + 1, 4), x.size})
    rows_of = brute.ramp_rows if kind == "ramp" else brute.steady_rows
    state, done = START, []
    for start, stop in itertools.pairwise(cuts):
        state, rows, settled = tracker.advance(state, times[start:stop], x[start:stop])
        expected = rows_of(x, times, defined_segments(tracker, x[:stop], times[:stop]))
        assert_rows(np.concatenate([*done, rows]), expected)
        done.append(rows[:settled])


@pytest.mark.parametrize("kind", trackers)
@given(cases, st.data())
def test_one_sample_at_a_time_gives_the_same_bytes(kind, case, data):
    tracker = data.draw(trackers[kind])
    x, times = frozen(case.x), frozen(case.times)
    state, done = START, []
    for stop in range(1, x.size + 1):
        state, rows, settled = tracker.advance(state, times[stop - 1 : stop], x[stop - 1 : stop])
        whole_state, whole_rows, _ = tracker.advance(START, times[:stop], x[:stop])
        assert_array_equal(np.concatenate([*done, rows]), whole_rows)
        assert state.tobytes() == whole_state.tobytes()
        done += [rows[:settled]] if settled else []


@pytest.mark.parametrize("tracker", examples)
@pytest.mark.parametrize("noise", [0, 1])
def test_the_distant_past_is_forgotten(tracker, noise):
    rng = np.random.default_rng(0)
    recent = np.repeat([0, 50, 100], 8000) + noise * rng.normal(size=24_000)
    one, other = (np.append(make_case(size, size).x, recent) for size in (700, 1234))
    assert final_state(tracker, one).tobytes() == final_state(tracker, other).tobytes()


@pytest.mark.parametrize("tracker", examples)
@pytest.mark.parametrize("x", [np.zeros(100_000), np.arange(100_000.0) ** 2])
def test_the_state_stays_small(tracker, x):
    assert final_state(pickle.loads(pickle.dumps(tracker)), x).size < 80


def defined_joint_rows(tracker, series):
    segments = []
    gaps = np.broadcast_to(tracker.max_gap, len(series))
    for member, (times, x), max_gap in zip(tracker.members, series, gaps, strict=True):
        cuts = [0, *(np.flatnonzero(np.diff(times) > max_gap) + 1), len(x)]
        segments.append(
            [
                [start + first, start + stop]
                for start, end in itertools.pairwise(cuts)
                for first, stop in defined_segments(member, x[start:end], times[start:end])
            ]
        )
    clocks = [times for times, _ in series]
    rows = [
        [start, end, *brute.steady_rows(x, times, [bounds[index]])[0, 2:], index]
        for start, end, bounds in brute.joint_segments(segments, tracker.min_length, clocks)
        for index, (times, x) in enumerate(series)
    ]
    return np.array(rows).reshape(-1, 8)


def between(series, start, stop):
    kept = [(start <= times) & (times < stop) for times, _ in series]
    return [(frozen(times[at]), frozen(x[at])) for (times, x), at in zip(series, kept, strict=True)]


@given(
    st.lists(st.one_of(*steady_trackers.values()), min_size=1, max_size=3),
    st.sampled_from([Length(1), Length(4), Length(0, 0.0), Length(0, 9.0)]),
    st.sampled_from([3.0, 24.0, 25.0]),
    st.sampled_from([1, 7, 40, 1000]),
    seeds,
)
def test_joint_rows_are_the_intersections_of_the_members(members, length, max_gap, grain, seed):
    tracker = JointTracker(members, length, max_gap)
    made = [make_case(seed + index, 120 - 20 * index) for index in range(len(members))]
    series = [(case.times, case.x) for case in made]
    end = max(times[-1] for times, _ in series) + max_gap + 1
    starts = np.arange(EPOCH, end, grain)
    state, done = START, []
    for index, start in enumerate(starts):
        until = start + grain
        state, rows, settled = tracker.advance(state, between(series, start, until), until)
        if index in (len(starts) // 3, len(starts) - 1):
            expected = defined_joint_rows(tracker, between(series, EPOCH, until))
            assert_rows(np.concatenate([*done, rows]), expected)
        done.append(rows[:settled])
    assert (state.size, len(rows)) == (0, settled)


@pytest.mark.parametrize("other", ["flat", "rising", "vanished"])
def test_the_joint_state_stays_small(other):
    tracker = JointTracker([RangeTracker(Length(5), 1)] * 2, Length(5), 10.0)
    times = np.arange(20_000.0)
    seen = times[:150] if other == "vanished" else times
    series = [(times, 0 * times), (seen + 0.5, seen * (other == "rising"))]
    state, done = START, []
    for start in range(0, 20_000, 100):
        state, rows, settled = tracker.advance(
            state, between(series, start, start + 100), start + 100
        )
        done += rows[:settled].tolist()
        assert state.size < 100
    spans = {"flat": [[0.5, 19_999]], "rising": [], "vanished": [[0.5, 149.5]]}
    assert [row[:2] for row in done + rows[settled:].tolist()] == 2 * spans[other]
