"""One penalty in squared units that stands in for the automatic model."""

import math

import numpy as np

from detectors._breakouts.fitting.dominant import SHORT, residuals
from detectors._breakouts.lines import centre, is_straight, typical_size
from detectors._breakouts.model import find_breaks
from detectors._breakouts.preparing.readings import precision
from detectors._breakouts.preparing.spikes import jitter, remove_spikes
from detectors._inputs import Floats

PARAMETERS = 3.0
"""A break adds a place, a level and a slope. Schwarz's criterion charges ln n for each."""

MAX_CORRELATION = 0.9
"""Without a cap, no step in a wandering series would pay the penalty."""


def calibrate(t: Floats, y: Floats, size: int, duration: float) -> float:
    """3·ln n times the long-run variance about the model's segments; 0 for a straight series.

    Centres ``y`` and sets its spikes aside. O(n).
    """
    n = y.size
    found = find_breaks(t, y, size, duration)
    remove_spikes(t, y, typical_size(t, size, duration), np.full(n, jitter(t, y)), np.empty(n))
    rounding = precision(y)[1] * max(y.max(), -y.min())
    centre(y)
    if is_straight(t, y, rounding):
        return 0.0
    left = residuals(t, y, found.bounds)
    squares = float(left @ left)
    rho = min(max(float(left[1:] @ left[:-1]) / squares, 0.0), MAX_CORRELATION) if squares else 0.0
    variance = squares / max(n - 3 * found.bounds.size + 4, 1) * (1 + rho) / (1 - rho)
    if n <= SHORT and found.bounds.size > 2:
        variance = min(variance, float(residuals(t, y, np.array([0, n])).var()))
    return PARAMETERS * math.log(n) * max(variance, found.sigma.item() ** 2)
