"""How fast one series is sampled, how much it wavers at rest, and how large a rare move is."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

WINDOW = 20
"""Samples in which steadiness and sudden moves are judged."""
RARE = 0.01
"""The share of windows that may hold an event."""
SETTLED = 0.02
"""The customary settling band, as a share of the span."""

_SECOND = 1_000_000
_DURATIONS = [
    *(count * 10**power for power in range(6) for count in (1, 2, 3, 5)),
    *(count * unit * _SECOND for unit in (1, 60) for count in (1, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(count * 3600 * _SECOND for count in (1, 2, 3, 4, 6, 8, 12, 18)),
    *(
        count * 86_400 * _SECOND
        for count in (1, 2, 3, 5, 7, 10, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365)
    ),
    *(count * 365 * 86_400 * _SECOND for count in (2, 3, 5, 10, 20, 30, 50, 100)),
]


class Scales(NamedTuple):
    """Durations are in microseconds."""

    samples: int
    step: float
    gap: int
    """A longer silence is unusual for this series."""
    window: int
    band: float
    """The range that the series keeps within while nothing happens."""
    change: float
    """A rise or fall within ``window`` that is rare, and more than noise."""


def round_up(amount: float) -> float:
    """To two digits, the second 0 or 5 once the first is 3 or more."""
    if amount <= 0:
        return 0.0
    unit = 10.0 ** (math.floor(math.log10(amount)) - 1)
    digits = math.ceil(amount / unit - 1e-9)
    return float(f"{(digits if digits < 30 else -(-digits // 5) * 5) * unit:.2g}")


def round_duration(duration: float) -> int:
    """The first round duration that is not noticeably shorter."""
    return _DURATIONS[min(bisect_left(_DURATIONS, 0.95 * duration), len(_DURATIONS) - 1)]


def measure(blocks: NDArray[np.int64], times: NDArray[np.int64], values: Floats) -> Scales:
    """The scales of a series, from blocks of its consecutive samples."""
    values = np.clip(values, -1e150, 1e150)
    joined = np.diff(blocks) == 0
    steps = np.diff(times)[joined]
    step, slow = _quantiles(steps, 0.5, 0.95) if steps.size else (60.0 * _SECOND,) * 2
    gap = round_duration(max(5 * step, 3 * min(slow, 20 * step)))
    window = round_duration(step * min(WINDOW, max(values.size // 5, 2)))
    width = min(max(round(window / step) + 1, 2), 2 * WINDOW)
    joined &= np.diff(times) <= gap
    windows = _windows(values, joined, width)
    band, change = _thresholds(windows, values)
    return Scales(values.size, step, gap, window, band, change)


def _quantiles(numbers: NDArray[np.generic], *shares: float) -> tuple[float, ...]:
    ordered = np.sort(numbers)
    return tuple(float(ordered[round(share * (ordered.size - 1))]) for share in shares)


def _windows(values: Floats, joined: NDArray[np.bool_], width: int) -> Floats:
    """Overlapping windows that span no gap; if gaps leave none, windows that do."""
    width = min(width, values.size)
    stretch = np.concatenate([[0], np.cumsum(~joined)])
    starts = np.arange(0, values.size - width + 1, max(width // 4, 1))
    whole = starts[stretch[starts] == stretch[starts + width - 1]]
    return values[(whole if whole.size else starts)[:, None] + np.arange(width)]


def _thresholds(windows: Floats, values: Floats) -> tuple[float, float]:
    ranges = np.ptp(windows, axis=1)
    levels = np.unique(values)
    if levels.size == 1:  # Any move is news, but a threshold must be above zero.
        return 0.0, round_up(SETTLED * abs(levels[0]) or 0.5)
    resolution = float(np.diff(levels).min())
    band = _band(windows, ranges, values, resolution)
    # Even a short series may have a few events: each shows in about four windows.
    share = min(max(RARE, 12 / ranges.size), 0.25)
    usual, rare = _quantiles(ranges, 0.5, 1 - share)
    change = max(1.001 * rare, 2 * usual, 1.25 * band, resolution / 2)
    return round_up(band), round_up(change)


def _band(windows: Floats, ranges: Floats, values: Floats, resolution: float) -> float:
    centred = windows - windows.mean(axis=1, keepdims=True)
    places = np.arange(windows.shape[1]) - (windows.shape[1] - 1) / 2
    slopes = centred @ places / (places @ places)
    wavering = np.ptp(centred - slopes[:, None] * places, axis=1)
    (usual,), (busy,) = _quantiles(wavering, 0.5), _quantiles(wavering, 0.9)
    low, high = _quantiles(values, 0.01, 0.99)
    # White noise has a range of 3.7 σ in 20 samples, and of 7.5 σ in some thousands. Second
    # differences see only that noise, so a series that wanders is not all called steady.
    bends = np.abs(np.diff(windows, 2, axis=1)).mean(axis=1) if windows.shape[1] > 2 else wavering
    noise = _quantiles(bends, 0.5)[0] / math.sqrt(12 / math.pi)
    band = min(2 * usual, max(8 * noise, 5 * SETTLED * (high - low)))
    # Noise often grows with the level: a machine at rest must not set the band for it at work.
    band = max(band, min(SETTLED * (high - low), busy))
    if band < 1e-13 * max(abs(low), abs(high)):  # Rounding, on a counter or an exact ramp.
        band = 0.0
    returns = (ranges > 0) & (ranges < 1.5 * resolution) & (windows[:, 0] == windows[:, -1])
    if returns.mean() > 0.05 and np.ptp(values) > 1.5 * resolution:
        band = max(band, 1.05 * resolution)  # A coarse sensor flickers between two levels.
    if np.ptp(values) < 1.5 * resolution:  # Two levels are states, and changing is not steady.
        return 0.0
    return band
