"""The few breaks that give a short, wandering series its shape.

In a short series a slow swing of the noise cannot be told from a change of trend, and a reader
takes it for one. Unless AR(1) noise demonstrably explains such a series, all that one line leaves
over counts as white noise, and the breaks are those that stand out even so.
"""

import math

import numpy as np

from detectors._breakouts.fitting.criterion import Criterion, Explanation
from detectors._breakouts.fitting.partition import RIVALS, Terms, choose, mark_cuts
from detectors._breakouts.fitting.whitened import Noise, Series
from detectors._inputs import Floats, Integers

SHORT = 1000
"""The most samples in a short series."""

TESTABLE = 100
"""The fewest samples from which AR(1) noise can be told from other wandering, and twice as
many if its ρ is above ``ROAMING``."""

CORRELATED, ROAMING = 0.4, 0.85
"""The ρ from which noise wanders visibly, and from which it seldom returns to its line."""

LAGS, REJECT = 12, 36.0
"""Box and Pierce's test sums over that many lags. White noise exceeds that sum once in 3,000."""

KURTOSIS = 6.0
"""Twice that of normal innovations."""

FEW = 8
"""More breaks than this are a pattern, not a shape."""

CANDIDATES = 500
"""About how many evenly spaced breaks the search starts from."""


def residuals(t: Floats, y: Floats, bounds: Integers) -> Floats:
    """What least-squares lines between ``bounds`` leave of one column."""
    starts, sizes = bounds[:-1], np.diff(bounds)
    u, r = t - np.repeat(t[starts], sizes), y - np.repeat(y[starts], sizes)
    u -= np.repeat(np.add.reduceat(u, starts) / sizes, sizes)
    r -= np.repeat(np.add.reduceat(r, starts) / sizes, sizes)
    spread = np.maximum(np.add.reduceat(u * u, starts), np.finfo(float).tiny)
    return r - u * np.repeat(np.add.reduceat(u * r, starts) / spread, sizes)


def _portmanteau(x: Floats) -> float:
    """n times the summed squares of the first autocorrelations."""
    x = x - x.mean()
    sums = np.correlate(np.concatenate([x, np.zeros(LAGS)]), x)
    return float(x.size * ((sums[1:] / sums[0]) ** 2).sum()) if sums[0] else 0.0


def is_unexplained(series: Series, lines: Explanation) -> bool:
    """Whether the noise about ``lines`` is not demonstrably AR(1) noise.

    Its innovations would have to be about normal and uncorrelated, and so have their sizes.
    """
    if lines.bounds.size > series.t.size:  # Each sample is a segment, as when all steps are gaps.
        return False
    if series.t.size < TESTABLE * (2 if lines.noise.rho.max() > ROAMING else 1):
        return True
    for y, rho in zip(series.y, lines.noise.rho, strict=True):
        left = residuals(series.t, y, lines.bounds)
        innovations = np.delete(left[1:] - rho * left[:-1], lines.bounds[1:-1] - 1)
        if max(_portmanteau(innovations), _portmanteau(np.abs(innovations))) > REJECT:
            return True
        if (innovations**4).mean() > KURTOSIS * (innovations**2).mean() ** 2:
            return True
    return False


def dominant(series: Series, criterion: Criterion) -> tuple[Integers, Series, Noise, Terms]:
    """The bounds that each gain 3·ln n times the variance about one line, and on what terms."""
    (d, n), fixed = series.y.shape, criterion.fixed
    known = fixed.nonzero()[0]
    squares = [np.square(residuals(series.t, y, known)).sum() for y in series.y]
    floor = 1 / series.weights.max(axis=1) * series.unseen
    noise = Noise(np.zeros(d), np.maximum(np.array(squares) / (n - 2), floor))
    series = series._replace(weights=np.ones((d, n)))
    charge = 3 * math.log(n) + 4 * (d - 1)
    while True:
        terms = Terms(criterion.size, criterion.duration, charge, 0.0)
        marks = fixed.copy()
        marks[:: n // CANDIDATES + 1] = True
        bounds = choose(series, noise, terms, marks.nonzero()[0], fixed, n)
        for _ in range(2):
            marks[:] = False
            marks[bounds] = True
            mark_cuts(series, noise, terms, bounds, bounds[:1], fixed, marks)
            bounds = choose(series, noise, terms, marks.nonzero()[0], fixed, RIVALS)
        if bounds.size - criterion.given <= FEW:
            return bounds, series, noise, terms
        charge *= 2
