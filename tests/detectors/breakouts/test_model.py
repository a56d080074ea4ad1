"""What ``breakouts`` finds with no settings."""

import numpy as np
import pytest

from benchmarks.breakout_quality import NOISES, ar_noise, matches, planted, tcpd_scores
from detectors import breakout_penalty, breakouts

FILLED = ("filled forward", "interpolated")


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("name", NOISES)
def test_noise_seldom_has_breaks(name, rng):
    trials = 30 if "in white" in name or name == "smooth" else 80
    assert sum(breakouts(NOISES[name](rng, 2000)).size > 0 for _ in range(trials)) <= max(
        trials / 15, 3
    )


@pytest.mark.parametrize("name", NOISES)
def test_a_clear_step_is_found_in_any_noise(name, rng):
    hits = 0
    for _ in range(10):
        x = NOISES[name](rng, 2000).astype(float)
        x[800:] += 30
        found = breakouts(x)
        hits += found.size == 1 and abs(found[0] - 800) <= (8 if name in FILLED else 0)
    assert hits >= 8


@pytest.mark.parametrize(("rates", "within"), [((2, 200), 0), ((200, 2), 0), ((0.02, 0.3), 100)])
def test_counts_that_change_their_rate_break_once(rates, within, rng):
    for _ in range(5):
        assert breakouts(rng.poisson(np.repeat(rates, 1500))) == pytest.approx([1500], abs=within)


def test_a_small_change_in_a_rate_of_rare_events(rng):
    found = breakouts(rng.poisson(np.repeat([0.01, 0.05], 10_000)))
    assert found == pytest.approx([10_000], abs=300)


def test_a_machine_that_is_silent_when_off(rng):
    x = np.where(np.arange(2000) // 400 % 2, 50 + rng.normal(size=2000), 0)
    assert breakouts(x).tolist() == [400, 800, 1200, 1600]


def test_a_small_step_beside_a_noisy_stretch(rng):
    x = rng.normal(size=3000) * np.repeat([0.01, 0.01, 10], 1000) + np.repeat([0, 0.1, 0.1], 1000)
    assert breakouts(x).tolist() == [1000]


@pytest.mark.parametrize("noise", [0, 1])
@pytest.mark.parametrize("levels", [np.arange(15), np.arange(15) % 2], ids=["stairs", "teeth"])
def test_steps_between_short_plateaus(levels, noise, rng):
    x = 20 * np.repeat(levels, 10) + noise * rng.normal(size=150)
    assert breakouts(x).tolist() == list(range(10, 150, 10))


def test_a_flight_of_small_steps_is_not_one_line(rng):
    stairs = np.repeat(np.arange(12), 12)
    assert sum(breakouts(stairs + rng.normal(0, 0.25, 144)).size == 11 for _ in range(20)) >= 16


def test_a_turn_is_placed_where_its_lines_meet(rng):
    ramp = 0.01 * np.maximum(np.arange(2000) - 800, 0)
    found = np.concatenate([breakouts(ramp + rng.normal(size=2000)) for _ in range(20)])
    assert found.size == 20
    assert np.abs(found - 800).mean() < 12


def test_jumps_in_a_random_walk(rng):
    x = rng.normal(size=4000).cumsum() + 8 * (np.arange(4000) // 400)
    assert breakouts(x).tolist() == list(range(400, 4000, 400))


def test_a_step_that_takes_many_samples_in_wandering_noise(rng):
    i = np.arange(20_000)
    x = 4 * ar_noise(rng, i.size, 0.97) + 40 * np.clip((i - 7000) / 80, 0, 1)
    found = breakouts(x)
    assert 1 <= found.size <= 2
    assert found == pytest.approx([7040] * found.size, abs=60)


def test_a_short_smooth_series_gets_its_few_dominant_breaks(rng):
    """A boom, a slump and a recovery, whose rate of growth wanders too."""
    for _ in range(10):
        growth = np.repeat([1, -2, 1], [90, 30, 60]) + 0.25 * ar_noise(rng, 180, 0.8)
        found = breakouts(growth.cumsum())
        assert 1 <= found.size <= 3
        assert ((found > 80) & (found < 130)).any()


@pytest.mark.parametrize("marker", [-9999, 1e308])
def test_huge_readings_hide_no_step(marker, rng):
    x = rng.normal(size=3000) + 6 * (np.arange(3000) >= 2000)
    x[300:340] = marker
    x[rng.integers(500, 1900, 40)] = marker
    assert breakouts(x).tolist() == [300, 340, 2000]


def test_a_ramp_that_is_rounded_is_one_line():
    assert breakouts(np.round(0.02 * np.arange(3000))).size == 0


def test_many_steps_in_a_long_series(rng):
    x, steps = planted(rng, 100_000, 200)
    found = breakouts(x)
    assert matches(steps, found) >= 196
    assert found.size <= 202


def test_tcpd_scores_beat_the_best_published_defaults(shared):
    folder = shared / "data" / "tcpd"
    assert tcpd_scores(folder, lambda _: []) == pytest.approx([0.689, 0.610], abs=1e-3)
    assert (tcpd_scores(folder) > [0.72, 0.721]).all()


@pytest.mark.parametrize("size", [10, 300, 20_000])
@pytest.mark.parametrize("method", ["fast", "exact", "published"])
def test_straight_series_have_no_breaks(size, method):
    i = np.arange(size)
    for x in (0 * i, 0 * i + 0.1, i, 0.1 * i, 1e9 - i / 3, 1e-9 * i + 5):
        assert breakouts(x, method=method).size == 0
        assert breakouts(x, penalty=0, method=method).size == 0
    assert breakouts((1000 + 0.001 * i).astype(np.float32), method=method).size == 0


@pytest.mark.parametrize("height", [12, -1e3, 1e12, 1.7e308])
@pytest.mark.parametrize("size", [12, 100, 3000])
def test_a_lone_spike_is_no_breakout(height, size):
    noise = np.random.default_rng(1).normal(size=size)
    for base in (0 * noise, noise, noise + 50.0 * np.arange(size) * (abs(height) > 500)):
        for place in (0, 1, 4, 5, size // 2, size - 5, size - 2, size - 1):
            x = base.copy()
            x[place] += height
            for min_size in (2, 5) if size > 12 else (5,):
                assert breakouts(x, min_size).size == 0, (place, min_size)


@pytest.mark.parametrize("size", [300, 3000])
def test_spikes_hide_no_step(size, rng):
    x = rng.normal(size=size) + 8 * (np.arange(size) >= 200)
    x[[20, 90, 91, 92, 250]] = [-9999, 1e6, 1e6, 1e6, 3e38]
    assert breakouts(x).tolist() == [200]


@pytest.mark.parametrize("length", [20, 100, 1000])
@pytest.mark.parametrize("noise", [0, 0.05])
def test_clear_steps_of_very_different_sizes(length, noise, rng):
    x = np.repeat([0, 2, 0, 1000, 998, 1001, 5, 7], length) + rng.normal(0, noise, 8 * length)
    assert breakouts(x).tolist() == list(range(length, x.size, length))


def test_the_shortest_step():
    assert breakouts([0] * 5 + [1] * 5).tolist() == [5]


@pytest.mark.parametrize("length", [30, 700])
def test_noiseless_corners(length):
    corners = length * np.arange(5)
    found = breakouts(np.interp(np.arange(4 * length), corners, [0, 0, 9, 2, 2]))
    assert set((found - corners[1:-1]).tolist()) <= {0, 1}  # The corner lies on both lines.


@pytest.mark.parametrize(("period", "min_size"), [(24, 5), (288, 288)])
def test_a_step_in_a_daily_cycle(period, min_size, rng):
    i = np.arange(6000)
    x = 5 * np.sin(2 * np.pi * i / period) + rng.normal(size=i.size) + 30 * (i >= 2500)
    assert breakouts(x, min_size).tolist() == [2500]


@pytest.mark.parametrize("size", [400, 20_000])
def test_units_do_not_matter(size, rng):
    x, _ = planted(rng, size, size // 100, slopes=True)
    found, penalty = breakouts(x).tolist(), breakout_penalty(x)
    assert found
    for scale, offset in ((1e-30, 0), (-1e30, 0), (1, 1e9)):
        assert breakouts(scale * x + offset).tolist() == found
        assert breakout_penalty(scale * x + offset) == pytest.approx(penalty * scale**2, 1e-4, 0)
    assert breakouts(x, times=1.7e9 + 60 * np.arange(size)).tolist() == found


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_the_suggested_penalty_finds_the_same_clear_steps(method, rng):
    x, _ = planted(rng, 5000, 12)
    given = breakouts(x, penalty=breakout_penalty(x), method=method)
    assert breakouts(x, method=method).tolist() == given.tolist()
