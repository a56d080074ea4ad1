"""Masks, zones and calendar units, in every public function."""

import inspect
from datetime import UTC, date, datetime, timedelta
from functools import partial
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from numpy.testing import assert_equal

import detectors as d

BERLIN = ZoneInfo("Europe/Berlin")
SPRING, AUTUMN = datetime(2024, 3, 30, 20, tzinfo=UTC), datetime(2024, 10, 26, 20, tzinfo=UTC)
SIZE = 120
X = np.r_[np.arange(60) / 4, np.full(60, 40)] + np.random.default_rng(0).normal(0, 0.05, SIZE)


def streamed(x, length, times=None):
    stream = d.SteadyStream(length, 3)
    ended = [stream.push(x[i], None if times is None else times[i]) for i in range(len(x))]
    return [*filter(None, ended), stream.current]


def joint(x, length, times=None):
    own = d.steady_segments(x, length, 3, times=times)
    both = None if times is None else [times, times]
    return d.joint_segments([own, own], length, times=both).segments


# Each takes x, a length and times.
TIMED = {
    "steady_windows": partial(d.steady_windows, max_range=3),
    "steady_segments": partial(d.steady_segments, max_range=3),
    "SteadyStream": streamed,
    "joint_segments": joint,
    "ramp_segments": partial(d.ramp_segments, max_residual=0.1),
    "variance_segments": partial(d.variance_segments, eps=1, alpha=0.5),
    "r_statistic_segments": d.r_statistic_segments,
    "slope_test": d.slope_test,
    "slope_test_segments": lambda x, t, **times: d.slope_test_segments(x, t, t, **times),
    "operating_points": lambda x, _, **times: d.operating_points(x, 2, **times)[:4],
    "all_pairs": partial(d.all_pairs, d=2),
    "beginnings": partial(d.beginnings, d=2),
    "EventIndex": lambda x, t, **times: d.EventIndex(x, **times).all_pairs(t, 2),
    "unstable_segments": lambda x, t, **times: d.unstable_segments(x, max_lull=t, **times),
    "breakouts": lambda x, _, **times: d.breakouts(x, **times),
    "breakout_penalty": lambda x, _, **times: d.breakout_penalty(x, **times),
    "describe_breakouts": lambda x, _, **times: d.describe_breakouts(x, **times),
    "unusual": lambda x, _, **times: d.unusual(x, **times),
    "trend_segments": lambda x, _, **times: d.trend_segments(x, [60], **times),
}
UNTIMED = {
    "weighted_variance": partial(d.weighted_variance, alpha=0.5),
    "r_statistic": d.r_statistic,
    "fit_main": d.fit_main,
    "threshold": d.threshold,
    "unstable_scores": d.unstable_scores,
}


def zoned(start):
    return [(start + index * timedelta(minutes=10)).astimezone(BERLIN) for index in range(SIZE)]


def masked(array, index=0):
    array = np.ma.array(array)
    array[index] = np.ma.masked
    return array


def test_every_public_function_is_listed_here():
    public = {name: getattr(d, name) for name in d.__all__}
    functions = {name for name, each in public.items() if not hasattr(each, "_fields")}
    timed = {name for name in functions if "times" in inspect.signature(public[name]).parameters}
    assert functions == {*TIMED, *UNTIMED}
    assert timed <= set(TIMED)


@pytest.mark.parametrize("name", [*TIMED, *UNTIMED])
def test_a_masked_sample_is_refused_and_an_empty_mask_changes_nothing(name):
    function = UNTIMED.get(name) or (lambda x: TIMED[name](x, 10))
    with pytest.raises(ValueError, match="masked: index 7 "):
        function(masked(X, 7))
    assert_equal(function(np.ma.array(X, mask=False)), function(X))


@pytest.mark.parametrize("name", TIMED)
def test_a_masked_time_is_refused(name):
    with pytest.raises(ValueError, match="masked: index 7 "):
        TIMED[name](X, 10, times=masked(np.arange(SIZE), 7))


@pytest.mark.parametrize(
    "call",
    [
        lambda: d.weighted_variance([masked([1.0, 2.0]), np.ones(2)], 0.5),
        lambda: d.variance_segments(np.ones((9, 2)), 3, masked([1, 2]), 0.5),
        lambda: d.operating_points([1, 2], weights=masked([1, 2])),
        lambda: d.joint_segments([masked([[0, 3]])]),
        lambda: d.joint_segments([[[0, 2]]], times=[masked([1, 2])]),
        lambda: d.EventIndex.from_pairs([0, 1], masked([[0, 1]])),
        lambda: d.trend_segments(X, masked([60])),
    ],
)
def test_a_mask_on_any_other_argument_is_refused(call):
    with pytest.raises(ValueError, match="masked: index 0 "):
        call()


@pytest.mark.parametrize("name", TIMED)
@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_a_change_of_the_clocks_changes_nothing(name, start):
    even = np.datetime64("2024-01-01") + np.arange(SIZE) * np.timedelta64(10, "m")
    function, length = TIMED[name], timedelta(minutes=100)
    assert_equal(function(X, length, times=zoned(start)), function(X, length, times=even))


@pytest.mark.parametrize("start", [SPRING, AUTUMN])
def test_times_that_are_returned_are_the_right_instants_in_the_given_zone(start):
    times = zoned(start)
    (centre,) = d.operating_points(np.ones(81), 1, times=times[:81]).times
    ((first, last),) = d.joint_segments([[[0, 33]], [[26, 99]]], times=[times, times]).spans
    assert [each.isoformat() for each in (centre, first, last)] == [
        times[index].isoformat() for index in (40, 26, 32)
    ]


@pytest.mark.parametrize("name", TIMED)
@pytest.mark.parametrize(("unit", "days"), [("W", 70), ("M", 300), ("3M", 900), ("Y", 3650)])
def test_weeks_months_and_years_are_their_first_days(name, unit, days):
    times, length = np.arange(SIZE).astype(f"datetime64[{unit}]"), timedelta(days)
    expected = TIMED[name](X, length, times=times.astype("datetime64[D]"))
    assert_equal(TIMED[name](X, length, times=times), expected)
    assert_equal(TIMED[name](X, length, times=times.tolist()), expected)


@pytest.mark.parametrize("function", [TIMED["steady_segments"], streamed])
@pytest.mark.parametrize(
    ("length", "times", "message"),
    [
        (np.timedelta64(1, "M"), [date(2024, 1, 1), date(2024, 2, 1)], "min_length counts months"),
        (1, np.arange(2).astype("timedelta64[Y]"), "times counts months or years"),
        (1, [SPRING, datetime(2025, 1, 1)], "one kind.*index 1 "),
        (1, [date(2024, 1, 1), datetime(2025, 1, 1)], "one kind.*index 1 "),
        (1, [np.datetime64(0, "ns"), 5.0], "one kind.*index 1 "),
        (1, [SPRING, None], "index 1 "),
    ],
)
def test_times_that_give_no_duration_are_refused(function, length, times, message):
    with pytest.raises(ValueError, match=message):
        function([1, 2], length, times=times)


def test_series_with_and_without_a_zone_cannot_be_joined():
    with pytest.raises(ValueError, match="one kind"):
        d.joint_segments([[[0, 1]]] * 2, times=[[SPRING], [datetime(2024, 1, 1)]])


def test_a_stream_takes_times_of_a_narrow_type():
    assert streamed([1, 1], 150, np.array([-100, 100], np.int8)) == [(0, 2)]
