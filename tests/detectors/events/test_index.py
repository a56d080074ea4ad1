import math
import pickle
import subprocess
import sys
from datetime import timedelta
from unittest.mock import patch

import numpy as np
import polars as pl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors import EventIndex, all_pairs, beginnings
from detectors._events import rarity
from tests.brute import events as brute
from tests.detectors.events.cases import SHAPES, changes, directions, rows, series

spans = st.sampled_from([0, 1, 2, 3, 7, 20, 50, 1000])
bounds = st.fixed_dictionaries(
    {"max_span": st.none() | spans, "min_change": st.just(0.0) | changes}
)


def assert_answers(index, x, t, d, direction="rise", times=None):
    events = brute.all_pairs(x, t, d, direction, times)
    for method in ("sp", "rmq"):
        assert rows(index.all_pairs(t, d, method)) == events
    for method in ("sp", "hybrid", "quick"):
        assert index.beginnings(t, d, method).tolist() == sorted({i for i, _ in events})
    assert index.count(t, d) == len(events)
    episodes = list(zip(*index.episodes(t, d), strict=True))
    assert episodes == brute.episodes(x, t, d, direction, times)


@settings(max_examples=400)
@given(
    series(), st.booleans(), directions, bounds, st.sampled_from([None, None, 5]), spans, changes
)
def test_every_algorithm_meets_the_definition(case, timed, direction, bounds, cap, t, d):
    x, times = case[0], case[1] / 10 if timed else None
    index = EventIndex(x, direction, **bounds, times=times, max_pairs=cap)
    special = brute.special_pairs(x, bounds["max_span"], bounds["min_change"], direction, times)
    assert sorted(rows(index.special_pairs)) == special
    assert cap is None or index.capped == (len(special) > cap)
    assert_answers(index, x, t, d, direction, times)


@given(series(), st.booleans(), directions, spans, changes)
def test_functions_need_no_index(case, timed, direction, t, d):
    x, times = case[0], case[1] if timed else None
    query = (x, t, d, direction)
    assert rows(all_pairs(*query, times=times)) == brute.all_pairs(*query, times)
    assert beginnings(*query, times=times).tolist() == brute.beginnings(*query, times)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("timed", [False, True])
def test_deep_trees_and_changes_that_occur_exactly(shape, timed):
    rng = np.random.default_rng(1)
    x = SHAPES[shape](rng, 1024)
    times = rng.uniform(0.1, 2, x.size).cumsum() if timed else None
    index = EventIndex(x, times=times)
    for t, p in ((1, 50), (9, 400), (70, 30), (300, 9000)):
        d = min(index.rare_change(t, p), 3.0)
        assert_answers(index, x, t, d, times=times)
        assert_answers(index, x, t, math.nextafter(d, math.inf), times=times)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize("d", [0.0, 0.3])
def test_counting_many_events(shape, d):
    rng = np.random.default_rng(2)
    x = SHAPES[shape](rng, 1500) + np.arange(1500) // 100
    times = rng.choice([1, 2, 900], x.size, p=[0.7, 0.298, 0.002]).cumsum()
    elapsed = times - times[:, None]
    events = (elapsed > 0) & (elapsed <= 800) & (x - x[:, None] >= d)
    assert EventIndex(x, times=times).count(800, d) == events.sum()


@settings(max_examples=200)
@given(series(longest=40), directions, bounds, spans, st.integers(0, 60), st.sampled_from([0, 999]))
def test_rare_change(case, direction, bounds, t, p, listed):
    x, times = case[0], case[1] if p % 2 else None
    with patch.object(rarity, "LISTED", listed):
        found = EventIndex(x, direction, **bounds, times=times).rare_change(t, p)
    assert found == brute.rare_change(x, t, p, direction, times)


@given(series(), st.booleans(), directions, bounds, spans, changes)
def test_an_index_is_rebuilt_from_pairs_in_any_order(case, timed, direction, bounds, t, d):
    x, times = case[0], case[1] if timed else None
    stored = EventIndex(x, direction, times=times).special_pairs
    stored = np.random.default_rng(0).permutation(np.vstack((stored, stored[:3])))
    index = EventIndex.from_pairs(x, stored.tolist(), direction, **bounds, times=times)
    built = EventIndex(x, direction, **bounds, times=times)
    assert rows(index.special_pairs) == rows(built.special_pairs)
    assert_answers(index, x, t, d, direction, times)


@pytest.mark.parametrize(
    ("pairs", "cause"),
    [
        ([[0, 1], [0, 3]], r"pairs\[1\], \[0, 3\], is not two rising indices below 3"),
        ([[-1, 1]], "rising indices"),
        ([[1, 0]], "rising indices"),
        ([[1, 2]], "is not a rise of x"),
        ([[0.5, 1]], "integer indices"),
        ([0, 1], r"shape \(k, 2\)"),
    ],
)
def test_wrong_stored_pairs_are_refused(pairs, cause):
    with pytest.raises(ValueError, match=cause):
        EventIndex.from_pairs([0, 2, 1], pairs)


def test_where_the_printed_procedures_go_wrong():
    assert rows(EventIndex([0, 2, 1]).special_pairs) == [(0, 1)]
    assert EventIndex([0, 1, 0, 0, 1]).beginnings(1, 1).tolist() == [0, 3]


def test_the_subtraction_decides():
    x = [0.4, 0.5]
    assert x[1] >= x[0] + 0.1
    assert x[1] - x[0] < 0.1
    assert_answers(EventIndex(x), x, 1, 0.1)


def test_random_permutations_have_n_minus_the_harmonic_number_of_pairs():
    rng, size = np.random.default_rng(3), 100
    counts = [len(EventIndex(rng.permutation(size)).special_pairs) for _ in range(4000)]
    expected = size - sum(1 / k for k in range(1, size + 1))
    error = np.std(counts) / math.sqrt(len(counts))
    assert abs(np.mean(counts) - expected) < 3 * error < 1


def test_a_counter_is_capped_and_answers_or_refuses():
    size = 200_000
    index = EventIndex(np.arange(size))
    assert index.capped
    assert index.count(size, 1) == size * (size - 1) // 2
    assert index.beginnings(size, size - 2).tolist() == [0, 1]
    assert index.rare_change(size, 5) == size - 2
    assert list(zip(*index.episodes(50, 7), strict=True)) == [(0, size - 1, 50)]
    with pytest.raises(ValueError, match="too many to list"):
        _ = index.special_pairs
    with pytest.raises(ValueError, match="max_rows=50,000,000"):
        index.all_pairs(size, 1)


@pytest.mark.skipif(sys.platform != "linux", reason="reads the peak of memory from /proc")
def test_ten_million_rising_samples_fit_a_gibibyte(pytestconfig):
    script = "from benchmarks.events import rising_peak; print(rising_peak())"
    peak = subprocess.check_output([sys.executable, "-c", script], cwd=pytestconfig.rootpath)
    assert float(peak) < 1024


def test_long_lists_are_whole_up_to_the_limit():
    x = np.arange(1500)
    every = np.column_stack(np.triu_indices(x.size, 1))
    assert np.array_equal(all_pairs(x, x.size, 1, max_rows=len(every)), every)
    with pytest.raises(ValueError, match="max_rows"):
        all_pairs(x, x.size, 1, max_rows=len(every) - 1)
    special = EventIndex(x, max_pairs=len(every)).special_pairs
    assert np.array_equal(special[:, ::-1], np.column_stack(np.tril_indices(x.size, -1)))


@pytest.mark.parametrize(
    "convert",
    [list, np.float32, np.uint8, pl.Series, lambda x: np.repeat(x, 2)[::2].astype(float)],
)
def test_any_array_like(convert):
    x = [3, 0, 5, 5, 1, 9, 2]
    assert_answers(EventIndex(convert(x), "fall"), x, np.int32(2), np.float32(3), "fall")


def test_the_index_is_independent_of_its_input_and_output():
    x, times = np.array([0.0, 5.0, 1.0]), np.array([0.0, 1.0, 2.0])
    index = pickle.loads(pickle.dumps(original := EventIndex(x, times=times)))
    x[:], times[:] = 0, [0, 10, 20]
    for each in (index, original):
        assert rows(each.all_pairs(1, 5)) == [(0, 1)]
        assert not each.special_pairs.flags.writeable


def test_datetimes_take_timedeltas_or_seconds():
    times = np.datetime64("2025-01-01T00:00", "ns") + np.array([0, 60, 61, 200], "m8[s]")
    index = EventIndex([0, 1, 2, 3], max_span=timedelta(hours=1), times=times)
    for minute in (timedelta(minutes=1), np.timedelta64(1, "m"), 60):
        assert rows(index.all_pairs(minute, 1)) == [(0, 1), (1, 2)]


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: EventIndex([0, np.nan, np.inf]), "index 1"),
        (lambda: beginnings([0, 1, np.inf], 1, 1), "index 2"),
        (lambda: EventIndex([0, 1], "up"), "'rise' or 'fall'"),
        (lambda: EventIndex([0, 1], times=[1, 1]), "times must increase"),
        (lambda: EventIndex([0, 1], max_span=-1), "max_span"),
        (lambda: EventIndex([0, 1], min_change=-1), "min_change"),
        (lambda: EventIndex([0, 1], max_pairs=-1), "max_pairs"),
        (lambda: EventIndex([0, 1]).beginnings(1, -2.0), "direction='fall'"),
        (lambda: EventIndex([0, 1]).beginnings(1, math.nan), "d must be finite"),
        (lambda: EventIndex([0, 1]).beginnings(1.5, 1), "t must be a whole number"),
        (lambda: EventIndex([0, 1]).beginnings(timedelta(1), 1), "needs times="),
        (lambda: EventIndex([0, 1]).beginnings(1, 1, "rmq"), "method"),
        (lambda: EventIndex([0, 1]).all_pairs(1, 1, "quick"), "method"),
        (lambda: EventIndex([0, 1]).rare_change(1, 0.5), "p must be a whole number"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()
