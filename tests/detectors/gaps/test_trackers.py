"""The other trackers against their definitions, where all or nearly all steps are gaps."""

from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

from detectors import unstable_segments
from detectors._inputs import Length
from detectors._pipeline import (
    START,
    IndexTracker,
    JointTracker,
    RampTracker,
    RangeTracker,
    RStatisticTracker,
    SlopeTestTracker,
    UnstableTracker,
    UnusualTracker,
    VarianceTracker,
)
from tests.brute import events, steady, unusual
from tests.detectors.events.test_tracker import either, feed
from tests.detectors.gaps.cases import (
    DAY,
    EPOCH,
    HOUR,
    MAX_GAP,
    MINUTE,
    follow,
    make_sparse,
    pieces_of,
    sparse,
    stretches,
)
from tests.detectors.steady.test_trackers import between, defined_joint_rows, defined_segments
from tests.detectors.unstable.test_tracker import SETTINGS

pytestmark = pytest.mark.filterwarnings("error")

lengths = st.sampled_from([Length(1), Length(4), Length(0, MINUTE), Length(0, 9 * HOUR)])
windows = st.sampled_from([Length(3), Length(9), Length(0, MINUTE), Length(0, 2 * DAY)])
STEADY = {
    "range": st.builds(RangeTracker, lengths, st.sampled_from([0, 2])),
    "variance": st.builds(VarianceTracker, lengths, st.just(0.713), st.just(0.4)),
    "ratio": st.builds(RStatisticTracker, lengths),
    "slope": st.builds(SlopeTestTracker, lengths, windows),
}
SEGMENTS = STEADY | {"ramp": st.builds(RampTracker, lengths, st.just(0.713))}


@pytest.mark.parametrize("kind", SEGMENTS)
@settings(max_examples=30)
@given(case=sparse(60), restarts=st.booleans(), data=st.data())
def test_segments_are_those_of_the_definition(kind, case, restarts, data):
    """A tracker either starts afresh after each gap, or goes on with one sample a piece."""
    tracker, rows_of = data.draw(SEGMENTS[kind]), steady.steady_rows
    if kind == "ramp":
        rows_of = steady.ramp_rows
    for start, stop in stretches(case.times, MAX_GAP if restarts else np.inf):
        times, x = case.times[start:stop], case.x[start:stop]
        _, rows = follow(tracker, times, x, pieces_of(x.size, 1))
        expected = rows_of(x, times, defined_segments(tracker, x, times))
        assert_array_equal(rows[:, :3], expected[:, :3])
        assert_allclose(rows[:, 3:], expected[:, 3:], atol=1e-7)


def joint_rows(tracker, series, grain):
    """The states after each partition, and all rows, until every member has fallen silent."""
    end = max(times[-1] for times, _ in series) + np.max(tracker.max_gap) + grain
    states, final = [START], []
    for start in np.arange(EPOCH, end, grain):
        until = start + grain
        state, rows, settled = tracker.advance(states[-1], between(series, start, until), until)
        states.append(state)
        final.append(rows[:settled])
    assert (states[-1].size, len(rows)) == (0, settled)
    return states, np.concatenate(final)


@settings(max_examples=60)
@given(
    st.lists(st.tuples(st.one_of(*STEADY.values()), sparse(40)), min_size=2, max_size=3),
    lengths,
    st.sampled_from([3, 17]),
    st.data(),
)
def test_joint_rows_are_those_of_the_definition(members, length, partitions, data):
    series = [(case.times, case.x) for _, case in members]
    gaps = [data.draw(st.sampled_from([MAX_GAP, 2 * case.gap])) for _, case in members]
    tracker = JointTracker([member for member, _ in members], length, gaps)
    grain = max(times[-1] - EPOCH for times, _ in series) // partitions + max(gaps) // 2
    _, rows = joint_rows(tracker, series, grain)
    assert_allclose(rows, defined_joint_rows(tracker, series), rtol=1e-15, atol=1e-9)


def minutes_and_hours():
    """Two constant series over a day. The quick one is silent from 10:00 to 12:00."""
    minutes = EPOCH + MINUTE * np.r_[0:601, 720:1441]
    hours = EPOCH + HOUR * np.arange(25)
    return [(times, np.zeros(times.size)) for times in (minutes, hours)]


@pytest.mark.parametrize(
    ("max_gap", "hours"),
    [
        ([MAX_GAP, 3 * HOUR], [[0, 10], [12, 24]]),
        (3 * HOUR, [[0, 24]]),
        (MAX_GAP, []),
    ],
)
def test_each_member_of_a_joint_rule_has_its_own_gaps(max_gap, hours):
    tracker = JointTracker([RangeTracker(Length(2), 1)] * 2, Length(2), max_gap)
    _, rows = joint_rows(tracker, minutes_and_hours(), 5 * HOUR)
    assert ((rows[::2, :2] - EPOCH) / HOUR).tolist() == hours


def test_equal_gaps_give_the_states_of_one_gap():
    members = [RangeTracker(Length(2), 1)] * 2
    one, each = (
        joint_rows(JointTracker(members, Length(2), gap), minutes_and_hours(), 5 * HOUR)[0]
        for gap in (HOUR, (HOUR, HOUR))
    )
    assert [state.tobytes() for state in one] == [state.tobytes() for state in each]


def test_a_joint_tracker_refuses_gaps_that_do_not_match_its_members():
    with pytest.raises(ValueError, match="one for each of the 2 members"):
        JointTracker([RangeTracker(Length(2), 1)] * 2, Length(2), [HOUR])


@settings(max_examples=30)
@given(sparse(200), SETTINGS)
def test_unstable_segments_count_samples_whatever_the_gaps(case, options):
    times, x, _ = case
    _, rows = follow(UnstableTracker(**options), times, x, stretches(times))
    starts, stops = unstable_segments(x, **options).T
    assert_array_equal(rows[:, :3].T, [times[starts], times[stops - 1], stops - starts])
    assert np.isfinite(rows).all()


@given(SETTINGS)
def test_a_lone_sample_is_not_unstable(options):
    times, x, _ = make_sparse(0, 1)
    assert follow(UnstableTracker(**options), times, x, [(0, 1)])[1].shape == (0, 6)


@settings(max_examples=40)
@given(sparse(150), st.sampled_from([0.5, 1, 4, 90]), st.sampled_from([5, 30]))
def test_unusual_rows_are_those_of_the_definition(case, gaps_remembered, min_score):
    times, x, gap = case
    memory, zone = int(gaps_remembered * gap), ZoneInfo("Europe/Oslo")
    tracker = UnusualTracker(memory, min_score, zone)
    state, rows = follow(tracker, times, x, stretches(times))
    assert state.tobytes() == tracker.advance(START, times, x)[0].tobytes()
    happened = rows[rows[:, 0] <= times[-1]]  # Not the silence that may follow the last sample.
    columns = [tracker.columns.index(name) for name in ("onset_time", "end_time", "score")]
    defined = unusual.unusual(times.astype(int).tolist(), x.tolist(), memory, min_score, zone)
    expected = np.reshape([(row[0], row[1], row[-2]) for row in defined], (-1, 3))
    assert_allclose(happened[:, columns], expected, rtol=0, atol=1e-6)


@settings(max_examples=40)
@given(sparse(60), lengths, st.booleans())
def test_the_index_holds_the_special_pairs_of_the_definition(case, span, restarts):
    for start, stop in stretches(case.times, MAX_GAP if restarts else np.inf):
        times, x = case.times[start:stop], case.x[start:stop]
        outputs = feed(IndexTracker(span, 0.5, 100), times, x, range(x.size))
        found = [pair[:3] for _, _, _, pairs, _, _ in outputs for pair in pairs.tolist()]
        special = [either(events.special_pairs, x, times, span, 0.5, to) for to in ("rise", "fall")]
        expected = [[times[i], times[j], x[j] - x[i]] for i, j in set.union(*special)]
        assert sorted(found) == sorted(expected)
