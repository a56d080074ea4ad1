"""Breakouts of a series that arrives in pieces."""

import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from benchmarks.breakout_quality import ar_noise
from detectors import breakouts
from detectors._breakouts import BreakoutTracker
from detectors._inputs import Length, frozen
from detectors._tracking import START
from tests.brute import breakouts as brute

MINUTE = 6e7
DEFAULT = BreakoutTracker(Length(5))


def minutes(size):
    return 1.7e15 + MINUTE * np.arange(size)


def steps(size, places, seed=0, height=15):
    level = np.searchsorted(places, np.arange(size), "right") % 2
    return height * level + np.random.default_rng(seed).normal(size=size)


def follow(tracker, x, cuts, times=None):
    """After each piece: the samples so far, all rows, and the state."""
    times, x = frozen(minutes(x.size) if times is None else times), frozen(x)
    state, final = START, []
    for start, stop in pairwise(sorted({0, *cuts, x.size})):
        state, rows, settled = tracker.advance(state, times[start:stop], x[start:stop])
        final.extend(rows[:settled])
        yield stop, np.array([*final, *rows[settled:]]), state


def breaks_of(rows):
    return rows[:-1, 2].cumsum().astype(int).tolist()


def tracked(tracker, x, cuts):
    *_, (_, rows, _) = follow(tracker, x, cuts)
    return breaks_of(rows)


def assert_lines(rows, x, times):
    expected, rows = brute.trend_rows(x, breaks_of(rows), times), rows[:, :9]
    assert (rows[:, :3] == expected[:, :3]).all()
    per_minute = [MINUTE, 1, 1, 1, MINUTE, 1]
    np.testing.assert_allclose((rows[:, 3:] - expected[:, 3:])[1:] * per_minute, 0, atol=1e-4)
    np.testing.assert_allclose(rows[0, 3:] * per_minute, expected[0, 3:] * per_minute, 0, 1e-4)


@settings(max_examples=60)
@given(
    gaps=st.lists(st.integers(40, 900), min_size=1, max_size=6),
    cuts=st.lists(st.integers(1, 5400), max_size=12),
    near=st.lists(st.integers(-3, 3), max_size=3),
    min_size=st.sampled_from([Length(5), Length(30), Length(0, 15 * MINUTE)]),
    penalty=st.sampled_from([None, 60.0]),
    method=st.sampled_from(["fast", "exact"]),
)
def test_clear_breaks_come_once_wherever_the_cuts_are(gaps, cuts, near, min_size, penalty, method):
    *places, size = np.cumsum([*gaps, 300]).tolist()
    x = 1e9 + steps(size, places)
    times = minutes(size) + 1e6 * np.random.default_rng(1).integers(0, 50, size)
    cuts = [cut % size for cut in cuts] + [place + by for place in places for by in near]
    for stop, rows, _ in follow(BreakoutTracker(min_size, penalty, method), x, cuts, times):
        assert_lines(rows, x[:stop], times)
    assert breaks_of(rows) == places


@pytest.mark.parametrize("piece", [1, 24, 288, 8640])
@pytest.mark.parametrize("min_size", [5, 30])
def test_regular_pieces(piece, min_size):
    places = [100, 287, 576, 865, 900, 960, 1020, 2500]
    x = steps(3000, places)
    for stop, rows, state in follow(BreakoutTracker(Length(min_size)), x, range(0, 3000, piece)):
        assert state.size <= 2000
        if stop > 250:  # Not even for a while is a break at the wrong sample.
            assert set(breaks_of(rows)) <= set(places)
    assert breaks_of(rows) == places


@pytest.mark.parametrize("piece", [24, 288])
def test_a_large_step_hides_no_small_one(piece):
    x = steps(2000, [60, 130, 700], height=8) + 5000 * (np.arange(2000) >= 200)
    assert tracked(DEFAULT, x, range(0, 2000, piece)) == [60, 130, 200, 700]


@pytest.mark.parametrize("piece", [7, 288])
def test_a_turn_comes_once(piece):
    for seed in range(10):
        x = 0.1 * np.abs(np.arange(2000) - 1000) + steps(2000, [], seed)
        assert tracked(DEFAULT, x, range(0, 2000, piece)) == pytest.approx([1000], abs=25)


@given(
    seed=st.integers(0, 999),
    cuts=st.lists(st.integers(1, 249), max_size=6),
    penalty=st.sampled_from([None, 8.0]),
    method=st.sampled_from(["fast", "exact", "published"]),
    min_shift=st.sampled_from([0, 3]),
)
def test_a_short_stretch_equals_the_whole_series_function(seed, cuts, penalty, method, min_shift):
    x = np.random.default_rng(seed).standard_t(3, 250).cumsum()
    tracker = BreakoutTracker(Length(5), penalty, method, min_shift=min_shift)
    for stop, rows, _ in follow(tracker, x, cuts):
        whole = breakouts(
            x[:stop], penalty=penalty, method=method, times=minutes(stop), min_shift=min_shift
        )
        assert breaks_of(rows) == whole.tolist()


@pytest.mark.parametrize(("piece", "phi"), [(24, 0), (288, 0), (1440, 0), (288, 0.8)])
def test_a_year_of_noise_is_one_least_squares_line(piece, phi):
    size = 365 * piece
    x = 1e9 + 0.01 * np.arange(size) + ar_noise(np.random.default_rng(0), size, phi)
    *_, (_, rows, _) = follow(DEFAULT, x, range(0, size, piece))
    assert len(rows) == 1
    assert_lines(rows, x, minutes(size))


@pytest.mark.parametrize("piece", [1, 288])
def test_a_spike_is_no_break_at_either_edge_of_a_window(piece):
    x = steps(1500, [])
    x[[287, 576, 652, 1000]] = [1e3, -1e6, 1e300, 40]
    for stop, rows, _ in follow(DEFAULT, x, range(0, 1500, piece)):
        assert stop < 100 or len(rows) == 1


def test_the_context_grows_with_min_size():
    x = steps(9000, [3000, 4000])
    for min_size in (Length(800), Length(0, 800 * MINUTE)):
        assert tracked(BreakoutTracker(min_size), x, range(0, 9000, 100)) == [3000, 4000]


def test_minimum_changes():
    x = steps(3000, [1000], height=30) + 4 * (np.arange(3000) >= 2000)
    cuts = range(0, 3000, 288)
    assert tracked(BreakoutTracker(Length(5), min_shift=10), x, cuts) == [1000]
    assert tracked(BreakoutTracker(Length(5), min_slope_change=1 / MINUTE), x, cuts) == []


@pytest.mark.parametrize(("penalty", "days"), [(60.0, 50), (None, 300)])
def test_an_old_correction_leaves_the_state(penalty, days):
    x, times = steps(144 * days, [400, 4000]), minutes(1440 * days)[::10]
    corrected = x.copy()
    corrected[300] += 2
    tracker, cuts = BreakoutTracker(Length(5), penalty), [432, *range(0, x.size, 2880)]
    states = [[s.tobytes() for *_, s in follow(tracker, y, cuts, times)] for y in (x, corrected)]
    assert states[0][0] != states[1][0]
    assert states[0][-1] == states[1][-1]


def test_a_tracker_can_be_pickled():
    assert tracked(pickle.loads(pickle.dumps(DEFAULT)), steps(900, [400]), [300]) == [400]
