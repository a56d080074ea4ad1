"""Slow changes, cycles, noise and gaps, in a series that arrives a day at a time."""

import os
import warnings
from datetime import datetime
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors._breakouts import BreakoutTracker
from detectors._breakouts.fitting.changes import KINDS
from detectors._breakouts.lines import COUNT, LEVEL, LOSS, SLOPE
from detectors._breakouts.tracking.bins import DAY, FIRST, HOUR, LAST, TYPICAL, merge, summarise
from detectors._inputs import Length
from detectors._local_time import clock_changes
from tests.detectors.breakouts.test_tracker import assert_lines, follow

MONDAY, STEP, CHANGE = 19_786 * DAY, 5 / 1440, 27.4
UTC = clock_changes(None, 0, 0)


def days(count, step=STEP):
    return np.arange(round(count / step)) * step


def noise(day, seed=0):
    return np.random.default_rng(seed).normal(size=day.size)


def on_shift(day, weekdays=7):
    return (day % 1 > 0.3) & (day % 1 < 0.65) & (day % 7 < weekdays)


def nightly(day, x, **options):
    """After each day: all rows, and the state."""
    tracker = BreakoutTracker(Length(20), max_gap=HOUR, **options)
    cuts = np.flatnonzero(np.diff(day // 1)) + 1
    return [each[1:] for each in follow(tracker, x, cuts, MONDAY + np.rint(day * DAY))]


def found(day, x, **options):
    """Each break's day, kind and amount, after checking that the lines are the samples' own."""
    rows, _ = nightly(day, x, **options)[-1]
    assert_lines(rows, x, MONDAY + np.rint(day * DAY))
    return [((row[0] - MONDAY) / DAY, KINDS[int(row[9])], row[10]) for row in rows[1:]]


def near(day, within, kind, amount):
    return [(pytest.approx(day, abs=within), kind, pytest.approx(amount, rel=0.25))]


@given(
    minutes=st.lists(st.integers(1, 50), min_size=1, max_size=60),
    cuts=st.lists(st.integers(0, 3000), max_size=4),
    split=st.integers(0, 60),
)
def test_bins_merged_from_any_parts_are_those_of_their_samples(minutes, cuts, split):
    t = MONDAY + 6e7 * np.cumsum(minutes)
    x, cuts = 1e6 + noise(t), MONDAY + 6e7 * np.sort(cuts).astype(float)
    parts = [(a, b) for a, b in zip(*(np.split(v, [split]) for v in (t, x)), strict=True) if a.size]
    hours = np.concatenate([summarise(a, b, UTC, HOUR, cuts) for a, b in parts])
    bins = merge(hours, UTC, 4 * HOUR, cuts)
    groups = np.cumsum(np.diff(t // (4 * HOUR) + cuts.searchsorted(t, "right"), prepend=0) > 0)
    assert len(bins) == groups[-1]
    for number, row in enumerate(bins, 1):
        u, y = t[groups == number], x[groups == number] - 1e6
        assert row[[COUNT, FIRST, LAST]].tolist() == [u.size, u[0], u[-1]]
        assert row[LEVEL] - 1e6 == pytest.approx(y.mean(), abs=1e-6)
        if u.size > 1:
            line = np.polyfit(u - u[0], y, 1)
            assert row[SLOPE] * HOUR == pytest.approx(line[0] * HOUR, abs=1e-5)
            assert row[LOSS] == pytest.approx(
                ((np.polyval(line, u - u[0]) - y) ** 2).sum(), abs=1e-5
            )


def test_a_spike_hardly_moves_a_bin_but_a_step_inside_it_counts_in_full():
    t = MONDAY + 6e7 * np.arange(240)
    x = noise(t) + 100 * (np.arange(240) >= 160)
    x[70] = -9999
    levels = summarise(t, x, UTC, HOUR, np.empty(0))[:, TYPICAL]
    assert levels == pytest.approx([0, 0, 100 / 3, 100], abs=0.6)


def test_a_drift_is_one_turn():
    day = days(50)
    x = 0.2 * np.maximum(day - CHANGE, 0) + noise(day)
    assert found(day, x) == near(CHANGE, 2, "trend", 0.2 / DAY)


def test_a_drift_that_takes_months_to_show_is_found_in_a_bounded_state():
    day = days(420, 1 / 48)
    history = nightly(day, 0.008 * np.maximum(day - 200, 0) + noise(day))
    [turn] = history[-1][0][1:]
    assert (turn[0] - MONDAY) / DAY == pytest.approx(200, abs=25)
    assert max(state.size for _, state in history) < 6100


def test_a_small_step_among_spikes():
    day = days(40)
    x = 0.7 * (day >= CHANGE) + noise(day)
    x[::97] = -9999
    rows, _ = nightly(day, x)[-1]
    assert (rows[1:, 0] - MONDAY) / DAY == pytest.approx([CHANGE], abs=0.2)


@pytest.mark.parametrize("period", [0, DAY])
def test_a_change_of_noise_is_found_only_on_request(period):
    day = days(40)
    x = np.where(day >= CHANGE, 3, 1) * noise(day) + 9 * np.sin(2 * np.pi * day) * bool(period)
    assert found(day, x, period=period) == []
    assert found(day, x, period=period, noise=True) == near(CHANGE, 0.1, "noise", 3)


@pytest.mark.parametrize(("weekdays", "period"), [(7, DAY), (5, 7 * DAY)])
def test_a_cycle_is_no_break_but_a_step_in_it_or_in_its_shifts_is_one(weekdays, period):
    day = days(60)
    working, after = on_shift(day, weekdays), day >= CHANGE + 2
    usual = 30 * working + noise(day)
    assert all(len(rows) == 1 for rows, _ in nightly(day, usual, period=period, noise=True))
    assert found(day, usual + 4 * after, period=period) == near(CHANGE + 2, 0.05, "level", 4)
    busier = working * (usual + 4 * after)
    assert found(day, busier, period=period, noise=True) == near(CHANGE + 2, 0.05, "level", 4)


def test_an_excursion_from_a_cycle_has_a_start_and_an_end():
    day = days(20)
    x = 9 * np.sin(2 * np.pi * day) + 6 * (abs(day - 12.5) < 0.25) + noise(day)
    assert found(day, x, period=DAY) == near(12.25, 0.05, "level", 6) + near(
        12.75, 0.05, "level", -6
    )


def test_a_cycle_follows_the_local_clock_through_its_change():
    zone, day = ZoneInfo("Europe/Oslo"), days(40)  # The clocks go forward on day 27.
    local = [datetime.fromtimestamp((MONDAY + each * DAY) / 1e6 + 1, zone) for each in day]
    x = 30 * np.array([6 <= each.hour < 13 for each in local]) + 0.1 * noise(day)
    assert found(day, x, period=DAY, zone=zone) == []


def test_the_hour_that_the_clock_repeats_does_not_make_the_cycle_be_learnt_anew():
    zone, day = ZoneInfo("Europe/Oslo"), 222 + days(18)  # The clocks go back on day 237.
    x = 4 * (day >= 238.5) + noise(day)
    assert found(day, x, period=DAY, zone=zone) == near(238.5, 0.05, "level", 4)


def test_a_step_in_an_outage_is_found_the_next_night():
    day = days(31)
    day = day[abs(day - 28.5) > 1.5]
    assert found(day, 5 * (day > 29) + noise(day)) == near(30, 0.005, "level", 5)


def test_a_wandering_series_does_not_break_at_each_gap():
    day = days(40)
    seen = on_shift(day, 5)
    counts = [len(found(day[seen], noise(day, seed).cumsum()[seen])) for seed in range(3)]
    assert max(counts) <= 2


def test_a_break_is_known_from_the_night_on_which_it_first_stood_there():
    day = days(10)
    history = nightly(day, 8 * (day >= 4.5) + noise(day))
    assert {tuple(rows[1:, -1]) for rows, _ in history[4:]} == {
        (MONDAY + np.rint(day[5 * 288 - 1] * DAY),)
    }


def test_a_short_record_of_a_coarse_sensor_shows_its_step():
    day = np.arange(1200) / 86_400
    x = np.rint(32.3 - 0.6 * (np.arange(1200) >= 600) + 0.4 * noise(day))
    assert [place * 86_400 for place, *_ in found(day, x)] == pytest.approx([600], abs=15)


@settings(max_examples=int(os.environ.get("SSD_TRACKER_EXAMPLES", 25)))
@given(
    seed=st.integers(0, 10**6),
    minutes=st.sampled_from([1, 7, 30, 60, 400, 1440]),
    period=st.sampled_from([0, 0, DAY, 7 * DAY]),
    size=st.sampled_from([2, 5, 40]),
    min_shift=st.sampled_from([0, 3]),
)
def test_on_any_series_the_rows_tile_it_in_segments_that_are_long_enough(
    seed, minutes, period, size, min_shift
):
    rng = np.random.default_rng(seed)
    steps = rng.choice([1, 2, 70, 500], 2500, p=[0.95, 0.046, 0.003, 0.001])
    times = MONDAY + 6e7 * minutes * np.cumsum(steps)
    wave = np.sin(2 * np.pi * times / DAY)
    noises = [0 * wave, noise(wave, seed), noise(wave, seed).cumsum(), rng.poisson(0.05, wave.size)]
    parts = np.split(np.arange(wave.size), np.sort(rng.integers(0, wave.size, 5)))
    x = np.concatenate(
        [
            rng.choice([0, 5, 1e9, -1e300], p=[0.5, 0.4, 0.07, 0.03])
            + rng.choice([0, 9]) * wave[part]
            + rng.choice([1e-9, 1, 1]) * noises[rng.integers(4)][part]
            for part in parts
        ]
    )
    tracker = BreakoutTracker(
        Length(size), min_shift=min_shift, noise=True, period=period, max_gap=3e8 * minutes
    )
    cuts = rng.integers(1, x.size, rng.choice([1, 12]))
    with warnings.catch_warnings(action="error"):
        for stop, rows, _ in follow(tracker, x, cuts, times):
            starts = np.append(0, rows[:-1, 2].cumsum()).astype(int)
            assert (rows[:, 0] == times[starts]).all()
            assert rows[:, 2].sum() == stop
            assert len(rows) == 1 or rows[:, 2].min() >= size
            assert np.isfinite(rows[1:]).all()
