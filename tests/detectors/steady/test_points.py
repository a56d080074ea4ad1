import json
from datetime import datetime, timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from detectors import operating_points
from tests.detectors.steady.cases import seeds


@pytest.mark.parametrize("k", [None, 9])
@pytest.mark.parametrize("timed", [False, True])
def test_the_texts_demo_has_nine_points(shared, k, timed):
    demo = json.loads((shared / "expected" / "weighted_variance.json").read_text())
    steady = np.array(demo["steady_in_both"])
    x, times = np.array(demo["values"])[steady], steady + 1.7e9 if timed else None
    planted = np.column_stack([[1, 3, 1, 4, 7, 5, 7, 9, 8], [9, 6, 3] * 3])
    for seed in range(10):
        points = operating_points(x, k, times=times, seed=seed)
        assert len(points.centres) == 9
        assert_allclose(points.centres[points.labels], planted[steady // 20], atol=0.05)


@given(seeds, st.integers(1, 200), st.integers(1, 3), st.none() | st.integers(1, 30))
def test_the_result_is_a_sorted_fixed_point_of_k_means(seed, size, columns, k):
    rng = np.random.default_rng(seed)
    x = rng.integers(0, 4, (size, columns)) + rng.normal(0, rng.choice([0, 0.1]), (size, columns))
    weights = rng.integers(1, 1000, size)
    centres, labels, sizes, scale, _ = operating_points(x, k, weights=weights)
    if k:
        assert len(centres) == min(k, len(np.unique(x, axis=0)))
    assert centres.tolist() == sorted(centres.tolist())
    assert_array_equal(sizes, np.bincount(labels, weights))
    for label, centre in enumerate(centres):
        own = labels == label
        assert_allclose(centre, np.average(x[own], 0, weights[own]), atol=1e-9)
    distances = (((x[:, np.newaxis] - centres) / scale) ** 2).sum(axis=2)
    assert_allclose(distances[np.arange(size), labels], distances.min(axis=1), atol=1e-7)
    spread = np.sqrt(np.average((x - np.average(x, 0, weights)) ** 2, 0, weights))
    assert_allclose(scale, np.where(np.ptp(x, axis=0), spread, 1))


@pytest.mark.parametrize("shape", [5, 30, 1000, (100, 3)])
@pytest.mark.parametrize("kind", ["normal", "uniform"])
def test_one_cloud_is_one_point(shape, kind):
    draw = getattr(np.random.default_rng(0), kind)
    assert sum(len(operating_points(draw(size=shape)).sizes) == 1 for _ in range(200)) >= 180


@pytest.mark.parametrize("k", [2, 5, 16])
def test_planted_levels_are_counted(k):
    rng = np.random.default_rng(k)
    levels = np.repeat(np.arange(k), rng.integers(20, 200, k))
    assert_array_equal(operating_points(8 * levels + rng.normal(size=levels.size)).labels, levels)


def test_an_exact_zero_does_not_split_the_running_level():
    x = np.append(np.zeros(500), np.random.default_rng(0).normal(50, 3, 100))
    assert operating_points(x).sizes.tolist() == [500, 100]


@pytest.mark.parametrize(
    ("x", "resolution", "centres"),
    [
        ([7], None, [7]),
        ([7, 7, 7], None, [7]),
        ([1, 1, 2, 2, 3, 3], None, [1, 2, 3]),
        ([10, 20], None, [15]),
        ([10, 20], 0.1, [10, 20]),
        ([10, 10.2], 0.1, [10.1]),
        ([10, 10.2, 12, 14], 0.2, [10.1, 12, 14]),
        ([0.3, 0.1 + 0.2], 0, [0.3]),
    ],
)
def test_a_handful_of_rows(x, resolution, centres):
    assert_allclose(operating_points(x, resolution=resolution).centres, centres)


def test_units_offsets_and_constant_columns_change_no_label():
    rng = np.random.default_rng(0)
    x = 20 * rng.integers(0, 2, (300, 2)) + rng.normal(size=(300, 2))
    labels = operating_points(x).labels
    assert labels.max() == 3
    moved = np.column_stack([np.zeros(300), x[:, 0] * 1e-200, x[:, 1] - 1e9])
    assert_array_equal(operating_points(moved).labels, labels)


def test_time_tells_two_visits_to_a_level_apart():
    hours = np.array([0, 1, 2, 100, 101, 102])
    for origin in [1_700_000_000, 0.5]:
        assert_allclose(operating_points([5] * 6, times=hours + origin).times - origin, [1, 101])
    start = datetime(2024, 1, 1)
    for at in [
        lambda hours: np.datetime64(start) + hours.astype("timedelta64[h]"),
        lambda hours: [start + timedelta(hours=int(hour)) for hour in hours],
    ]:
        points = operating_points([5] * 6, times=at(hours))
        assert points.centres.tolist() == [5, 5]
        assert_array_equal(points.times, at(np.array([1, 101])))


def test_no_rows_give_no_points():
    points = operating_points(np.empty((0, 2)), 3, resolution=1)
    assert (points.centres.shape, points.labels.shape, points.sizes.shape) == ((0, 2), (0,), (0,))
