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


def generalised_loss(t, y, covariance, sloped):
    """The least rᵀ·covariance⁻¹·r over the residuals r of flat, or of any, lines."""
    design = np.column_stack([np.ones(len(t)), t - t[0]])[:, : 1 + sloped]
    root = np.linalg.cholesky(covariance)
    design, target = np.linalg.solve(root, design), np.linalg.solve(root, y - y[0])
    return float(((target - design @ np.linalg.lstsq(design, target)[0]) ** 2).sum())


def ar_covariance(rho, variances):
    """Of AR(1) noise with these innovation variances, stationary at its first sample."""
    lags = np.subtract.outer(np.arange(len(variances)), np.arange(len(variances)))
    response = np.tril(rho ** np.abs(lags))
    return response * np.r_[variances[0] / (1 - rho**2), variances[1:]] @ response.T


def segment_cost(series, noise, slope_charge, start, stop):
    """Over the columns, the deviance of the flat line or that of the sloped one with its charge."""
    total, t = 0.0, series.t[start:stop]
    for y, weights, rho, variance in zip(series.y, series.weights, *noise, strict=True):
        covariance = ar_covariance(rho, variance / weights[start:stop])
        flat, sloped = (generalised_loss(t, y[start:stop], covariance, s) for s in (False, True))
        total += min(flat, sloped + slope_charge)
    return total


def criterion(series, noise, terms, bounds):
    costs = (segment_cost(series, noise, terms.slope_charge, *pair) for pair in pairwise(bounds))
    return sum(costs) + terms.charge * (len(bounds) - 2)


def best_bounds(series, noise, terms, known):
    """The bounds, ``known`` among them, that minimise ``criterion``. No pruning."""
    bounds = [0]
    for first, last in pairwise([0, *known, len(series.t)]):
        best = {first: (0.0, [])}
        for stop in range(first + 1, last + 1):
            options = [
                (cost + segment_cost(series, noise, terms.slope_charge, start, stop), stops)
                for start, (cost, stops) in best.items()
                if (start, stop) == (first, last)
                or allowed(start, stop, terms.size, series.t, terms.duration)
            ]
            if options:
                cost, stops = min(options)
                best[stop] = (cost + terms.charge, [*stops, stop])
        bounds += best[last][1]
    return bounds


def wander_covariance(order, memory, strength, size):
    """Of unit white noise plus a stationary AR(1), or AR(2) with a double root."""
    rho, lags = np.exp(-np.exp(-memory)), np.arange(4000)
    response = rho**lags * (lags + 1) ** (order - 1)
    products = np.array([response[lag:] @ response[: lags.size - lag] for lag in range(size)])
    apart = np.abs(np.subtract.outer(np.arange(size), np.arange(size)))
    return np.eye(size) + np.exp(strength * order) * products[apart]
