"""Changes of a cycle's shape, as when only the day shift gets busier.

From such a change on, the series departs from the old profile in the same way at every beat: the
period, or the day of a week. So the departures grow, and correlate from one beat to the next.
"""

from typing import NamedTuple

import numpy as np

from detectors._breakouts.cycles.profiles import baseline
from detectors._inputs import Floats

GROWTH, CORRELATION, BEATS = 4.0, 0.5, 1.5
"""The least ratio of the departures' variances, their least correlation, and the fewest beats on
either side."""


class Reshaping(NamedTuple):
    place: int
    amount: float
    """The departure that a tenth of the samples reach."""
    evidence: float


def find_reshaping(t: Floats, rest: Floats, beat: float) -> Reshaping | None:
    """The clearest one in ``rest``, which is a series less the profile of one side of it."""
    low, high = t.searchsorted([t[0] + BEATS * beat, t[-1] - BEATS * beat])
    if high <= low:
        return None
    away = rest - baseline(t, rest, beat, np.array([0, t.size]))
    limit = np.partition(np.abs(away), t.size * 99 // 100)[t.size * 99 // 100]
    if not limit:
        return None
    away = np.minimum(np.maximum(away, -limit), limit) / limit
    cut, deviance, ratio = _variance_cut(away, low, high)
    if max(ratio, 1 / ratio) < GROWTH:
        return None
    loud = slice(cut, None) if ratio > 1 else slice(cut)
    times, echoes = t[loud], away[loud]
    earlier = times.searchsorted(times - 1.001 * beat).clip(0, times.size - 1)
    paired = np.abs(times - times[earlier] - beat) < 0.03 * beat
    one, other = echoes[paired], echoes[earlier[paired]]
    if one @ other <= CORRELATION * (one @ one + other @ other) / 2:
        return None

    # The baseline smears the change over a beat, so it is placed against the quiet side's level.
    first, near, far, stop = t.searchsorted(t[cut] + beat * np.array([-BEATS, -0.6, 0.6, BEATS]))
    quiet = rest[first : max(near, first + 1)] if ratio > 1 else rest[min(far, stop - 1) : stop]
    level = np.median(quiet)
    cut = first + _variance_cut((rest[first:stop] - level) / limit, 1, stop - first)[0]
    lower, upper = np.quantile(rest[loud] - level, [0.1, 0.9])
    amount = (upper if upper > -lower else lower) * np.sign(ratio - 1)
    return Reshaping(int(cut), float(amount), float(np.sqrt(deviance)))


def _variance_cut(y: Floats, low: int, high: int) -> tuple[int, float, float]:
    """The likeliest place in ``[low, high)`` for y² to change, the gain, and after over before."""
    sums, cuts = (y * y + 1e-12).cumsum(), np.arange(float(low), high)
    earlier, left = sums[low - 1 : high - 1], y.size - cuts
    before, after = earlier / cuts, np.maximum((sums[-1] - earlier) / left, 1e-12)
    costs = cuts * np.log(before) + left * np.log(after)
    best = int(costs.argmin())
    gain = y.size * np.log(sums[-1] / y.size) - costs[best]
    return low + best, max(float(gain), 0.0), float(after[best] / before[best])
