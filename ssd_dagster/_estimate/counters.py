"""Counters: totals that never fall, except back to the start."""

import numpy as np

from ssd_dagster._estimate.steps import Floats, Integers, Steps, quantiles
from ssd_dagster._kinds.kind import Settings

_REGISTERS = (2**16, 2**24, 2**31, 2**32, *(10**digits for digits in range(4, 13)))
_FEWEST_RISES = 50


def find_counter(steps: Steps) -> Settings:
    """A ramp or a trend may never fall either. But only a counter rolls over, or varies in rate."""
    moves = steps.after - steps.before
    rises, falls = moves > 0, moves < 0
    if rises.sum() < max(_FEWEST_RISES, 5 * falls.sum()) or steps.before.min() < 0:
        return {}
    speeds = moves[rises] / steps.durations[rises]
    reach = 2 * quantiles(speeds, 0.99)[0] * steps.durations[falls]
    before, after = steps.before[falls], steps.after[falls]
    if (after > reach + 0.05 * before).any() or (after > before / 2).any():
        return {}
    top = float(steps.before.max())
    limit = next((limit for limit in _REGISTERS if limit > top), np.inf)
    rolls_over = limit - before <= np.minimum(reach, limit / 10)
    if rolls_over.any() and rolls_over.all() and limit - top < limit / 100:
        return {"counter": True, "rollover": int(limit)}
    varies = _rate_varies(moves[~falls], steps.durations[~falls], 1e-9 * top)
    return {"counter": True} if varies else {}


def _rate_varies(moves: Floats, durations: Integers, rounding: float) -> bool:
    """Whether it speeds up and slows down again and again, by more than errors of reading.

    An error in one reading is undone by the next, so it bends the line as little over many
    samples as over one. What a counter gains or loses stays, and adds up.
    """
    times = durations.cumsum()
    totals = np.interp(np.linspace(times[0], times[-1], times.size), times, moves.cumsum())
    apart = np.diff(np.unique(moves))
    resolution = apart[apart > rounding].min(initial=np.inf)
    if resolution == np.inf:
        return False
    error = float(np.diff(totals, 2).std())
    for stride in (4, 8, 16, 32, 64, 256):
        bends = np.diff(totals[::stride], 2)
        least = max(1.75 * stride**0.25 * error, 2.1 * resolution)
        turns = np.count_nonzero(np.diff(np.sign(bends[np.abs(bends) > least])))
        if turns >= max(6, 0.08 * bends.size):
            return True
    return False
