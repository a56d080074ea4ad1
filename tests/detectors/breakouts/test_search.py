"""The three methods, with a given penalty, against their definitions."""

import json
from itertools import pairwise

import numpy as np
import pytest

from benchmarks.breakout_quality import agreement, planted
from detectors import breakouts
from detectors._breakouts.penalised import exact, fast, published
from tests.brute import breakouts as brute

SHAPES = {
    "noise": lambda rng, n: rng.normal(size=n),
    "ties": lambda rng, n: rng.integers(0, 3, n).astype(float),
    "plateaus": lambda rng, n: (rng.random(n) < 0.1).cumsum().astype(float),
    "monotone": lambda rng, n: rng.exponential(size=n).cumsum(),
    "offset": lambda rng, n: 1e9 + rng.normal(size=n).cumsum(),
    "steep": lambda rng, n: 1e7 * np.arange(n) + rng.normal(size=n).cumsum(),
}


def cases(shape, count):
    """Series with a penalty, and with a least length in samples or in irregular time."""
    rng = np.random.default_rng(len(shape))
    for case in range(count):
        x = SHAPES[shape](rng, int(rng.integers(4, 70)))
        size, penalty = int(rng.integers(2, 9)), float(rng.choice([0, 0.3, 2, 10]))
        if case % 2 or shape == "steep":
            yield x, penalty, {"min_size": size}, (size, None, 0)
        else:
            times = 1.7e9 + rng.choice([0.25, 1, 1, 7], x.size).cumsum()
            yield x, penalty, {"min_size": size, "times": times}, (2, times, size)


@pytest.mark.parametrize("shape", SHAPES)
def test_exact_costs_what_unpruned_search_costs(shape):
    for x, penalty, settings, (size, times, duration) in cases(shape, 16):
        found = breakouts(x, penalty=penalty, method="exact", **settings).tolist()
        best = brute.best_breaks(x, size, penalty, times, duration)
        least = brute.objective(x, best, penalty, times)
        assert brute.objective(x, found, penalty, times) == pytest.approx(least, abs=1e-5)
        for pair in pairwise([0, *found, x.size]):
            assert not found or brute.allowed(*pair, size, times, duration)


def test_pruning_waits_for_the_minimum_size():
    rng = np.random.default_rng(0)
    for _ in range(25):
        x = rng.standard_t(2, 60).cumsum()
        assert breakouts(x, 12, 0.5, "exact").tolist() == brute.best_breaks(x, 12, 0.5)


@pytest.mark.parametrize("method", ["exact", "fast"])
def test_offset_and_steep_trend_move_no_break_of_a_long_series(method):
    x, _ = planted(np.random.default_rng(0), 200_000, 300)
    plain = breakouts(x, penalty=40, method=method).tolist()
    assert len(plain) == 300
    assert breakouts(x + 1e9, penalty=40, method=method).tolist() == plain
    assert breakouts(x + 1e4 * np.arange(x.size), penalty=40, method=method).tolist() == plain


@pytest.mark.parametrize("method", ["exact", "fast"])
def test_a_wild_value_blurs_no_later_break(method):
    x, _ = planted(np.random.default_rng(1), 5000, 10)
    plain = breakouts(x, penalty=30, method=method)
    x[100] = 1e11
    found = breakouts(x, penalty=30, method=method)
    assert found[found > 200].tolist() == plain.tolist()


@pytest.mark.parametrize("method", ["exact", "published"])
def test_quadratic_methods_resume_where_they_paused(method, monkeypatch):
    x, _ = planted(np.random.default_rng(2), 1500, 6)
    whole = breakouts(x, penalty=20, method=method).tolist()
    for module in (exact, published):
        monkeypatch.setattr(module, "WORK_PER_CALL", 100)
    assert breakouts(x, penalty=20, method=method).tolist() == whole


def test_published_equals_the_articles_program(shared):
    for case in json.loads((shared / "expected" / "published_breakouts.json").read_text()):
        for offset in (0, 1e9):
            x = np.array(case["values"]) + offset
            found = breakouts(x, case["min_size"], case["beta"], "published")
            assert found.tolist() == case["breakouts"]


@pytest.mark.parametrize("shape", ["noise", "monotone", "offset"])
def test_published_equals_its_recurrence(shape):
    for x, beta, settings, (size, times, duration) in cases(shape, 6):
        expected = brute.published_breaks(x, size, beta + 0.1, times, duration)
        assert breakouts(x, penalty=beta + 0.1, method="published", **settings).tolist() == expected


def test_published_breaks_pure_noise_at_any_beta():
    x = np.random.default_rng(0).normal(size=200)
    assert breakouts(x, penalty=1e9, method="published").size == 1


@pytest.mark.parametrize("slopes", [False, True])
@pytest.mark.parametrize("count", [20, 200])
def test_fast_finds_the_breaks_of_exact(slopes, count):
    assert agreement(slopes, 10_000, count, 5) >= 0.95


@pytest.mark.parametrize("shape", SHAPES)
def test_fast_keeps_the_minimum_length_and_costs_little_more(shape):
    rng = np.random.default_rng(3)
    x = SHAPES[shape](rng, 3000)
    t = np.arange(3000.0) if shape == "steep" else rng.choice([0.25, 1, 7], x.size).cumsum()
    for size, duration in ((2, 0.0), (5, 0.0), (60, 0.0), (2, 90.0)):
        found = fast.fast_bounds(t, x, size, duration, 15.0)
        best = exact.exact_bounds(t, x, size, duration, 15.0)
        assert all(brute.allowed(*pair, size, t, duration) for pair in pairwise(found))
        cost, least = (brute.objective(x, bounds[1:-1], 15, t) for bounds in (found, best))
        assert least - 1e-3 <= cost <= 1.15 * least
