"""What is found, what is left alone, and the library's conventions."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
import pytest

from detectors import unusual
from tests.detectors.unusual.test_definition import HOUR, eventful

DAY = 86_400
MONDAY = np.datetime64("2024-02-05", "s")


def alerts(x, seconds, **settings):
    return unusual(x, times=MONDAY + seconds, min_score=50, **settings)


def working(seconds):
    return 10.0 * (seconds // DAY % 7 < 5) * (abs(seconds % DAY - 12.5 * 3600) < 4.5 * 3600)


def during(hours, length):
    return (hours >= 0) & (hours < length)


UP = {"high", "held high", "rise", "above day", "above week"}
# Each takes noise, seconds since a Monday, and hours since the change; then what it may be
# called, and the hours by which it is known.
CHANGES = {
    "spike": (lambda z, s, h: z + 10 * (h == 0), {"high", "rise"}, 0),
    "step": (lambda z, s, h: z - 20 * (h >= 0), {"low", "fall"}, 0),
    "small step": (lambda z, s, h: z + 3 * (h >= 0), UP, 16),
    "excursion": (lambda z, s, h: z + 10 * during(h, 30), {"high", "rise"}, 0),
    "ramp": (lambda z, s, h: z + np.clip(h / 5, 0, 15), UP, 24),
    "quiet": (lambda z, s, h: z * (1 - 0.98 * (h >= 0)), {"quiet", "held high", "held low"}, 40),
    "oscillation": (
        lambda z, s, h: np.where(during(h, 48), z / 10 + 1.9 * (-1) ** np.arange(z.size), z),
        {"noisy"},
        40,
    ),
    "dip in a cycle": (
        lambda z, s, h: z - 30 * np.cos(2 * np.pi * s / DAY) - 12 * during(h, 2),
        {"fall", "below day", "below week"},
        1,
    ),
    "holiday": (lambda z, s, h: z + working(s) * ~during(h + 2, 12), {"below week"}, 2),
    "stuck": (lambda z, s, h: np.where(during(h, 30), 0.3, z), {"stuck"}, 6),
}


@pytest.mark.parametrize("step", [60, 300, 3600])
@pytest.mark.parametrize("change", CHANGES)
def test_one_change_is_one_row_known_in_time(change, step):
    make, names, delay = CHANGES[change]
    seconds = np.arange(0, 36 * DAY, step)
    hours = (seconds - 30 * DAY) / 3600 - 10
    x = make(np.random.default_rng(step).normal(size=seconds.size), seconds, hours)
    found = alerts(x, seconds)
    late = seconds[found.known] > 14 * DAY
    [known], [what] = hours[found.known[late]], found.what[late]
    assert -2 * (change == "holiday") <= known <= delay
    assert what in names


@pytest.mark.parametrize(("step", "memory"), [(0.1, 3600), (DAY, 365 * DAY)])
def test_fast_and_slow_series(step, memory):
    x = np.random.default_rng(0).normal(size=3000)
    x[2000:2005] += 12
    x[2500:2520] = x[2500]
    times = MONDAY + (np.arange(x.size) * step * 1000).astype("m8[ms]")
    found = unusual(x, memory, times=times, min_score=60)
    assert found.known[0] == 2000
    assert found.segments[-1, 1] >= 2520


@pytest.mark.parametrize("height", [0, 5, 50])
@pytest.mark.parametrize(("step", "count"), [(60, 3), (300, 10), (3600, 30)])
def test_noise_and_a_daily_cycle_seldom_alert(height, step, count):
    seconds, random = np.arange(0, 107 * DAY, step), np.random.default_rng(height)
    cycle = height * np.sin(2 * np.pi * seconds / DAY)
    known = [alerts(cycle + random.normal(size=cycle.size), seconds).known for _ in range(count)]
    assert (seconds[np.concatenate(known)] > 7 * DAY).sum() < 0.7 * count


@pytest.mark.parametrize(
    "make",
    [
        lambda s: 0 * s + 0.1,
        lambda s: 0.1 * s,
        lambda s: np.sin(2 * np.pi * s / DAY),
        lambda s: 1e9 + np.sin(2 * np.pi * s / DAY),
        lambda s: 0.1 * (s % DAY < 30_000),
        lambda s: 0.1 * (s % 7000),
    ],
)
def test_series_without_noise_have_no_rows_once_seen(make):
    seconds = np.arange(0, 120 * DAY, 300)
    found = unusual(make(seconds), times=MONDAY + seconds)
    assert not (seconds[found.known] > 7 * DAY).any()


def test_the_first_change_of_a_constant_is_unusual_but_one_more_digit_is_not():
    x = np.zeros(3000)
    x[1000::50], x[2510] = 1, 2
    found = unusual(x, min_score=50)
    assert (found.known.tolist(), found.score.tolist()) == ([1000], [100])


def test_a_wild_reading_hides_nothing_on_the_other_side():
    x = np.random.default_rng(0).normal(size=9000)
    x[3000], x[8000:] = -9999, x[8000:] + 10
    wild, step = unusual(x, min_score=50).known
    assert wild == 3000
    assert 8000 <= step <= 8030


def test_what_is_forgotten_is_unusual_again():
    x = np.random.default_rng(0).normal(size=9000)
    x[[1000, 2000, 7000]] = 15
    assert unusual(x, 3000, min_score=70).known.tolist() == [1000, 7000]


def test_a_long_episode_does_not_hide_a_jump():
    x = np.random.default_rng(0).normal(size=7000)
    x[5000:] += 8
    x[5400] += 40
    assert unusual(x, min_score=50).known.tolist() == [5000, 5400]


def test_a_silence_is_unusual_once_and_the_memory_outlasts_it():
    seconds = np.arange(0, 30 * DAY, 300)
    seconds = seconds[(seconds // DAY != 10) & (seconds // DAY != 20)]
    x = np.random.default_rng(0).normal(size=seconds.size) + 20 * (seconds >= 21 * DAY)
    found = alerts(x, seconds)
    assert found.what.tolist() == ["silent", "high"]
    assert seconds[found.known].tolist() == [11 * DAY, 21 * DAY]
    assert (found.size[0], found.record[0], found.memory[1]) == (DAY + 300, 300, 21 * DAY)


@pytest.mark.parametrize("start", ["2024-03-01", "2024-10-01"])
def test_a_cycle_follows_the_local_clock(start):
    times = np.datetime64(start, "us") + np.arange(0, 45 * DAY, 600) * 10**6
    local = pl.Series(times).dt.replace_time_zone("UTC").dt.convert_time_zone("Europe/Oslo")
    x = 20 * local.dt.hour().is_between(8, 16).to_numpy() + np.random.default_rng(0).normal(
        size=times.size
    )
    for zone, alerted in (("Europe/Oslo", False), (None, True)):
        found = unusual(x, times=times, min_score=50, timezone=zone)
        assert (found.known > 25 * 144).any() == alerted


@pytest.mark.parametrize("seed", range(5))
def test_no_row_needs_a_sample_after_it_was_known(seed):
    times, x = eventful(seed, HOUR, "2024-01-01", 2000)
    times = times.astype("M8[us]")
    whole = unusual(x, times=times)
    assert whole.known.size >= 3
    for k, known in enumerate(whole.known):
        cut = unusual(x[: known + 1], times=times[: known + 1])
        np.testing.assert_equal([each[k] for each in cut[1:-1]], [each[k] for each in whole[1:-1]])
        assert cut.segments[k, 0] == whole.segments[k, 0]


@pytest.mark.parametrize(("offset", "unit"), [(1e9, 1), (0, 1e-30), (0, 1e30)])
def test_offset_and_unit_change_nothing(offset, unit):
    x = eventful(0, HOUR, "2024-01-01", 5000)[1]
    plain, other = unusual(x), unusual(offset + unit * x)
    assert other.segments.tolist() == plain.segments.tolist() != []
    assert other.score == pytest.approx(plain.score, abs=1e-3)


def test_the_largest_floats_give_finite_rows():
    x = np.random.default_rng(0).normal(size=2000)
    x[1000:1002] = np.finfo(float).max, -np.finfo(float).max
    found = unusual(x, min_score=50)
    assert found.known.tolist() == [1000]
    assert np.isfinite(found[3:]).all()


def test_every_form_of_input_and_of_time_gives_the_same_rows():
    x = np.round(np.random.default_rng(0).normal(0, 100, 1500))
    x[1200] = 2000
    steps, first = np.arange(x.size), datetime(2024, 2, 5, tzinfo=UTC)
    moments = [
        (first + timedelta(minutes=5 * k)).astimezone(ZoneInfo("Asia/Tokyo")) for k in range(x.size)
    ]
    before, plain = x.copy(), unusual(x, 900)
    assert 1200 in plain.known
    for same in (x.tolist(), x.astype(int), x.astype("f4"), np.repeat(x, 2)[::2], pl.Series(x)):
        np.testing.assert_equal(unusual(same, 900), plain)
    halves = unusual(x, 450, times=10 + steps / 2)
    np.testing.assert_equal((halves.known, 2 * halves.memory), (plain.known, plain.memory))
    dated = unusual(x, np.timedelta64(3, "D"), times=MONDAY + 300 * steps)
    np.testing.assert_equal(unusual(x, timedelta(3), times=moments), dated)
    assert (x == before).all()


@pytest.mark.parametrize("x", [[], [1.0], [1, 9, 1]])
def test_a_short_series_has_no_rows(x):
    for times in (None, MONDAY + np.arange(len(x))):
        found = unusual(x, times=times)
        assert (found.segments.shape, found.segments.dtype) == ((0, 2), np.int64)


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"x": [1, np.nan, 3]}, "index 1"),
        ({"memory": 0}, "memory"),
        ({"memory": 0, "times": [1, 2, 3]}, "memory"),
        ({"memory": timedelta(1)}, "needs times"),
        ({"day": -1}, "day"),
        ({"min_score": 0}, "min_score"),
        ({"min_score": 101}, "min_score"),
        ({"times": [1, 1, 2]}, "increase"),
        ({"timezone": "UTC"}, "needs times"),
        ({"timezone": "Mars/Base", "times": MONDAY + np.arange(3)}, "Mars"),
    ],
)
def test_bad_arguments_are_named(settings, message):
    with pytest.raises(ValueError, match=message):
        unusual(**{"x": [1, 2, 3]} | settings)
