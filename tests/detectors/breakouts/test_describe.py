"""What changed, changes of noise, and several columns."""

import numpy as np
import pytest

from benchmarks.breakout_quality import NOISES, ar_noise
from detectors import breakouts, describe_breakouts

INDEX = np.arange(3000)
LATE = INDEX >= 1000


@pytest.fixture
def rng():
    return np.random.default_rng(0)


@pytest.fixture
def three(rng):
    """A step of -5 at 700, a turn of 0.02 at 1500, and three times the noise from 2300."""
    noise = rng.normal(size=INDEX.size) * np.where(INDEX >= 2300, 3, 1)
    return noise - 5 * (INDEX >= 700) + 0.02 * np.maximum(INDEX - 1500, 0)


def test_each_break_says_what_changed(three):
    found = describe_breakouts(three, noise=True)
    assert found.indices == pytest.approx([700, 1500, 2300], abs=8)
    assert found.indices.tolist() == breakouts(three, noise=True).tolist()
    assert found.change.tolist() == ["level", "trend", "noise"]
    assert found.amount == pytest.approx([-5, 0.02, 3], rel=0.1)
    assert (found.evidence > 10).all()
    assert describe_breakouts(three).change.tolist() == ["level", "trend"]


def test_amounts_have_the_units_of_values_and_times_and_evidence_has_none(three):
    plain = describe_breakouts(three, noise=True)
    times = np.datetime64("2024-03-01") + INDEX * np.timedelta64(1, "m")
    found = describe_breakouts(1e9 - 7 * three, times=times, noise=True)
    assert found.amount == pytest.approx(plain.amount * [-7, -7 / 60, 1], rel=1e-3)
    assert found.evidence == pytest.approx(plain.evidence, rel=1e-3)


def test_evidence_counts_standard_errors(rng):
    white = describe_breakouts(rng.normal(size=INDEX.size) + LATE)
    assert white.evidence == pytest.approx([(1 / 1000 + 1 / 2000) ** -0.5], rel=0.1)
    walk = describe_breakouts(rng.normal(size=INDEX.size).cumsum() + 20 * LATE)
    assert (*walk.amount, *walk.evidence) == pytest.approx((20, 20), abs=3)


def test_minimums_spare_changes_of_noise(three):
    assert describe_breakouts(three, min_shift=99, noise=True).change.tolist() == ["noise"]
    found = describe_breakouts(three, min_slope_change=0.01, noise=True)
    assert found.change.tolist() == ["trend", "noise"]


@pytest.mark.parametrize("method", ["fast", "exact"])
def test_the_breaks_of_a_penalty_are_described(three, method):
    found = describe_breakouts(three, penalty=500, method=method)
    assert found.indices.tolist() == breakouts(three, penalty=500, method=method).tolist()
    assert found.change.tolist() == ["level", "trend"]
    assert found.amount == pytest.approx([-5, 0.02], rel=0.1)


@pytest.mark.parametrize("shape", [(0,), (3,), (50,), (0, 2), (50, 2)])
def test_no_breaks_give_empty_arrays(shape):
    found = describe_breakouts(np.zeros(shape), noise=True)
    assert [field.shape for field in found] == [(0,), (0,), (0, *shape[1:]), (0,)]


@pytest.mark.parametrize("factor", [0.01, 0.4, 3])
def test_a_change_of_noise_is_reported_only_on_request(factor, rng):
    x = ar_noise(rng, INDEX.size, 0.5) * np.where(LATE, factor, 1)
    assert breakouts(x).size == 0
    found = describe_breakouts(x, noise=True)
    assert found.indices == pytest.approx([1000], abs=15)
    assert found.amount == pytest.approx([factor], rel=0.15)


@pytest.mark.parametrize("name", ["white", "random walk", "t(2)", "rare counts", "interpolated"])
def test_steady_noise_seldom_changes(name, rng):
    assert sum(breakouts(NOISES[name](rng, 2000), noise=True).size > 0 for _ in range(40)) <= 2


def test_columns_pool_their_evidence(rng):
    x = rng.normal(size=(INDEX.size, 16)) + 0.12 * LATE[:, None]
    assert sum(breakouts(column).size for column in x.T) < 4
    assert breakouts(x) == pytest.approx([1000], abs=60)


def test_each_column_has_its_own_unit_and_noise(rng):
    walk = rng.normal(size=INDEX.size).cumsum()
    x = np.column_stack([1e-6 * (rng.normal(size=INDEX.size) + 5 * LATE), 1e6 * walk, 0 * walk])
    found = describe_breakouts(x)
    assert found.indices.tolist() == [1000]
    assert found.amount[0, [0, 2]] == pytest.approx([5e-6, 0], rel=0.05)
    assert breakouts(x, min_shift=1e9).size == 0


def test_shared_noise_counts_once(rng):
    shared = rng.normal(size=(INDEX.size, 1))
    x = shared + 0.1 * rng.normal(size=(INDEX.size, 6))
    assert breakouts(x).size == 0
    assert breakouts(np.column_stack([shared, 1.8 * shared + 32, shared])).size == 0
    x[1000:, 1] += 0.5
    found = describe_breakouts(x)
    assert found.indices.tolist() == [1000]
    assert found.amount[0] - found.amount[0, 0] == pytest.approx([0, 0.5, 0, 0, 0, 0], abs=0.03)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"noise": "yes"}, "True or False"),
        ({"noise": True, "penalty": 3}, "noise=True needs"),
        ({"x": np.zeros((30, 2)), "method": "exact"}, "several columns need"),
        ({"x": np.zeros((30, 0))}, "at least one column"),
        ({"x": np.zeros((30, 2, 2))}, "shape"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        describe_breakouts(**{"x": np.zeros(30), **settings})
