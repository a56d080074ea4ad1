"""The tracker against the definition, whole and in pieces."""

from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st

from detectors import unusual
from detectors._pipeline import START, UnusualTracker, frozen
from detectors._unusual.measures import NAMES
from tests.brute import unusual as brute
from tests.brute.unusual import DAY, HOUR, SECOND

# Each is some days before a change of the clocks, if the zone has any.
PLACES = [
    ("UTC", "1969-12-25"),
    ("Europe/Oslo", "2024-03-14"),
    ("America/Havana", "2023-11-02"),
    ("Asia/Kathmandu", "2024-01-29"),
]
STEPS = (SECOND, 40 * SECOND, HOUR // 8, HOUR, 2 * HOUR, 7 * HOUR, DAY)


def eventful(seed, step, day, size=700):
    """Plateaus, ramps, noise and stillness on a daily cycle or none, with spikes and gaps."""
    random = np.random.default_rng(seed)
    gaps = np.where(random.random(size) < 0.006, random.choice([2, 5, 9, 40, 400], size), 1)
    times = np.datetime64(day, "us").astype(np.int64) + step * np.cumsum(gaps)
    x = random.choice([0, 4]) * np.sin(2 * np.pi * times / DAY) + random.normal(size=size)
    for start in random.integers(0, size, 7):
        part = slice(start, start + random.choice([1, 4, 15, 80]))
        height = random.normal(0, 10)
        changed = (x + height, x * height / 3, x + np.arange(-start, size - start) * height / 30)
        x[part] = (*changed, np.full(size, x[start]))[random.integers(4)][part]
    grain = random.choice([2.0**-20, 0.5])
    return times, np.round(x / grain) * grain


def compared(seed, step, place, memory, min_score):
    """Checks the library against the definition, and returns what was unusual."""
    (times, x), zone = eventful(seed, step, place[1]), ZoneInfo(place[0])
    rows = brute.unusual(times.tolist(), x.tolist(), memory, min_score, zone)
    found = unusual(
        x, memory / SECOND, times=times.astype("M8[us]"), min_score=min_score, timezone=zone
    )
    assert len(found.what) == len(rows)
    for k, (start, end, known, what, size, record, span, seen, *scores) in enumerate(rows):
        first, last, at = np.searchsorted(times, [start, end, known])
        assert (*found.segments[k], found.known[k]) == (first, last + 1, at)
        assert found.what[k] == what
        unit = SECOND if what in ("stuck", "silent") else 1
        figures = [size / unit, record / unit, span / SECOND, seen / SECOND, *scores]
        assert [field[k] for field in found[3:]] == pytest.approx(figures, abs=1e-9, nan_ok=True)
    return set(found.what)


@settings(max_examples=20, phases=[Phase.generate])
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from(STEPS),
    place=st.sampled_from(PLACES),
    memory=st.sampled_from([60, 300, 900]),
    min_score=st.sampled_from([5, 30, 70]),
)
def test_rows_are_those_of_the_definition(seed, step, place, memory, min_score):
    compared(seed, step, place, memory * step, min_score)


def test_the_definition_is_met_in_rows_of_every_sort():
    one, other = (compared(seed, 2 * HOUR, PLACES[1], 1800 * HOUR, 5) for seed in (20, 23))
    assert one | other == set(NAMES) - {""}


@settings(max_examples=60)
@given(
    seed=st.integers(0, 10**6),
    step=st.sampled_from(STEPS),
    cuts=st.sets(st.integers(1, 1499), max_size=40),
)
def test_pieces_give_the_rows_and_the_state_of_the_whole(seed, step, cuts):
    times, x = map(frozen, eventful(seed, step, PLACES[1][1], 1500))
    tracker = UnusualTracker(350 * step + 600 * SECOND, 10, ZoneInfo(PLACES[1][0]))
    state, final, opened = START, [], -np.inf
    for first, stop in pairwise([0, *sorted(cuts), x.size]):
        state, rows, settled = tracker.advance(frozen(state), times[first:stop], x[first:stop])
        assert (rows[:, 0] >= opened).all()
        opened = rows[settled, 0] if settled < len(rows) else opened
        final.append(rows[:settled])
    whole_state, whole, _ = tracker.advance(START, times, x)
    np.testing.assert_array_equal(np.concatenate([*final, rows[settled:]]), whole)
    assert (np.diff(whole[:, 0]) > 0).all()
    assert state.tobytes() == whole_state.tobytes()


def test_more_rows_than_one_call_of_the_kernel_holds():
    x = np.random.default_rng(0).normal(size=200 * 300)
    spikes = np.arange(200, x.size, 200)
    x[spikes] = 30
    found = unusual(x, 150, min_score=90, day=24)
    assert set(spikes) <= set(found.known)


@pytest.mark.parametrize("step", STEPS[1:])
@pytest.mark.parametrize("ending", ["noise", "constant"])
def test_the_state_is_small_and_forgets_to_the_bit(step, ending):
    memory = max(300 * step, 2 * DAY)
    size = (2 * memory + 21 * DAY) // step
    times = frozen(19_000 * DAY + step * np.arange(-400, size))
    x = np.random.default_rng(0).normal(size=times.size)
    x[400:] *= ending == "noise"
    other = np.append(eventful(1, step, "2000", 300)[1] + 1e6, x[393:])
    tracker = UnusualTracker(memory)
    one, two = (tracker.advance(START, times[-v.size :], frozen(v))[0] for v in (x, other))
    assert one.tobytes() == two.tobytes()
    assert one.nbytes < 9000
