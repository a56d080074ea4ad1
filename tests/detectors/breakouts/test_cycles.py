"""``cycle=`` in the library."""

from datetime import timedelta

import numpy as np
import pytest

from benchmarks.breakout_quality import ar_noise
from detectors import breakouts, describe_breakouts
from detectors._breakouts.cycles.periods import find_period

T = np.arange(6000.0)
NOISE = np.random.default_rng(0).normal(size=T.size)
SHAPES = {
    "sine": lambda turn: 8 * np.sin(2 * np.pi * turn),
    "square": lambda turn: 20.0 * (turn % 1 < 0.35),
    "saw": lambda turn: 15 * (turn % 1),
    "week": lambda turn: 20.0 * (turn * 7 % 1 < 0.4) * (turn % 1 < 5 / 7),
}


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("given", [True, False])
def test_only_a_change_against_the_cycle_is_a_break(shape, given):
    cycle, x = 168 if given else "auto", SHAPES[shape]((T + 0.5) / 168) + NOISE
    assert breakouts(x, cycle=cycle).size == 0
    found = describe_breakouts(1e9 + x + 5 * (T >= 3700), cycle=cycle)
    assert found.indices == pytest.approx([3700], abs=1)
    assert found.amount == pytest.approx([5], abs=0.3)


@pytest.mark.parametrize("period", [7, 12, 24, 52.18, 365.25])
def test_the_period_is_found_under_a_trend_and_a_step(period):
    x = SHAPES["sine"](T / period) + 0.01 * T + 9 * (T > 2000) + NOISE
    assert find_period(T, x) == pytest.approx(period, rel=2e-3)
    assert breakouts(x, cycle="auto").tolist() == [2001]


@pytest.mark.parametrize("size", [30, 300, 6000])
def test_noise_a_walk_a_step_and_a_line_have_no_period(size):
    rng, t = np.random.default_rng(size), T[:size]
    noises = [ar_noise(rng, size, phi) for phi in (0, 0.8) for _ in range(10)]
    others = [*np.cumsum(noises, axis=1), t, 0 * t, 1.0 * (t > size / 3), rng.standard_t(1, size)]
    assert not any(find_period(t, x) for x in noises + others)


@pytest.mark.parametrize("start", [1010, 4610])
def test_a_change_of_shape_is_one_break_early_or_late(start):
    x = (T % 100 < 40) * (20 + 6 * (start <= T)) + NOISE
    assert breakouts(x, cycle=100) == pytest.approx([start], abs=1)


def test_a_doubled_swing_is_one_break():
    x = SHAPES["sine"](T / 100) * (1 + (T >= 3025)) + NOISE
    assert breakouts(x, cycle=100) == pytest.approx([3025], abs=2)


def test_a_period_in_time_with_missing_samples_and_two_columns():
    seen = np.random.default_rng(1).random(T.size) < 0.8
    times = np.datetime64("2024-03-01T00:00") + 10 * np.arange(T.size)
    x = np.column_stack([SHAPES[shape](T / 144) for shape in ("sine", "square")])
    x += np.column_stack([NOISE, NOISE[::-1]]) + 6 * (T >= 2500)[:, None]
    found = breakouts(x[seen], times=times[seen], cycle=timedelta(days=1))
    assert found.tolist() == [seen[:2500].sum()]


def test_under_three_periods_nothing_is_known():
    assert breakouts(NOISE[:250] + 9 * (T[:250] > 99), cycle=100).size == 0
    assert breakouts([], cycle="auto").size == breakouts([1], cycle=5).size == 0


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"cycle": 1}, "at least two samples"),
        ({"cycle": -3}, "cycle must be finite"),
        ({"cycle": "daily"}, 'a period or "auto"'),
        ({"cycle": timedelta(days=1)}, "cycle must be a number"),
        ({"cycle": 24, "penalty": 5}, "cycle needs the automatic model"),
    ],
)
def test_a_bad_cycle_is_named(settings, message):
    with pytest.raises(ValueError, match=message):
        breakouts(NOISE, **settings)
