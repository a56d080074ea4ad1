"""Breakouts by their definitions. With ``times``, ``duration`` is a second minimum length."""

from itertools import pairwise

import numpy as np


def line(x, start, stop, times=None):
    """Slope, first value, last value and summed squared residuals of the least-squares line."""
    t = np.arange(start, stop) if times is None else times[start:stop]
    t = np.asarray(t, dtype=np.longdouble)
    y = np.asarray(x[start:stop], dtype=np.longdouble)
    base = y[0]
    t, y = t - t[0], y - base
    t, level = t - t.mean(), y.mean()
    slope = (t @ (y - level)) / (t @ t) if t.size > 1 else 0.0
    fitted = level + slope * t
    ends = base + fitted[[0, -1]]
    return float(slope), float(ends[0]), float(ends[1]), float(((y - fitted) ** 2).sum())


def loss(x, start, stop, times=None):
    return line(x, start, stop, times)[3]


def allowed(start, stop, min_size, times=None, duration=0):
    lasts = times is None or times[stop - 1] - times[start] >= duration
    return stop - start >= min_size and lasts


def objective(x, breaks, penalty, times=None):
    bounds = [0, *breaks, len(x)]
    return sum(loss(x, *pair, times) for pair in pairwise(bounds)) + penalty * len(breaks)


def best_breaks(x, min_size, penalty, times=None, duration=0):
    """The breaks that minimise ``objective``, by dynamic programming with no pruning."""
    best = {0: (0.0, [])}
    for stop in range(1, len(x) + 1):
        options = [
            (cost + loss(x, start, stop, times) + penalty, [*starts, start])
            for start, (cost, starts) in best.items()
            if allowed(start, stop, min_size, times, duration)
        ]
        if options:
            best[stop] = min(options)
    return best.get(len(x), (0.0, []))[1][1:]


def published_breaks(x, min_size, beta, times=None, duration=0):
    """The article's recurrence, with every line fitted afresh."""
    best = {}
    for stop in range(len(x) + 1):
        best[stop] = (0.0, [])
        for cut in range(1, stop):
            if all(allowed(*part, min_size, times, duration) for part in ((0, cut), (cut, stop))):
                score, breaks = best[cut]
                start = breaks[-1] if breaks else 0
                left = loss(x, start, cut, times) if breaks else 0.0
                gain = loss(x, start, stop, times) - left - loss(x, cut, stop, times)
                balance = (cut - start) * (stop - cut) / (stop - start) ** 2
                score += gain * balance - len(breaks) * beta
                if score > best[stop][0]:
                    best[stop] = (score, [*breaks, cut])
    return best[len(x)][1]


def trend_rows(x, breaks, times):
    """The tracker's rows for these breaks."""
    rows, slope_before, value_before = [], np.nan, np.nan
    for start, stop in pairwise([0, *breaks, len(x)]):
        slope, first, last, squares = line(x, start, stop, times)
        rmse = np.sqrt(squares / (stop - start))
        place = [times[start], times[stop - 1], stop - start]
        rows.append([*place, slope, first, last, rmse, slope_before, first - value_before])
        if stop < len(x):
            slope_before, value_before = slope, last + slope * (times[stop] - times[stop - 1])
    return np.array(rows)
