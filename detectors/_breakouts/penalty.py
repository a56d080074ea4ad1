"""The automatic penalty: 3·ln n times the long-run variance of what the lines leave over."""

import math
import sys

import numpy as np

from detectors._breakouts.fast import choose, polished, rough_bounds
from detectors._breakouts.lines import LOSS, SLOPE, centred, fit_line, summing_kernel
from detectors._breakouts.spikes import SPIKE_SIGMAS, WIDEST, jitter, quantum, remove_spikes
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

PARAMETERS = 3.0
"""A break adds a place, a level and a slope. Schwarz's criterion charges ln n for each."""

MAX_CORRELATION = 0.9
"""Without a cap, a wandering series would explain every break away as noise."""

SHORT = 1000
"""Up to this length a series may be too short to show how far its noise wanders."""

WHITE = 0.3
"""The most correlation left by lines that explain a series."""

CROWD, CLEAR = 15, 8.0
"""A crowd is that many breaks, on average no more samples apart than that. A clear break pays
the penalty that many times over."""

STEPS = 20
"""The most steps to the fixed point. Five are usual."""


@summing_kernel
def _moves(t: Floats, y: Floats, slope: float) -> float:
    """The summed squares of the residuals' changes."""
    total = 0.0
    for i in range(y.size - 1):
        total += ((y[i + 1] - y[i]) - slope * (t[i + 1] - t[i])) ** 2
    return total


@kernel
def residual_noise(t: Floats, y: Floats, bounds: Integers) -> tuple[float, float]:
    """The variance of the residuals, and their correlation from one sample to the next."""
    segments = bounds.size - 1
    loss = moves = 0.0
    for k in range(segments):
        start, stop = bounds[k], bounds[k + 1]
        fit = fit_line(t, y, start, stop)
        loss += fit[LOSS]
        moves += _moves(t[start:stop], y[start:stop], fit[SLOPE])
    variance = loss / max(y.size - 3 * segments + 1, 1)
    if variance == 0:
        return 0.0, 0.0
    return variance, max(1.0 - moves / (y.size - segments) / (2.0 * variance), 0.0)


@kernel
def _single_precision(x: Floats) -> bool:
    """Whether the values, which are not just whole numbers, all fit a 32-bit float."""
    fractions = False
    for i in range(x.size):
        if np.float32(x[i]) != x[i]:
            return False
        fractions |= np.floor(x[i]) != x[i]
    return fractions


def _long_run(variance: float, correlation: float) -> float:
    """The variance of white noise that would disturb a long mean as much as AR(1) noise does."""
    correlation = min(correlation, MAX_CORRELATION)
    return variance * (1 + correlation) / (1 - correlation)


def calibrate(
    t: Floats, x: Floats, size: int, duration: float, horizon: int
) -> tuple[Floats, float, Integers]:
    """``x`` centred and without spikes, its penalty, and the fast method's bounds. O(n).

    Noise and breaks are estimated in turn. Starting from the least that the noise can be,
    this stops at the first penalty that the residuals of its own segments bear out.
    ``horizon`` is 0, or the length of a series that ``x`` is a window of.
    """
    n = x.size
    sigma = jitter(t, x)
    shortest = max(size, int(duration / (t[-1] - t[0]) * (n - 1)) + 1)
    clean = x.copy()
    spikes = remove_spikes(t, clean, min(max(shortest - 1, 2), WIDEST), sigma)
    y, rounding = centred(clean)
    step = quantum(t, y, sigma, rounding)
    charge = PARAMETERS * math.log(horizon or n)
    loss = fit_line(t, y, 0, n)[LOSS]
    straight = n * (rounding * 2.0**26 if _single_precision(clean) else rounding) ** 2
    if loss <= straight:
        return y, max(2 * straight, sys.float_info.min), np.array([0, n])
    spiking = spikes / n * (SPIKE_SIGMAS * sigma) ** 2
    if spikes > WIDEST and 2 * np.count_nonzero(y[1:] == y[:-1]) > n:
        # Where a series rests between flickers or bursts, they are its noise, and by chance
        # some will last. One larger than all that lasts is a glitch, and counts as less.
        bursts = np.minimum(np.abs(x - clean), np.ptp(y))
        spiking = max(spiking, _long_run(float(np.mean(bursts**2)), 1.0))
    # Rounding to a step is noise of variance step²/12.
    penalty = floor = max(charge * (max(sigma**2, step**2 / 12) + spiking), n * rounding**2)
    bounds = rough_bounds(t, y, size, duration, penalty)
    for _ in range(STEPS):
        variance, correlation = residual_noise(t, y, bounds)
        penalty = max(charge * (_long_run(variance, correlation) + spiking), floor)
        count = bounds.size
        if count == 2:
            break
        bounds = choose(t, y, size, duration, penalty, bounds)
        if bounds.size == count:
            bounds = polished(t, y, size, duration, penalty, bounds)
        if bounds.size < count:
            continue
        if count <= CROWD or n > CROWD * count:
            break
        # A crowd of breaks, most not far above the penalty, traces an oscillation: go past it.
        fewer = choose(t, y, size, duration, CLEAR * penalty, bounds)
        if 2 * fewer.size > count:
            break
        bounds = polished(t, y, size, duration, CLEAR * penalty, fewer)
    if not horizon and n <= SHORT:
        # Lines also fit a curve or a random walk, but they leave correlated residuals, or else
        # some of their breaks are marginal. Then all that one line leaves over is noise.
        firm = choose(t, y, size, duration, 2 * penalty, bounds).size == bounds.size
        if correlation > WHITE or not firm:
            penalty = max(penalty, charge * loss / (n - 2))
    return y, penalty, bounds
