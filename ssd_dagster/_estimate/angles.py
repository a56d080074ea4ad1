"""Angles: values that leave their range at one end and come back at the other."""

import math

import numpy as np

from ssd_dagster._estimate.steps import Steps, quantiles
from ssd_dagster._kinds.kind import Settings

_TURNS = (360.0, round(math.tau, 9))


def find_angle(steps: Steps, low: float, high: float) -> Settings:
    """For a series whose readings lie from ``low`` to ``high``."""
    for turn in _TURNS:
        for start in (0.0, -turn / 2):
            slack = 1e-3 * turn
            fits = start - slack <= low and high <= start + turn + slack
            if fits and high - low > 0.85 * turn and _wraps(steps, turn, start):
                return {"angle": turn, "angle_min": start} if start else {"angle": turn}
    return {}


def _wraps(steps: Steps, turn: float, start: float) -> bool:
    """Whether it crosses the seam as often as its steps would take it over any other line."""
    before, after = steps.before - start, steps.after - start
    # A reading exactly on the seam may be a limit, or mean "off" or "calm".
    inside = (np.minimum(before, after) > 0) & (np.maximum(before, after) < turn)
    before, moves = before[inside], (after - before)[inside]
    short = (moves + turn / 2) % turn - turn / 2
    if short.size < 10:
        return False
    usual, large = quantiles(np.abs(short), 0.5, 0.98)
    ordinary = np.abs(short) <= min(large * (1 + 1e-9), turn / 4)
    crossings = np.count_nonzero(ordinary & (np.abs(moves) > turn / 2))
    if crossings < (1 if large < turn / 20 else 2):
        return False
    ordered = np.sort(short[ordinary])
    leaving = ordered.searchsorted(-before) + ordered.size - ordered.searchsorted(turn - before)
    expected = leaving.sum() / ordered.size
    # Values drawn evenly from the range cross as expected too, but by a quarter turn a step.
    return bool(usual < turn / 8 and expected / 2 <= crossings <= 4 * expected + 2)
