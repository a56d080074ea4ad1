"""The automatic penalty: 3·ln n times the long-run variance of what the lines leave over."""

import math

import numpy as np

from detectors._breakouts.fast import choose, polished, rough_bounds
from detectors._breakouts.lines import LOSS, SLOPE, fit_line
from detectors._breakouts.spikes import SPIKE_SIGMAS, WIDEST, jitter, remove_spikes
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

PARAMETERS = 3.0
"""A break adds a place, a level and a slope. Schwarz's criterion charges ln n for each."""

MAX_CORRELATION = 0.9
STEPS = 20


@kernel
def residual_noise(t: Floats, y: Floats, bounds: Integers) -> tuple[float, float]:
    """The variance of the residuals, and their correlation from one sample to the next."""
    segments = bounds.size - 1
    loss = moves = 0.0
    for k in range(segments):
        fit = fit_line(t, y, bounds[k], bounds[k + 1])
        loss += fit[LOSS]
        for i in range(np.uint64(bounds[k]), np.uint64(bounds[k + 1] - 1)):
            after = i + np.uint64(1)
            moves += (y[after] - y[i] - fit[SLOPE] * (t[after] - t[i])) ** 2
    variance = loss / max(y.size - 3 * segments + 1, 1)
    if variance == 0:
        return 0.0, 0.0
    return variance, max(1.0 - moves / (y.size - segments) / (2.0 * variance), 0.0)


def calibrate(
    t: Floats, y: Floats, size: int, duration: float, rounding: float, horizon: int
) -> tuple[float, Integers]:
    """Remove the spikes from ``y``, and return the penalty with the fast method's bounds."""
    n = y.size
    sigma, finest = jitter(t, y, rounding)
    sigma = max(sigma, rounding)
    shortest = max(size, int(duration / (t[-1] - t[0]) * (n - 1)) + 1)
    spikes = remove_spikes(t, y, min(max(shortest - 1, 2), WIDEST), sigma)
    charge = PARAMETERS * math.log(horizon)
    spiking = spikes / n * max(SPIKE_SIGMAS * sigma, finest) ** 2
    floor = max(charge * max(finest**2 / 12, sigma**2 / 2), n * rounding**2)
    penalty = max(charge * sigma**2, floor)
    bounds = rough_bounds(t, y, size, duration, penalty)
    for _ in range(STEPS):
        variance, correlation = residual_noise(t, y, bounds)
        correlation = min(correlation, MAX_CORRELATION)
        noise = variance * (1 + correlation) / (1 - correlation) + spiking
        penalty = max(charge * noise, floor)
        if bounds.size == 2:
            break
        count = bounds.size
        bounds = choose(t, y, size, duration, penalty, bounds)
        if bounds.size == count:
            bounds = polished(t, y, size, duration, penalty, bounds)
            if bounds.size >= count:
                break
    return penalty, bounds
