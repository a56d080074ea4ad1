"""From a series and settings to fitted segments: what the functions and the tracker share."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from detectors._breakouts.exact import exact_bounds
from detectors._breakouts.fast import fast_bounds
from detectors._breakouts.lines import LOSS, fit_line
from detectors._breakouts.penalty import calibrate
from detectors._breakouts.published import published_bounds
from detectors._compile import kernel
from detectors._inputs import Floats, Integers, Length, as_amount

METHODS: dict[str, Callable[[Floats, Floats, int, float, float], Integers]] = {
    "fast": fast_bounds,
    "exact": exact_bounds,
    "published": published_bounds,
}

EXACT_UP_TO = 1000
"""Up to this many samples the exact method takes under a millisecond, so "fast" uses it."""

LARGEST = 1e100
"""Values are clipped to this size, so that a historian's marker of 1e308 can be squared."""


@kernel
def centred(t: Floats, x: Floats) -> tuple[Floats, float, bool]:
    """A copy of ``x`` nearer to 0, its rounding error, and whether it is straight to within that."""
    n = x.size
    y = np.empty(n)
    low, high = np.inf, -np.inf
    for i in range(n):
        y[i] = min(max(x[i], -LARGEST), LARGEST)
        low, high = min(low, y[i]), max(high, y[i])
    offset = min(max(low, 0.0), high)
    for i in range(n):
        y[i] -= offset
    rounding = 2.0**-50 * max(high, -low)
    return y, rounding, fit_line(t, y, n - n, n)[LOSS] <= n * rounding**2


@dataclass(frozen=True)
class Search:
    """Checked settings. Times and values come as writable arrays, and are left unchanged."""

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

    def bounds(self, t: Floats, x: Floats, horizon: int = 0) -> Integers:
        """0, the breaks, and n. ``horizon`` is the length of a series that ``x`` is a window of."""
        n = x.size
        if n < 2 * self.size or t[-1] - t[0] <= 2 * self.duration:
            return np.array([0, n])
        y, rounding, straight = centred(t, x)
        if straight:
            return np.array([0, n])
        penalty, method = self.penalty, self.method
        if penalty is None:
            penalty, bounds = calibrate(t, y, self.size, self.duration, rounding, horizon or n)
            if horizon and method == "fast":
                return bounds
        if method == "fast" and not horizon and n <= EXACT_UP_TO:
            method = "exact"
        return METHODS[method](t, y, self.size, self.duration, penalty)
