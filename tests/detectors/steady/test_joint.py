from datetime import timedelta

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from detectors import joint_segments, steady_segments
from tests.brute import steady as brute
from tests.detectors.steady.cases import cases, lengths, plainly


@given(st.lists(cases, min_size=1, max_size=3), lengths)
def test_joint_segments_match_the_definition(members, length):
    segments = [steady_segments(case.x, 3, 2) for case in members]
    extent, times = plainly(length, [case.times for case in members])
    joint = joint_segments(segments, extent, times=times)
    expected = brute.joint_segments(segments, length, times or [np.arange(160)] * len(members))
    assert joint.spans.tolist() == [[start, end] for start, end, _ in expected]
    assert joint.segments.swapaxes(0, 1).tolist() == [bounds for _, _, bounds in expected]


def test_datetimes_of_different_units():
    minutes = np.datetime64("2024-01-01T00:00") + np.arange(10)
    seconds = np.datetime64("2024-01-01T00:02:30") + 20 * np.arange(30)
    joint = joint_segments([[[0, 6]], [[0, 30]]], timedelta(seconds=150), times=[minutes, seconds])
    assert joint.spans.astype(str).tolist() == [["2024-01-01T00:02:30", "2024-01-01T00:05:00"]]
    assert joint.segments.tolist() == [[[3, 6]], [[0, 8]]]


@pytest.mark.parametrize(
    ("segments", "times", "message"),
    [
        ([], None, "at least one series"),
        ([[[0, 3], [2, 5]]], None, "disjoint"),
        ([[0, 3]], None, r"shape \(k, 2\)"),
        ([[[0, 3]]], [[1, 2]], "has 2 samples"),
        ([[], []], [[1, 2]], "each of the 2 series"),
        ([[], []], [[1], [np.datetime64("2024-01-01")]], "datetimes for all"),
    ],
)
def test_bad_input_is_named(segments, times, message):
    with pytest.raises(ValueError, match=message):
        joint_segments(segments, times=times)
