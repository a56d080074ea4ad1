"""Logging on change: a silence means that the last value still holds."""

import numpy as np
from numpy.typing import NDArray

from ssd_dagster._config.calendar import HOUR, SECOND
from ssd_dagster._estimate.steps import Floats, Integers, Steps, median, quantiles
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds.kind import Settings
from ssd_dagster._kinds.scales import round_duration

_FEWEST = 12
"""Steps next to the deadband. By chance, none is inside it once in 2 ** 12 series."""


def find_hold(steps: Steps, counts: bool) -> Settings:
    """It holds for twice its long silences, at the pace of the logger if that shows."""
    durations, moves = steps.durations, np.abs(steps.after - steps.before)
    if durations.size < 4:
        return {}
    shortest, usual, longest = quantiles(durations, 0.02, 0.5, 0.98)
    silent = _falls_silent(moves, durations, durations > 3 * shortest)
    # The longest intervals may end in a heartbeat, which is logged without a change.
    banded = silent and _has_deadband(moves[durations < max(0.95 * longest, 3 * shortest)])
    if not (banded or (moves.all() and (silent or usual >= HOUR) and _is_set(steps, silent))):
        return {}
    ordered = np.sort(durations)
    spent = ordered.cumsum()
    hold = round_duration(2 * ordered[spent.searchsorted(0.9 * spent[-1])])
    paced = silent and np.count_nonzero(durations < 1.5 * shortest) > max(durations.size / 20, 3)
    pace = shortest if paced else max(usual / 100, min(shortest, 60 * SECOND))
    if counts:  # A rise is put within one spacing, so a short one would make the rate all spikes.
        pace = usual
    every = round_duration(max(pace, hold / 5000))
    return {"hold": hold * MICROSECOND, "every": every * MICROSECOND}


def _falls_silent(moves: Floats, durations: Integers, long: NDArray[np.bool_]) -> bool:
    """Often, and without the series going on at its pace meanwhile, as it would in an outage."""
    if long.sum() < 3 or durations[long].sum() < durations.sum() / 4:
        return False
    slower = median(durations[long]) / median(durations[~long])
    return bool(median(moves[long]) < median(moves[~long]) * slower**0.75)


def _has_deadband(moves: Floats) -> bool:
    """Polled readings differ by less than some amount about as often as by up to twice it."""
    [band] = quantiles(moves, 0.01) if moves.size else [0.0]
    inside = np.count_nonzero(moves < 0.99 * band)
    beside = np.count_nonzero(moves < 1.99 * band) - inside
    return bool(beside >= _FEWEST + 6 * inside)


def _is_set(steps: Steps, silent: bool) -> bool:
    """Whether a series that never repeats a reading is a setting or a state.

    It is if its levels are two or round, or so few that polling would have met one twice in a row.
    At even intervals they must be few, and not all one way: that would be a ramp.
    """
    levels, counts = np.unique(steps.after, return_counts=True)
    chosen = levels.size == 2 or not (levels % 5).any()
    if not silent:
        return chosen and levels.size <= 12 and bool(np.ptp(np.sign(steps.after - steps.before)))
    size = steps.after.size
    return chosen or bool((1 - counts @ (counts - 1) / (size * (size - 1))) ** size < 0.005)
