"""The steady-state definitions, written to be read rather than to be quick.

Segments are lists of ``[start, stop)``. A length is a ``Length``, or else a number: of samples
without ``times``, and a duration with them. Lines are fitted against ``times`` if there are any.
"""

import itertools
import math

import numpy as np

from detectors._inputs import Length


def as_length(length, times):
    if isinstance(length, Length):
        return length
    return Length(length, 0) if times is None else Length(0, length)


def long_enough(first, last, length, times):
    samples, duration = as_length(length, times)
    lasted = 0 if times is None else times[last] - times[first]
    return last - first + 1 >= samples and lasted >= duration


def greedy(size, is_long, is_good):
    """Take the first shortest window that is good, extend it while it stays so, and go on."""
    found, start = [], 0
    while start < size:
        last = next((last for last in range(start, size) if is_long(start, last)), None)
        if last is None:
            break
        if not is_good(start, last):
            start += 1
            continue
        while last + 1 < size and is_good(start, last + 1):
            last += 1
        found.append([start, last + 1])
        start = last + 1
    return found


def runs(steady, min_length, times=None):
    found, start = [], 0
    for verdict, group in itertools.groupby(steady):
        stop = start + len(list(group))
        if verdict and long_enough(start, stop - 1, min_length, times):
            found.append([start, stop])
        start = stop
    return found


def steady_windows(x, min_length, max_range, times=None):
    x, found = np.asarray(x, float), []
    for last in range(len(x)):
        first = min(first for first in range(last + 1) if np.ptp(x[first : last + 1]) <= max_range)
        if long_enough(first, last, min_length, times):
            found.append([first, last + 1])
    return found


def steady_segments(x, min_length, max_range, times=None):
    x = np.asarray(x, float)
    return greedy(
        len(x),
        lambda first, last: long_enough(first, last, min_length, times),
        lambda first, last: np.ptp(x[first : last + 1]) <= max_range,
    )


def line(x, first, last, times=None):
    """Slope, value at the first sample, squared residuals, and Σ(t - t̄)²."""
    t = np.arange(last - first + 1.0) if times is None else times[first : last + 1] - times[first]
    y = np.asarray(x[first : last + 1], float) - x[first]
    dt, dy = t - t.mean(), y - y.mean()
    spread = (dt * dt).sum()
    slope = (dt * dy).sum() / spread
    return slope, x[first] + y.mean() - slope * t.mean(), ((dy - slope * dt) ** 2).sum(), spread


def ramp_segments(x, min_length, max_residual, times=None):
    def is_good(first, last):
        rmse = math.sqrt(line(x, first, last, times)[2] / (last - first + 1))
        return rmse <= max_residual * (1 + 1e-10) + 1e-13 * np.ptp(x[first : last + 1])

    def is_long(first, last):
        return last > first and long_enough(first, last, min_length, times)

    return greedy(len(x), is_long, is_good)


def weighted_variance(x, alpha, beta=None):
    x, means, variances = np.asarray(x, float), [], []
    for last in range(len(x)):
        ages, past = np.arange(last, -1, -1), x[: last + 1] - x[last]
        mean = np.average(past, weights=alpha**ages)
        means.append(x[last] + mean)
        variances.append(np.average((past - mean) ** 2, weights=(beta or alpha) ** ages))
    return np.array(means), np.array(variances)


def variance_segments(x, min_length, eps, alpha, beta=None, warmup=None, times=None):
    if warmup is None:
        warmup = next(k for k in itertools.count() if max(alpha, beta or alpha) ** k <= 0.05)
    steady = weighted_variance(x, alpha, beta)[1] < eps
    steady[:warmup] = False
    return runs(steady, min_length, times)


def r_statistic(x, lambdas=(0.2, 0.1, 0.1)):
    one, two, three = lambdas
    stuck = next(k for k in itertools.count() if (1 - min(lambdas)) ** k <= 0.01)
    x, ratios = np.asarray(x, float) - (x[0] if len(x) else 0), []
    for index, value in enumerate(x):
        if np.ptp(x[max(index - stuck, 0) : index + 1]) == 0:
            filtered, deviation, noise = value, 0.0, 0.0
            ratios.append(0.0)
            continue
        deviation = two * (value - filtered) ** 2 + (1 - two) * deviation
        filtered = one * value + (1 - one) * filtered
        noise = three * (value - x[index - 1]) ** 2 + (1 - three) * noise
        ratios.append((2 - one) * deviation / noise)
    return np.array(ratios)


def r_statistic_segments(
    x, min_length, transient_above=2.5, steady_below=0.9, lambdas=(0.2, 0.1, 0.1), times=None
):
    steady = []
    for ratio in r_statistic(x, lambdas):
        steady.append(ratio < steady_below or (ratio <= transient_above and steady[-1]))
    return runs(steady, min_length, times)


def centred_window(centre, size, window, times):
    """The first and last index, or None if the window does not fit."""
    samples, duration = as_length(window, times)
    samples = max(samples, 3)
    before, after = Length(samples // 2 + 1, duration / 2), Length((samples + 1) // 2, duration / 2)
    first = next((i for i in range(centre, -1, -1) if long_enough(i, centre, before, times)), None)
    last = next((i for i in range(centre, size) if long_enough(centre, i, after, times)), None)
    return None if first is None or last is None else (first, last)


def slope_test(x, window, times=None):
    """Slope, t-value and degrees of freedom for each sample."""
    results = np.full((len(x), 3), np.nan)
    for centre in range(len(x)):
        if bounds := centred_window(centre, len(x), window, times):
            slope, _, residuals, spread = line(x, *bounds, times)
            degrees = bounds[1] - bounds[0] - 1
            with np.errstate(divide="ignore"):
                t_value = slope / np.sqrt(residuals / degrees / spread) if slope else 0.0
            results[centre] = slope, t_value, degrees
    return results.T


def p_value(t_value, degrees):
    """Student's two-sided tail, by the finite series for whole degrees of freedom."""
    angle = math.atan(abs(t_value) / math.sqrt(degrees))
    odd = degrees % 2
    total, term = 0.0, math.sin(angle) * math.cos(angle) ** odd
    for power in range(odd, degrees - 1, 2):
        total += term
        term *= math.cos(angle) ** 2 * (power + 1) / (power + 2)
    return 1 - ((angle + total) * 2 / math.pi if odd else total)


def slope_test_segments(x, min_length, window, significance=0.001, times=None):
    _, t_values, degrees = slope_test(x, window, times)
    steady = [
        free > 0 and p_value(t_value, int(free)) >= significance
        for t_value, free in zip(t_values, degrees, strict=True)
    ]
    return runs(steady, min_length, times)


def joint_segments(segments, min_length, times):
    """``(start time, end time, each member's [start, stop))`` for each joint segment."""
    samples, duration = as_length(min_length, times)
    spans = [(-math.inf, math.inf)]
    for own, clock in zip(segments, times, strict=True):
        spans = [(max(a, clock[i]), min(b, clock[j - 1])) for a, b in spans for i, j in own]
        spans = [(a, b) for a, b in spans if a <= b]
    found = []
    for start, end in spans:
        inside = [np.flatnonzero((start <= clock) & (clock <= end)) for clock in times]
        if end - start >= duration and min(map(len, inside)) >= max(samples, 1):
            found.append((start, end, [[int(at[0]), int(at[-1]) + 1] for at in inside]))
    return found


def steady_rows(x, times, segments):
    """Start time, end time, samples, mean, min, max and std of each segment."""
    rows = []
    for start, stop in segments:
        part = np.asarray(x[start:stop], float)
        std = (part - part[0]).std(ddof=1) if len(part) > 1 else 0.0
        rows.append(
            [times[start], times[stop - 1], len(part), part.mean(), min(part), max(part), std]
        )
    return np.array(rows, float).reshape(-1, 7)


def ramp_rows(x, times, segments):
    """Start time, end time, samples, slope, start value, end value and rmse of each ramp."""
    rows = []
    for start, stop in segments:
        slope, value, residuals, _ = line(x, start, stop - 1, times)
        first, last, count = times[start], times[stop - 1], stop - start
        end_value = value + slope * (last - first)
        rows.append([first, last, count, slope, value, end_value, math.sqrt(residuals / count)])
    return np.array(rows, float).reshape(-1, 7)
