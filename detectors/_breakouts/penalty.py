"""The automatic penalty: 3·ln n times the long-run variance of what the lines leave over."""

import math

import numpy as np

from detectors._breakouts.fast import choose, polished, rough_bounds
from detectors._breakouts.lines import LOSS, SLOPE, centre, fit_line, typical_size
from detectors._breakouts.spikes import SPIKE_SIGMAS, WIDEST, jitter, quantum, remove_spikes
from detectors._compile import inline_kernel, kernel, summing_kernel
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
"""The most steps to the fixed point."""


@summing_kernel
def _moves(t: Floats, y: Floats, slope: float) -> float:
    """The summed squares of the residuals' changes."""
    total = 0.0
    for i in range(y.size - 1):
        total += ((y[i + 1] - y[i]) - slope * (t[i + 1] - t[i])) ** 2
    return total


@inline_kernel
def residual_noise(t: Floats, y: Floats, bounds: Integers, rounding: float) -> tuple[float, float]:
    """The variance of the residuals, and their correlation from one sample to the next."""
    segments = bounds.size - 1
    loss = moves = 0.0
    for k in range(segments):
        start, stop = bounds[k], bounds[k + 1]
        fit = fit_line(t, y, start, stop)
        loss += fit[LOSS]
        moves += _moves(t[start:stop], y[start:stop], fit[SLOPE])
    variance = loss / max(y.size - 3 * segments + 1, 1)
    if variance <= rounding**2:
        return 0.0, 0.0
    return variance, max(1.0 - moves / (y.size - segments) / (2.0 * variance), 0.0)


@inline_kernel
def _single_precision(x: Floats) -> bool:
    """Whether the values, which are not just whole numbers, all fit a 32-bit float."""
    fractions = False
    for i in range(x.size):
        if np.float32(x[i]) != x[i]:
            return False
        fractions |= np.floor(x[i]) != x[i]
    return fractions


@kernel
def _long_run(variance: float, correlation: float) -> float:
    """The variance of white noise that would disturb a long mean as much as AR(1) noise does."""
    correlation = min(correlation, MAX_CORRELATION)
    return variance * (1 + correlation) / (1 - correlation)


@inline_kernel
def _burst_variance(y: Floats, spikes: Floats) -> float:
    """The variance that ``spikes`` gave a series that mostly rests, and 0 for any other.

    A spike beyond the range of what lasts is a glitch, and counts as no more than that range.
    """
    resting, low, high = 0, y[0], y[0]
    for i in range(1, y.size):
        resting += y[i] == y[i - 1]
        low, high = min(low, y[i]), max(high, y[i])
    total = 0.0
    for height in spikes:
        total += min(height, high - low) ** 2
    return total / y.size if 2 * resting > y.size else 0.0


@kernel
def calibrate(
    t: Floats, y: Floats, size: int, duration: float, horizon: int
) -> tuple[float, Integers]:
    """The penalty, and the fast method's bounds. Centres ``y`` and removes its spikes. O(n).

    Noise and breaks are estimated in turn. Starting from the least that the noise can be,
    this stops at the first penalty that the residuals of its own segments bear out.
    ``horizon`` is 0, or the length of a series that ``y`` is a window of. The penalty is 0
    only for a straight series.
    """
    n = y.size
    sigma = jitter(t, y)
    spikes = remove_spikes(t, y, typical_size(t, size, duration), sigma)
    spiking = spikes.size / n * (SPIKE_SIGMAS * sigma) ** 2
    if spikes.size > WIDEST:
        # Flickers or bursts are all the noise that a resting series has, and some will last.
        spiking = max(spiking, _long_run(_burst_variance(y, spikes), MAX_CORRELATION))
    coarseness = 2.0**26 if _single_precision(y) else 1.0
    rounding = centre(y)
    bounds = np.empty(2, dtype=np.int64)
    bounds[0], bounds[1] = 0, n
    loss = fit_line(t, y, bounds[0], n)[LOSS]
    if loss <= n * (coarseness * rounding) ** 2:
        return 0.0, bounds

    # Rounding to a quantum is noise of variance quantum²/12.
    least = max(sigma**2, quantum(t, y, sigma, rounding) ** 2 / 12) + spiking
    charge = PARAMETERS * math.log(horizon if horizon else n)
    penalty = floor = max(charge * least, n * rounding**2)

    bounds = rough_bounds(t, y, size, duration, penalty)
    noise = correlation = 0.0
    for _ in range(STEPS):
        variance, correlation = residual_noise(t, y, bounds, rounding)
        noise = max(_long_run(variance, correlation), sigma**2) + spiking
        penalty = max(charge * noise, floor)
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
        bounds = fewer

    if not horizon and n <= SHORT:
        # Lines also fit a curve or a random walk, but they leave correlated residuals, or else
        # some of their breaks are marginal. Then all that one line leaves over is noise.
        firm = choose(t, y, size, duration, 2 * charge * noise, bounds).size == bounds.size
        if correlation > WHITE or not firm:
            penalty = max(penalty, charge * loss / (n - 2))
    return penalty, bounds
