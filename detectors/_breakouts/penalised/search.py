"""From a series and settings to its breaks: what the functions and the tracker share.

A method needs a penalty. Where the user gives none, ``calibrate`` derives one from the noise that
the automatic model leaves.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors._breakouts.fitting.dominant import SHORT, residuals
from detectors._breakouts.lines import centre, is_straight, typical_size
from detectors._breakouts.model import Breaks, find_breaks
from detectors._breakouts.penalised.exact import exact_bounds
from detectors._breakouts.penalised.fast import fast_bounds
from detectors._breakouts.penalised.published import published_bounds
from detectors._breakouts.preparing.readings import precision
from detectors._breakouts.preparing.spikes import jitter, remove_spikes
from detectors._inputs import Floats, Integers, Length, as_amount

EXHAUSTIVE = 1000
"""Up to this length the exact method takes under a millisecond, and "fast" uses it."""

METHODS: dict[str, Callable[[Floats, Floats, int, float, float], Integers]] = {
    "fast": fast_bounds,
    "exact": exact_bounds,
    "published": published_bounds,
}

PARAMETERS = 3.0
"""A break adds a place, a level and a slope. Schwarz's criterion charges ln n for each."""

MAX_CORRELATION = 0.9
"""Without a cap, no step in a wandering series would pay the penalty."""


@dataclass(frozen=True)
class Search:
    """Checked settings. Times and values come as writable arrays."""

    size: int
    duration: float
    penalty: float | None
    method: str

    @classmethod
    def checked(cls, min_size: Length, penalty: float | None, method: str) -> "Search":
        """Raise ``ValueError`` for a bad setting. A line takes at least two samples."""
        if not isinstance(method, str) or method not in METHODS:
            raise ValueError(f"method must be one of {', '.join(METHODS)}, not {method!r}")
        if penalty is not None:
            penalty = as_amount(penalty, "penalty")
        return cls(max(min_size.samples, 2), float(min_size.duration), penalty, method)

    @property
    def is_automatic(self) -> bool:
        return self.penalty is None and self.method == "fast"

    def described(self, t: Floats, y: Floats, bounds: Integers) -> Breaks:
        """What the automatic model says of breaks that were found in another way."""
        if bounds.size == 2:
            return Breaks.unbroken(y)
        # With no room for another segment, it only judges those that it is given.
        return find_breaks(t, y, t.size, horizon=t.size + 1, known=bounds[1:-1])

    def has_room(self, t: Floats) -> bool:
        """False if the series is too short for two segments."""
        return bool(t.size >= 2 * self.size and t[-1] - t[0] > 2 * self.duration)

    def bounds(self, t: Floats, y: Floats, whole: bool = True) -> Integers:
        """0, the breaks by a penalty, and n. Overwrites ``y``.

        It is not ``whole`` if it is a window of a longer series.
        """
        n = y.size
        if not self.has_room(t):
            return np.array([0, n])
        penalty, method = self.penalty, self.method
        if penalty is None:
            penalty = calibrate(t, y, self.size, self.duration)
            if not penalty:
                return np.array([0, n])
        elif is_straight(t, y, centre(y)):
            return np.array([0, n])
        if method == "fast" and whole and n <= EXHAUSTIVE:
            method = "exact"
        return METHODS[method](t, y, self.size, self.duration, penalty)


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
