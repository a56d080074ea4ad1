"""Breakouts where all or nearly all steps are gaps."""

from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from detectors import breakout_penalty, breakouts, describe_breakouts, trend_segments
from detectors._breakouts import BreakoutTracker
from detectors._breakouts.fitting.changes import LEVEL, NOISE
from detectors._breakouts.model import find_breaks
from detectors._inputs import Length, frozen
from tests.brute import breakouts as brute
from tests.detectors.gaps.cases import (
    DAY,
    EPOCH,
    HOUR,
    MAX_GAP,
    PATTERNS,
    follow,
    make_sparse,
    pieces_of,
    sparse,
    stretches,
)

pytestmark = pytest.mark.filterwarnings("error")

SEARCHES = {
    "automatic": {},
    "noise": {"noise": True},
    "daily": {"period": DAY, "noise": True, "zone": ZoneInfo("Europe/Oslo")},
    "weekly": {"period": 7 * DAY},
    "fast": {"penalty": 40.0},
    "exact": {"method": "exact"},
    "published": {"method": "published", "penalty": 40.0},
}
sizes = st.sampled_from([Length(2), Length(5), Length(20), Length(0, 1.0), Length(0, 9 * HOUR)])


def assert_long_enough(places, times, size):
    for pair in pairwise([0, *places, times.size]) if len(places) else ():
        assert brute.allowed(*pair, max(size.samples, 2), times, size.duration * (1 - 1e-6))


def assert_sound(rows, times, x, size):
    """The rows are the least-squares lines of a tiling, and each break is described."""
    places = rows[:-1, 2].cumsum().astype(int).tolist()
    expected = brute.trend_rows(x, places, times)
    assert_array_equal(rows[:, :3], expected[:, :3])
    assert_allclose(rows[:, 4:7], expected[:, 4:7], rtol=1e-6, atol=1e-5)
    assert_long_enough(places, times, size)
    assert np.isfinite(rows[1:]).all()
    start, code, amount, evidence, known = rows[1:, [0, 9, 10, 11, 12]].T
    assert (amount[code == NOISE] > 0).all()
    assert (evidence >= 0).all()
    assert ((start <= known) & (known <= times[-1])).all()
    assert np.ptp(x) or not places


@pytest.mark.parametrize("search", SEARCHES)
@settings(max_examples=25)
@given(
    case=sparse(330),
    size=sizes,
    piece=st.sampled_from([7, 24, 1000]),
    context=st.sampled_from([20, 500]),
    min_shift=st.sampled_from([0, 2]),
)
def test_a_tracker_keeps_its_contract_across_gaps(search, case, size, piece, context, min_shift):
    options = {"context": context, "min_shift": min_shift, "max_gap": MAX_GAP} | SEARCHES[search]
    pieces = pieces_of(case.x.size, piece)
    _, rows = follow(BreakoutTracker(size, **options), case.times, case.x, pieces)
    assert_sound(rows, case.times, case.x, size)


@pytest.mark.parametrize("search", SEARCHES)
@settings(max_examples=6)
@given(case=sparse(260), size=sizes)
def test_a_tracker_takes_each_stretch_as_a_piece(search, case, size):
    tracker = BreakoutTracker(size, max_gap=MAX_GAP, **SEARCHES[search])
    _, rows = follow(tracker, case.times, case.x, stretches(case.times))
    assert_sound(rows, case.times, case.x, size)


@pytest.mark.parametrize("search", SEARCHES)
def test_a_stretch_of_one_sample_is_one_flat_line(search):
    tracker = BreakoutTracker(Length(5), max_gap=MAX_GAP, **SEARCHES[search])
    _, rows = follow(tracker, frozen([EPOCH]), frozen([7.0]), [(0, 1)])
    assert_array_equal(rows, [[EPOCH, EPOCH, 1, 0, 7, 7, 0, *[np.nan] * 6]])


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("search", ["noise", "daily"])
def test_noise_among_gaps_has_no_break(pattern, search):
    times, x, _ = make_sparse(0, 720, pattern)
    tracker = BreakoutTracker(Length(20), max_gap=MAX_GAP, **SEARCHES[search])
    assert len(follow(tracker, times, x, pieces_of(720, 24))[1]) == 1


def test_an_hourly_series_whose_steps_are_all_gaps_has_its_step_found_among_the_days():
    times, x, _ = make_sparse(0, 30 * 24)
    x = frozen(x + 30 * (times >= EPOCH + 15 * DAY))
    tracker = BreakoutTracker(Length(20), noise=True, max_gap=MAX_GAP)
    _, (_, step) = follow(tracker, times, x, stretches(times))
    assert step[[0, 9]].tolist() == [EPOCH + 15 * DAY, LEVEL]
    assert step[10] == pytest.approx(30, abs=0.5)


def test_the_state_stays_bounded_when_all_steps_are_gaps():
    times, x, _ = make_sparse(0, 3000, shape="walk", gap=DAY / 4)
    tracker = BreakoutTracker(Length(20), noise=True, max_gap=MAX_GAP)
    assert follow(tracker, times, x, pieces_of(3000, 100))[0].size < 6100


@pytest.mark.parametrize("size", [4, 99, 200, 250, 1100])
@pytest.mark.parametrize("missing", [0, 1, 2])
def test_the_model_keeps_known_breaks_that_leave_it_nothing_to_fit(size, missing):
    times, x, _ = make_sparse(0, size, shape="walk")
    known = np.arange(1 + missing, size)
    found = find_breaks(times, x, known=known, noise=True)
    assert found.bounds.tolist() == [0, *known, size]
    assert np.isfinite([found.amounts, found.evidence]).all()


def test_a_cycle_keeps_its_shape_when_its_samples_come_to_lie_days_apart():
    hours = np.r_[0:72, 122:1570:50]
    x = 6 * np.sin(2 * np.pi * hours / 24) + make_sparse(0, hours.size).x / 4
    tracker = BreakoutTracker(Length(5), period=DAY, max_gap=HOUR)
    _, rows = follow(tracker, frozen(EPOCH + HOUR * hours), frozen(x), [(0, x.size)])
    assert len(rows) == 1


@settings(max_examples=60)
@given(
    case=sparse(300),
    noise=st.booleans(),
    gaps_per_cycle=st.sampled_from([None, "auto", 60]),
    duration=st.sampled_from([1.0, 9 * HOUR]),
    columns=st.booleans(),
)
def test_the_automatic_model_gives_lawful_breaks(case, noise, gaps_per_cycle, duration, columns):
    times, x = case.times, np.column_stack([case.x, case.x[::-1]]) if columns else case.x
    cycle = gaps_per_cycle * case.gap if isinstance(gaps_per_cycle, int) else gaps_per_cycle
    options = {"noise": noise, "cycle": cycle}
    found = describe_breakouts(x, duration, times=times, **options)
    assert_array_equal(breakouts(x, duration, times=times, **options), found.indices)
    assert_long_enough(found.indices.tolist(), times, Length(0, duration))
    assert np.isfinite(found.amount).all()
    assert (found.evidence >= 0).all()
    assert np.ptp(x) or not found.indices.size


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_functions_place_a_clear_step_among_gaps(pattern):
    times, x, _ = make_sparse(0, 200, pattern, "step", uneven=True)
    found = describe_breakouts(x, times=times)
    assert (found.indices.tolist(), found.change.tolist()) == ([100], ["level"])
    assert found.amount == pytest.approx([30], abs=1)
    assert trend_segments(x, times=times).segments.tolist() == [[0, 100], [100, 200]]
    assert breakout_penalty(x, times=times) == pytest.approx(3 * np.log(200), rel=0.5)


@settings(max_examples=30)
@given(sparse(30), st.sampled_from([1.0, 9 * HOUR]), st.sampled_from(["fast", "exact"]))
def test_a_penalty_is_minimised_among_gaps(case, duration, method):
    times, x, _ = case
    found = breakouts(x, duration, 6.0, method, times=times).tolist()
    best = brute.best_breaks(x, 2, 6.0, times, duration)
    least = brute.objective(x, best, 6.0, times)
    assert brute.objective(x, found, 6.0, times) == pytest.approx(least, abs=1e-6)
    lines = trend_segments(x, found, times=times)
    assert_allclose(np.transpose(lines[2:5]), brute.trend_rows(x, found, times)[:, 4:7], atol=1e-6)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_the_published_recurrence_is_followed_among_gaps(pattern):
    times, x, _ = make_sparse(0, 30, pattern, "walk", uneven=True)
    found = breakouts(x, HOUR, 0.5, "published", times=times)
    assert found.tolist() == brute.published_breaks(x, 2, 0.5, times, HOUR)


def test_a_swing_of_under_three_turns_is_not_taken_for_the_cycle():
    times, noise, _ = make_sparse(0, 40 * 24)
    hours = np.arange(times.size)
    x = noise / 10 + 3 * np.sin(2 * np.pi * 2.8 * hours / hours.size)
    assert_array_equal(breakouts(x, times=times, cycle="auto"), breakouts(x, times=times))


def test_a_cycle_of_quick_bursts_takes_memory_for_its_samples_alone():
    microseconds = (HOUR * np.arange(20 * 24)[:, None] + np.arange(3)).ravel()
    x = 5 * np.sin(2 * np.pi * microseconds / DAY) + make_sparse(0, microseconds.size).x
    x[720:] += 30
    times = microseconds.astype(np.int64).astype("datetime64[us]")
    assert breakouts(x, times=times, cycle=timedelta(days=1)).tolist() == [720]
