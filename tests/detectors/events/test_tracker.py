import pickle
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from detectors._events import IndexTracker, merge_episodes, scan_episodes
from detectors._inputs import Length, frozen
from detectors._tracking import START
from tests.brute import events as brute
from tests.detectors.events.cases import changes, rows, series

EPOCH = 1.7e15
spans = st.builds(Length, st.sampled_from([0, 1, 3, 12]), st.sampled_from([0.0, 2.0, 9.0, 60.0]))
cuts = st.lists(st.integers(1, 80), max_size=6)


def feed(tracker, times, x, cuts=()):
    """Each piece's bounds and what the tracker made of it."""
    state = START
    for first, stop in pairwise(sorted({0, len(x), *(cut for cut in cuts if cut < len(x))})):
        state, *found = tracker.advance(state, frozen(times[first:stop]), frozen(x[first:stop]))
        yield first, stop, state, *found


def either(find, x, times, span, change, direction):
    """The pairs that are within the span's steps or its duration."""
    return {
        *find(x, span.samples, change, direction),
        *find(x, span.duration, change, direction, times),
    }


@settings(max_examples=300)
@given(series(1, 80), spans, changes, cuts)
def test_each_piece_gets_the_special_pairs_that_end_in_it(case, span, change, cuts):
    x, times = case[0], case[1] + EPOCH
    special = either(brute.special_pairs, x, times, span, change, "rise")
    special |= either(brute.special_pairs, x, times, span, change, "fall")
    tracker = IndexTracker(span, change, 100)
    for first, stop, state, pairs, _, capped in feed(tracker, times, x, cuts):
        ending = sorted((j, i) for i, j in special if first <= j < stop)
        assert rows(pairs) == [(times[i], times[j], x[j] - x[i], j - i) for j, i in ending]
        assert not capped
        tail = [
            i
            for i in range(stop)
            if stop - i <= span.samples or times[stop - 1] - times[i] < span.duration
        ]
        assert state.tolist() == [*times[tail], *x[tail]]


@settings(max_examples=300)
@given(series(1, 80), spans, changes, cuts)
def test_witnesses_are_the_samples_of_the_events_that_end_in_the_piece(case, span, change, cuts):
    x, times = case
    events = either(brute.all_pairs, x, times, span, change, "rise")
    events |= either(brute.all_pairs, x, times, span, change, "fall")
    for first, stop, _, _, witnesses, _ in feed(IndexTracker(span, change, 100), times, x, cuts):
        needed = {index for pair in events if first <= pair[1] < stop for index in pair}
        indices = witnesses[:, 2].astype(int) + first
        assert rows(witnesses) == [(times[i], x[i], i - first) for i in sorted(set(indices))]
        assert needed <= set(indices)
        assert all(min(needed) < index < first for index in set(indices) - needed)


@settings(max_examples=300)
@given(series(1, 80), spans, spans, changes, changes, cuts)
def test_scanning_witnesses_equals_merging_pairs(case, span, other, least, extra, cuts):
    x, times = case
    within, change = Length(*map(min, span, other)), least + extra
    for *_, pairs, witnesses, _ in feed(IndexTracker(span, least, 100), times, x, cuts):
        near = (pairs[:, 3] <= within.samples) | (pairs[:, 1] - pairs[:, 0] <= within.duration)
        for direction, sign in (("rise", 1), ("fall", -1)):
            chosen = pairs[near & (sign * pairs[:, 2] >= change) & (sign * pairs[:, 2] > 0), :3]
            assert rows(scan_episodes(witnesses, within, change, direction)) == brute.merge(chosen)


@pytest.mark.parametrize(("size", "capped"), [(1027, False), (1028, True)])
def test_the_cap_is_exact(size, capped):
    x = np.arange(float(size))  # 2 * size - 3 pairs within two steps
    *_, pairs, witnesses, found = next(feed(IndexTracker(Length(2), 0.5, 1), x, x))
    assert (found, len(pairs), len(witnesses)) == (capped, 0 if capped else 2051, size)


def test_a_long_counter_is_capped_and_still_has_its_episode():
    x = np.arange(1e6)
    tracker = pickle.loads(pickle.dumps(IndexTracker(Length(500_000), 1.0, 8)))
    *_, pairs, witnesses, capped = next(feed(tracker, x, -x))
    assert capped
    assert pairs.shape == (0, 4)
    assert rows(scan_episodes(witnesses, Length(400_000), 9, "fall")) == [(0, 999_999, -400_000)]
    assert scan_episodes(witnesses, Length(400_000), 9, "rise").shape == (0, 3)


@given(st.lists(st.tuples(*[st.integers(*ends) for ends in ((0, 2), (0, 40), (1, 9), (-9, -1))])))
def test_merging_keeps_groups_apart(drawn):
    pairs = [(group, end - width, end, change) for group, end, width, change in sorted(drawn)]
    merged = merge_episodes(*np.reshape(pairs, (-1, 4)).T)
    assert list(zip(*merged, strict=True)) == [
        (group, *episode)
        for group in range(3)
        for episode in brute.merge(pair[1:] for pair in pairs if pair[0] == group)
    ]


@pytest.mark.parametrize(
    ("group", "end", "cause"),
    [([0, 0], [5, 4], "sorted"), ([1, 0], [4, 5], "sorted"), ([0], [4, 5], "one length")],
)
def test_merging_refuses_disorder(group, end, cause):
    with pytest.raises(ValueError, match=cause):
        merge_episodes(group, [0, 0], end, [1, 1])
