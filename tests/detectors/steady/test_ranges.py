from datetime import UTC, datetime, timedelta

import numpy as np
import pytest
from hypothesis import given, settings

from detectors import SteadyStream, steady_segments, steady_windows
from tests.brute import steady as brute
from tests.detectors.steady.cases import cases, heights, lengths, make_case, plainly


def streamed(x, min_length, max_range, times=None):
    stream = SteadyStream(min_length, max_range)
    times = [None] * len(x) if times is None else times
    found = [stream.push(value, time) for value, time in zip(x, times, strict=True)]
    return [list(segment) for segment in [*found, stream.current] if segment]


@settings(max_examples=300)
@given(cases, lengths, heights)
def test_segments_and_the_stream_match_the_definition(case, length, height):
    length, times = plainly(length, case.times)
    expected = brute.steady_segments(case.x, length, height, times)
    assert steady_segments(case.x, length, height, times=times).tolist() == expected
    assert streamed(case.x, length, height, times) == expected


@given(cases, lengths, heights)
def test_windows_match_the_definition(case, length, height):
    length, times = plainly(length, case.times)
    expected = brute.steady_windows(case.x, length, height, times)
    assert steady_windows(case.x, length, height, times=times).tolist() == expected


def test_the_papers_sine_has_four_segments():
    found = steady_segments(np.sin(np.linspace(0, 4 * np.pi, 20_000)), 1000, 0.1)
    assert found.tolist() == [[1783, 3218], [6782, 8218], [11782, 13218], [16782, 18217]]


def test_a_slow_ramp_is_cut_rather_than_merged():
    assert steady_segments(np.arange(30), 5, 9).tolist() == [[0, 10], [10, 20], [20, 30]]


def test_a_plateau_is_found_after_a_ramp_that_is_just_too_steep():
    x = np.minimum(np.arange(1_100_000), 1_000_000)
    assert steady_segments(x, 100_000, 99_998).tolist() == [[900_002, 1_100_000]]


def test_a_window_may_stay_long_enough_when_it_loses_its_first_sample():
    x, times = [-5, 0, 0, 0, 0, 0, 0, 1, 2], [0, 1, 2, 3, 4, 5, 6, 50, 51]
    assert steady_segments(x, 20, 1, times=times).tolist() == [[1, 8]]


def test_every_kind_of_time_gives_the_same_segments():
    x, times, _ = make_case(1, 300)
    seconds = (times - times[0]).astype(int)
    expected = brute.steady_segments(x, 20, 2, seconds)
    assert expected
    dated = np.datetime64("2024-03-31", "ns") + seconds.astype("timedelta64[s]")
    aware = [datetime(2024, 3, 31, tzinfo=UTC) + timedelta(seconds=int(s)) for s in seconds]
    for length, clock in [
        (20, seconds + 1_700_000_000_000_000_000),
        (20, dated),
        (np.timedelta64(20, "s"), dated),
        (timedelta(seconds=20), aware),
    ]:
        assert steady_segments(x, length, 2, times=clock).tolist() == expected
        assert streamed(x, length, 2, clock) == expected


@pytest.mark.parametrize(
    ("value", "time", "message"),
    [
        (np.nan, 2, "index 1 is not finite"),
        ("1", 2, "real number"),
        (1, np.uint8(0), "increase"),
        (1, np.nan, "finite"),
        (1, None, "one kind"),
        (1, datetime(2024, 1, 1), "one kind"),
        (1, np.datetime64("2024-01-01"), "one kind"),
    ],
)
@pytest.mark.parametrize("first_time", [1, 1.0, np.uint8(1)])
def test_the_stream_goes_on_after_refusing_a_sample(value, time, message, first_time):
    stream = SteadyStream(1, 0)
    stream.push(1, first_time)
    with pytest.raises(ValueError, match=message):
        stream.push(value, time)
    stream.push(1, 2)
    assert stream.current == (0, 2)


@pytest.mark.parametrize("bad", [np.nan, np.inf, -np.inf])
def test_no_jump_or_shortcut_passes_over_a_bad_value(bad):
    series = np.concatenate([np.zeros(300), np.arange(300), 50 * (np.arange(300) % 2), np.ones(9)])
    for index in range(series.size):
        x = series.copy()
        x[index] = bad
        with pytest.raises(ValueError, match=f"index {index} "):
            steady_segments(x, 20, 18.5)
