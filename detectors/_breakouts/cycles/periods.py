"""Finding a series' period by itself."""

from itertools import pairwise

import numpy as np

from detectors._breakouts.cycles.profiles import LEAST_CYCLES, Cycle
from detectors._inputs import Floats, Integers

FALSE_ALARMS = 1e-5
"""About the share of series with no cycle in which a line of the spectrum stands out."""

HARMONICS = 8
"""The strongest line may be up to this multiple of the cycle's frequency, as a day is of a week."""


def find_period(t: Floats, y: Floats) -> float:
    """The period in the unit of ``t``, or 0 if there is none. O(n log n).

    A cycle shows as lines that stand out from the spectrum around them. Its period is the shortest
    that has the strongest line as a harmonic, and as many of the others as any has.
    """
    if y.size < 8 * LEAST_CYCLES:
        return 0.0
    step = max(float(np.median(np.diff(t))), (t[-1] - t[0]) / (4 * t.size))
    grid = t[0] + step * np.arange(round((t[-1] - t[0]) / step) + 1)
    low, high = np.quantile(y, [0.005, 0.995], method="nearest")
    even = np.interp(grid, t, (y.clip(low, high) - low) / (high - low or 1.0))
    lines, power = _lines(even)
    # A peak at the lowest frequency that counts may stand for a line just below it.
    repeats = lines >= LEAST_CYCLES
    if not repeats.any():
        return 0.0
    strongest = lines[repeats][power[repeats].argmax()]
    shares = []
    for harmonic in range(1, min(HARMONICS, int(strongest / LEAST_CYCLES)) + 1):
        multiples = lines / (strongest / harmonic)
        off = np.abs(multiples - np.rint(multiples)) * strongest / harmonic
        shares.append(power[off < 0.25 + 0.1 * lines / strongest].sum())
    harmonic = 1 + int(np.argmax(np.array(shares) >= 0.99 * max(shares)))
    return step * _sharpened(even, even.size / strongest * harmonic, 0.25 / strongest)


def _lines(y: Floats) -> tuple[Floats, Floats]:
    """The lines of the spectrum, in cycles over the whole series, and their power."""
    ramp = np.linspace(-1, 1, y.size)
    rest = y - y.mean() - ramp * (ramp @ y) / (ramp @ ramp)
    power = np.abs(np.fft.rfft(rest * np.hanning(y.size))) ** 2 + 1e-300
    # The spectrum of AR(1) noise is divided out, so that what is left changes slowly.
    rho = min(max(rest[1:] @ rest[:-1] / (rest @ rest + 1e-300), 0.0), 0.9999)
    white = power * (1 + rho**2 - 2 * rho * np.cos(2 * np.pi * np.arange(power.size) / y.size))
    edges = [1]
    while edges[-1] < power.size:
        edges.append(edges[-1] + max(24, edges[-1] // 4))
    bands = [white[max(min(a, power.size - 24), 1) : b] for a, b in pairwise(edges)]
    middles = np.minimum(np.add(edges[:-1], edges[1:]) / 2, power.size)
    # Noise has exponential powers, whose median is ln 2 of their mean.
    floor = np.interp(np.arange(power.size), middles, list(map(np.median, bands))) / np.log(2)
    tall = white > 1.5 * np.log(power.size / FALSE_ALARMS) * floor
    peaks: Integers = 1 + np.flatnonzero(
        tall[1:-1] & (power[1:-1] > power[:-2]) & (power[1:-1] >= power[2:])
    )
    peaks = peaks[(peaks >= LEAST_CYCLES) & (power[peaks] > 1e-20 * y.size**2)]
    before, top, after = (np.log(power[peaks + side]) for side in (-1, 0, 1))
    return peaks + (before - after) / (2 * (before - 2 * top + after)), power[peaks]


def _sharpened(y: Floats, period: float, doubt: float) -> float:
    """The period, within a share ``doubt`` of this one, at which the series folds best.

    A whole number of samples wins if it does about as well.
    """
    t = np.arange(y.size, dtype=float)
    sums, half = np.concatenate([[0], y.cumsum()]), round(period)
    starts = (np.arange(y.size) - half // 2).clip(0, y.size - half)
    rest = y - (sums[starts + half] - sums[starts]) / half

    def unexplained(trial: float) -> float:
        slots = Cycle.of(t, trial).slots
        sizes = np.bincount(slots)
        explained = float((np.bincount(slots, rest) ** 2 / np.maximum(sizes, 1)).sum())
        return float(rest @ rest - explained) / max(y.size - int(np.count_nonzero(sizes)), 1)

    best = period
    for width in (doubt, doubt / 4, doubt / 16, doubt / 64):
        best = min([best * (1 + width * step / 4) for step in range(-4, 5)], key=unexplained)
    whole = float(round(best))
    return whole if unexplained(whole) <= (1 + 8 / y.size**0.5) * unexplained(best) else best
