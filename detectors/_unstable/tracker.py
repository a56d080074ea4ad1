"""Unstable segments of a stretch that arrives in pieces."""

from typing import Any

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats, Length, as_amount
from detectors._unstable.main_line import filtered_rates
from detectors._unstable.noise import HISTORY, noise_levels
from detectors._unstable.scores import Learning, score_rates
from detectors._unstable.segments import (
    COLUMNS,
    MEMORY,
    MEMORY_SIZE,
    Joining,
    find_segments,
    shift_places,
)
from detectors._unstable.settings import Model, checked_scoring
from detectors._unstable.thresholds import Method

USUAL_LULL = Length(samples=10)
SLOWEST_DRIFT = 0.004
"""Without a stable rate, a drift of fewer noise levels a sample than this is stable."""
PIECE = 4096
"""Samples taken at a time, so that every pass over them stays in the processor's cache."""


class UnstableTracker:
    """``unstable_segments`` as a ``Tracker``; durations are in the unit of the times.

    ``value_before`` is the sample before the segment and ``value_after`` its last one.
    ``peak_score`` is the highest score of its bursts. A drift counts as the share of its
    move that exceeds the least one reported, which is between 0 and 1.
    """

    columns: tuple[str, ...] = COLUMNS

    def __init__(
        self,
        *,
        model: Model = "smoothed",
        stable_rate: float | None = None,
        window: int = 30,
        method: Method = "distance",
        multiplier: float | None = None,
        span: int = 5,
        balance: float = 5.0,
        min_length: Length | None = None,
        max_lull: Length | None = None,
        min_score: float = 1.0,
        gentle: bool = True,
    ) -> None:
        scoring = checked_scoring(model, stable_rate, window, method, multiplier, span, balance)
        if not isinstance(gentle, bool | np.bool_):
            raise ValueError(f"gentle must be True or False, not {gentle!r}")
        least, lull = min_length or Length(), max_lull or USUAL_LULL
        joining = Joining(
            int(least.samples),
            float(least.duration),
            int(lull.samples),
            float(lull.duration),
            as_amount(min_score, "min_score"),
            bool(gentle),
            scoring.weights.size - 1,
            scoring.rate_per_noise if scoring.stable_rate else SLOWEST_DRIFT,
        )
        # Numba takes plain tuples much faster than named ones, and pickle would thaw an array.
        self._weights = scoring.weights.copy()
        self._settings: tuple[Any, ...] = (
            tuple(scoring.learning),
            tuple(joining),
            scoring.stable_rate / scoring.rate_per_noise,
            scoring.rate_per_noise,
        )

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, and return ``(state, rows, settled)``."""
        found, total = [], 0
        for start in range(0, values.size, PIECE):
            stop = start + PIECE
            state, rows, settled = _advance(
                state, times[start:stop], values[start:stop], self._weights, *self._settings
            )
            state.flags.writeable = False
            found.append(rows if stop >= values.size else rows[:settled])
            total += settled
        return state, found[0] if len(found) == 1 else np.concatenate(found), total


@kernel
def _copy(target: Floats, place: int, source: Floats) -> int:
    """Write ``source`` at a place, and return the place after it."""
    out = target[place:]
    for i in range(source.size):
        out[i] = source[i]
    return place + source.size


@inline_kernel
def _joined(older: Floats, newer: Floats) -> Floats:
    both = np.empty(older.size + newer.size)
    _copy(both, _copy(both, 0, older), newer)
    return both


@kernel
def _advance(
    state: Floats,
    new_times: Floats,
    new_values: Floats,
    weights: Floats,
    learning: tuple[int, bool, int, float],
    joining: tuple[int, float, int, float, float, bool, int, float],
    given_noise: float,
    rate_per_noise: float,
) -> tuple[Floats, Floats, int]:
    """The state is: the memory, a count, that many times, as many values, the learnt rates."""
    fields = np.zeros(MEMORY_SIZE)
    _copy(fields, 0, state[:MEMORY_SIZE])
    memory = fields.view(MEMORY)[0]
    kept = int(state[MEMORY_SIZE]) if state.size else 0
    past = state[MEMORY_SIZE + 1 :]
    times, x = _joined(past[:kept], new_times), _joined(past[kept : 2 * kept], new_values)

    noise = np.full(x.size, given_noise) if given_noise else noise_levels(x, kept)
    stable = np.empty(x.size)
    for i in range(kept, x.size):
        stable[i] = rate_per_noise * noise[i]
    window = Learning(*learning).window
    learnt = np.empty(window + new_values.size + 1)
    count = _copy(learnt, 0, past[2 * kept :])
    rates, first = filtered_rates(x, weights)
    if kept > 1:  # a lone first sample had no rate yet
        first = max(first, kept)
    scores, count = score_rates(
        rates, stable, first, learnt, count, Learning(*learning), np.empty((2, 0))
    )
    rows, settled = find_segments(memory, times, x, scores, noise, kept, Joining(*joining))

    dropped = max(x.size - HISTORY, 0)
    shift_places(memory, dropped)
    learnt = learnt[max(count - window, 0) : count]
    saved = np.empty(MEMORY_SIZE + 1 + 2 * (x.size - dropped) + learnt.size)
    place = _copy(saved, 0, fields)
    saved[place] = x.size - dropped
    _copy(saved, _copy(saved, _copy(saved, place + 1, times[dropped:]), x[dropped:]), learnt)
    return saved, rows, settled
