import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from detectors import unstable_segments
from detectors._inputs import Length, frozen
from detectors._tracking import START
from detectors._unstable import UnstableTracker

SETTINGS = st.fixed_dictionaries(
    {},
    optional={
        "model": st.sampled_from(["plain", "gated", "smoothed"]),
        "method": st.sampled_from(["distance", "box", "sigma"]),
        "stable_rate": st.sampled_from([0.05, 1.5]),
        "window": st.sampled_from([2, 9, 300]),
        "span": st.sampled_from([1, 200]),
        "min_score": st.just(0.0),
        "gentle": st.booleans(),
    },
)
LENGTHS = st.dictionaries(
    st.sampled_from(["min_length", "max_lull"]), st.sampled_from([1, 20, 900])
)


def eventful(rng, pieces=10):
    """Plateaus, steps and ramps under changing noise, sometimes quantised."""
    lengths = rng.choice([1, 3, 20, 100, 350], pieces)
    rises = rng.choice([0, 0, 0, 7, -12, 40, -300], pieces)
    noise = np.repeat(rng.choice([0, 0.3, 1, 1, 1, 5], pieces), lengths)
    x = np.cumsum(np.repeat(rises / lengths, lengths)) + noise * rng.normal(size=noise.size)
    return np.round(x) if rng.random() < 0.3 else x


def feed(tracker, times, x, stops):
    """After each piece: the state, and all the rows known."""
    state, final, start, earliest = START, [], 0, -np.inf
    for stop in stops:
        piece = frozen(times[start:stop]), frozen(x[start:stop])
        state, rows, settled = tracker.advance(state, *piece)
        assert (rows[:, 0] >= earliest).all()
        if settled < len(rows):
            earliest = rows[settled, 0]
        yield state, np.concatenate([*final, rows])
        final.append(rows[:settled])
        start = stop


@given(st.integers(0, 2**32), SETTINGS, LENGTHS, st.booleans())
def test_every_prefix_equals_the_whole_series_function(seed, settings, lengths, timed):
    rng = np.random.default_rng(seed)
    x = eventful(rng)
    times = 1.7e15 + np.cumsum(rng.integers(1, 4, x.size))
    cuts = np.concatenate([[1, 2], rng.integers(1, x.size, 12), [x.size]])
    stops = np.unique(cuts)
    extents = {name: Length(0, n) if timed else Length(n) for name, n in lengths.items()}
    tracker = UnstableTracker(**settings, **extents)
    for stop, (state, rows) in zip(stops, feed(tracker, times, x, stops), strict=True):
        clock = times[:stop] if timed else None
        starts, ends = unstable_segments(x[:stop], times=clock, **settings, **lengths).T
        expected = [times[starts], times[ends - 1], ends - starts, x[starts - 1], x[ends - 1]]
        assert_array_equal(rows[:, [0, 1, 2, 4, 5]].T, expected)
        assert (starts[1:] > ends[:-1]).all()
        assert (rows[:, 3] > 0).all()
        assert np.isfinite(rows).all()
        assert np.isfinite(state).all()


@pytest.mark.parametrize("seed", range(3))
def test_one_sample_at_a_time_gives_the_same_bytes(seed):
    x = eventful(np.random.default_rng(seed), 60)
    times = np.arange(x.size)
    tracker = pickle.loads(pickle.dumps(UnstableTracker()))
    *_, (state, rows) = feed(tracker, times, x, range(1, x.size + 1))
    ((whole_state, whole_rows),) = feed(tracker, times, x, [x.size])
    assert state.tobytes() == whole_state.tobytes()
    assert_array_equal(rows, whole_rows)
    assert state.size < 600


@pytest.mark.parametrize("ending", ["noisy", "stuck", "eventful"])
@pytest.mark.parametrize("seed", range(5))
def test_the_state_forgets(seed, ending):
    rng = np.random.default_rng(seed)
    recent = np.zeros(1000) if ending == "stuck" else rng.normal(size=1000)
    if ending == "eventful":
        recent = np.concatenate([recent, eventful(rng)])
    states = set()
    for _ in range(4):
        x = np.concatenate([eventful(rng), recent])
        ((state, _),) = feed(UnstableTracker(), np.arange(-x.size, 0), x, [x.size])
        states.add(state.tobytes())
    assert len(states) == 1


@pytest.mark.parametrize("extreme", [5e-324, 1e200, 1.7e308])
def test_extreme_values_give_finite_rows_and_pass(extreme):
    rng = np.random.default_rng(0)
    wild = np.repeat(rng.choice([0, extreme, -extreme], 100), rng.integers(1, 60, 100))
    calm = np.interp(np.arange(1500), [1000, 1050], [0, 100]) + rng.normal(size=1500)
    x = np.concatenate([wild, calm])
    ((_, rows),) = feed(UnstableTracker(), np.arange(-wild.size, 1500), x, [x.size])
    assert np.isfinite(rows).all()
    assert np.abs(rows[-1, :2] - [1001, 1050]).max() <= 2
