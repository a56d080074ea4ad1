"""The paper's score: how far a rate lies outside the thresholds learnt from earlier rates."""

from typing import NamedTuple

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats
from detectors._unstable.thresholds import bounds

HIGHEST_SCORE = 1e30
"""Thresholds a rounding error apart must not give an infinite score."""


class Learning(NamedTuple):
    """How thresholds are learnt."""

    window: int
    gated: bool
    """Whether only stable rates are learnt, each before it is scored."""
    method: int
    multiplier: float


@inline_kernel
def _replace(ordered: Floats, old: float, new: float) -> None:
    """Swap one value of a sorted array for another, keeping it sorted."""
    place = 0
    for i in range(ordered.size - 1):
        place += ordered[i] < old
    while place + 1 < ordered.size and ordered[place + 1] < new:
        ordered[place] = ordered[place + 1]
        place += 1
    while place > 0 and ordered[place - 1] > new:
        ordered[place] = ordered[place - 1]
        place -= 1
    ordered[place] = new


@inline_kernel
def _sort_into(ordered: Floats, values: Floats, first: int) -> None:
    """Insertion sort, which suits a short window and compiles quickly."""
    for count in range(ordered.size):
        place, new = count, values[first + count]
        while place > 0 and ordered[place - 1] > new:
            ordered[place] = ordered[place - 1]
            place -= 1
        ordered[place] = new


@kernel
def score_rates(
    rates: Floats,
    stable: Floats,
    first: int,
    learnt: Floats,
    count: int,
    learning: Learning,
    thresholds: Floats,
) -> tuple[Floats, int]:
    """Score ``rates[first:]``, and return the scores and the new ``count``.

    ``learnt[:count]`` are the rates learnt so far, with room for the new ones. ``thresholds``
    has rows for down and up. If it has no columns, only rates that are not stable are scored,
    so on a plateau the thresholds are hardly ever worked out.
    """
    window, every = learning.window, thresholds.shape[1] > 0
    scores = np.zeros(rates.size)
    # ordered is learnt[known - window : known], sorted; down and up are its thresholds.
    ordered, known = np.empty(window), 0
    down = up = 0.0
    for i in range(first, rates.size):
        rate, end = rates[i], count
        calm = abs(rate) < stable[i]
        learnt[count] = rate
        if count < window or calm or not learning.gated:
            count += 1
        if end < window or (calm and not every):
            continue
        if learning.gated:
            end = count
        if end != known:
            if 2 * (end - known) >= window:
                _sort_into(ordered, learnt, end - window)
            else:
                for new in range(known, end):
                    _replace(ordered, learnt[new - window], learnt[new])
            known = end
            down, up = bounds(ordered, learning.method, learning.multiplier)
        excess = max(rate - up, down - rate)
        if excess > 0:
            scores[i] = min(excess / (up - down), HIGHEST_SCORE) if up > down else 1.0
        if every:
            thresholds[0, i], thresholds[1, i] = down, up
    return scores, count
