"""How fast one series is sampled, how much it wavers at rest, and how large a rare move is."""

import math

import numpy as np
from numpy.typing import NDArray

from ssd_dagster._estimate.gaps import pace_of
from ssd_dagster._estimate.steps import Floats, Integers, median, quantiles
from ssd_dagster._kinds.scales import WINDOW, Scales, round_duration, round_up

RARE = 0.02
"""The share of windows that may hold an event."""
SETTLED = 0.02
"""The customary settling band, as a share of the span."""


def measure(blocks: Integers, times: Integers, values: Floats, readings: int = 0) -> Scales:
    """The scales of a series, from blocks of its consecutive samples, out of ``readings``."""
    values = np.clip(values, -1e150, 1e150)
    _, step, gap = pace_of(blocks, times)
    joined = (np.diff(blocks) == 0) & (np.diff(times) <= gap)
    length = min(WINDOW, max(values.size // 5, 2))
    windows = _windows(values, joined, length + 1)
    if length == WINDOW:
        # Noise, even a random walk's, is at most 1.4 times as wide in twice the samples. If it is
        # far wider, most windows hold a change of state: the states are shorter than a window.
        halves = _windows(values, joined, length // 2 + 1)
        if median(_wavering(windows)) > 2.5 * median(_wavering(halves)) + _rounding(values):
            length, windows = length // 2, halves
    window = round_duration(step * length)
    if (width := round(window / step) + 1) != length + 1:
        windows = _windows(values, joined, min(max(width, 2), 2 * WINDOW))
    # Even a short series may have five events: each shows in about four windows.
    share = min(max(RARE, 20 / len(windows) * values.size / max(readings, values.size)), 0.25)
    return Scales(values.size, step, gap, window, *_thresholds(windows, values, share))


def _rounding(values: Floats) -> float:
    return 1e-14 * median(np.abs(values[:: values.size // 100 + 1]))


def _windows(values: Floats, joined: NDArray[np.bool_], width: int) -> Floats:
    """Overlapping windows that span no gap; if gaps leave none, windows that do."""
    width = min(width, values.size)
    stretch = np.concatenate([[0], np.cumsum(~joined)])
    starts = np.arange(0, values.size - width + 1, max(width // 4, 1))
    whole = starts[stretch[starts] == stretch[starts + width - 1]]
    # Stored by column, which makes a range or a sum along each short row many times quicker.
    return values[(whole if whole.size else starts) + np.arange(width)[:, None]].T


def _wavering(windows: Floats) -> Floats:
    """Each window's range about its own line, so that a ramp or a counter is not noise."""
    rises = windows - windows[:, :1]
    places = np.arange(windows.shape[1]) - (windows.shape[1] - 1) / 2
    slopes = rises @ places / (places @ places)
    return np.asarray(np.ptp(rises.T - places[:, None] * slopes, axis=0))


def _thresholds(windows: Floats, values: Floats, share: float) -> tuple[float, float]:
    """The steady band, and the change of an event, which ``share`` of the windows may hold."""
    levels = np.unique(values)
    if levels.size == 1:  # Any move is news, but a threshold must be above zero.
        return 0.0, round_up(SETTLED * abs(levels[0]) or 0.5)
    ranges, resolution = np.ptp(windows, axis=1), float(np.diff(levels).min())
    band, widest = 0.0, math.inf
    if levels.size == 2:
        flickers = _flickers(values, *levels)
    else:
        band = _band(windows, values)
        if (working := _working(windows, ranges)) is not None:
            noise = _band(working, working.ravel())
            # The band stops short of zero, unless so little would be left that nothing is steady.
            lowest, level = quantiles(np.abs(working).ravel(), 0.01, 0.5)
            band, widest = max(band, noise), max(0.85 * lowest, min(0.6 * noise, 0.85 * level))
        returns = (ranges > 0) & (ranges < 1.5 * resolution) & (windows[:, 0] == windows[:, -1])
        flickers = bool(returns.mean() > 0.05)
    if flickers:  # A coarse sensor, between neighbouring levels.
        band = max(band, 1.05 * resolution)
    usual, rare = quantiles(ranges, 0.5, 1 - share)
    change = max(1.001 * rare, 2 * usual, 1.25 * band, resolution / 2)
    return round_up(min(band, widest)), round_up(change)


def _flickers(values: Floats, low: float, high: float) -> bool:
    """Whether a series' only two values are one level: close together, and one of them brief.

    Otherwise they are states, such as off and on, and changing between them is not steady.
    """
    runs = np.diff(np.flatnonzero(np.diff(values)))
    close = high - low <= max(0.25 * max(-low, high), 0.2)
    return close and runs.size >= 4 and min(median(runs[::2]), median(runs[1::2])) <= WINDOW


def _working(windows: Floats, ranges: Floats) -> Floats | None:
    """The windows in which a series is on, if it is otherwise off: quiet, and next to zero."""
    sizes = np.abs(windows)
    tops = sizes.max(axis=1)
    nothing = SETTLED * quantiles(tops, 0.99)[0]
    off = tops <= nothing
    if off.sum() < 4:
        return None
    on = sizes.min(axis=1) > nothing
    if on.sum() < 4 or median(ranges[off]) >= median(ranges[on]) / 5:
        return None
    return windows[on]


def _band(windows: Floats, values: Floats) -> float:
    low, high = quantiles(values, 0.01, 0.99)
    settled, wavering = SETTLED * (high - low), _wavering(windows)
    bends = np.abs(np.diff(windows, 2, axis=1)).sum(axis=1) / max(windows.shape[1] - 2, 1)
    band = min(settled, quantiles(wavering, 0.9)[0])
    # Noise often grows with the level: a machine at rest must not set the band for it at work.
    upper = windows.mean(axis=1) > (low + high) / 2
    for half in (upper, ~upper):
        if half.mean() >= 0.1:
            # White noise has a range of 3.7 σ in 20 samples, and twice that in some thousands.
            # Bends see only such noise, so that a series that wanders is not all called steady.
            noise = median(bends[half]) / math.sqrt(12 / math.pi)
            band = max(band, min(2 * median(wavering[half]), max(8 * noise, 5 * settled)))
    return band if band > _rounding(values) else 0.0
