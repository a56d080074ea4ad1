"""What ``breakouts`` finds with no settings."""

import numpy as np
import pytest

from benchmarks.breakout_quality import ar_noise, false_alarms, matches, planted, tcpd_scores
from detectors import breakout_penalty, breakouts


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.mark.parametrize("phi", [0, 0.8])
def test_noise_has_no_breaks(phi):
    assert false_alarms(phi, 300) <= 0.02


@pytest.mark.parametrize(
    "noise",
    [
        lambda rng: rng.standard_t(3, 2000),
        lambda rng: rng.standard_cauchy(2000),
        lambda rng: rng.lognormal(0, 1.5, 2000),
        lambda rng: (rng.random(2000) < 0.02) * rng.lognormal(0, 1.5, 2000),
        lambda rng: (rng.random(2000) < 0.1) * rng.lognormal(0, 1.5, 2000),
        lambda rng: np.round(0.25 * ar_noise(rng, 2000, 0.9)),
        lambda rng: rng.poisson(0.5, 2000),
    ],
    ids=["t3", "cauchy", "lognormal", "rare bursts", "mostly zero", "flicker", "counts"],
)
def test_awkward_noise_seldom_has_breaks(noise, rng):
    assert sum(breakouts(noise(rng)).size > 0 for _ in range(200)) <= 14


def test_many_steps_in_a_long_series(rng):
    x, steps = planted(rng, 100_000, 200)
    found = breakouts(x)
    assert matches(steps, found) >= 196
    assert found.size <= 202


def test_tcpd_scores_beat_the_best_published_defaults(shared):
    folder = shared / "data" / "tcpd"
    assert tcpd_scores(folder, lambda _: []) == pytest.approx([0.689, 0.610], abs=1e-3)
    assert (tcpd_scores(folder) > [0.718, 0.721]).all()


@pytest.mark.parametrize("size", [10, 300, 50_000])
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
def test_the_chosen_penalty_gives_the_same_breaks(method, rng):
    x, _ = planted(rng, 5000, 12)
    given = breakouts(x, penalty=breakout_penalty(x), method=method)
    assert breakouts(x, method=method).tolist() == given.tolist()
