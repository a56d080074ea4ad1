"""What changed at each break, by how much, and how plainly."""

import numpy as np

from detectors._breakouts.lines import COUNT, FIELDS, LEVEL, SLOPE, SPREAD, TIME, Fit, load
from detectors._breakouts.partition import Terms, tabulate
from detectors._breakouts.whitened import Noise, Series, cost, inner, merged, slope_gain
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

TURN = 0.6
"""The share of a charge that a turn may lose when its lines have to meet."""

TIE = 1e-3
"""Lines that cross this near a sample, in mean intervals, may have it on either side."""

SIDE = 3
"""How many moves on either side of a break give the local drift."""


@kernel
def sharpness(series: Series, bounds: Integers) -> Floats:
    """For each bound, its squared move over the mean square of the moves within segments.

    This is the evidence for a jump that holds whatever the noise does over longer spans.
    """
    t, y, w = series.t, series.y, series.weights
    result = np.zeros(bounds.size)
    for c in range(y.shape[0]):
        total = 2 * series.unseen[c] * t.size
        for k in range(bounds.size - 1):
            start, last = bounds[k], bounds[k + 1] - 1
            chord = (y[c, last] - y[c, start]) / (t[last] - t[start])
            for i in range(start, last):
                total += w[c, i + 1] * (y[c, i + 1] - y[c, i] - chord * (t[i + 1] - t[i])) ** 2
        for k in range(1, bounds.size - 1):
            i = bounds[k]
            first, last = max(i - 1 - SIDE, bounds[k - 1]), min(i + SIDE, bounds[k + 1] - 1)
            early = late = move = y[c, i] - y[c, i - 1]
            if first < i - 1:
                early -= (y[c, i - 1] - y[c, first]) * (t[i] - t[i - 1]) / (t[i - 1] - t[first])
            if last > i:
                late -= (y[c, last] - y[c, i]) * (t[i] - t[i - 1]) / (t[last] - t[i])
            if early * late > 0.0:
                size = min(move * move, early * early, late * late) * w[c, i]
                result[k] += size / total * max(t.size - 2 * bounds.size + 2, 1)
    return result


@kernel
def _height(fit: Fit, sloped: bool, rest: float, time: float) -> tuple[float, float]:
    """A whitened fit's line at ``time``, and the variance of that. ``rest`` is 1 - ρ."""
    run = rest * time - fit[TIME] if sloped and fit[SPREAD] > 0.0 else 0.0
    variance = 1.0 / fit[COUNT] + (run * run / fit[SPREAD] if run else 0.0)
    return (fit[LEVEL] + fit[SLOPE] * run) / rest, variance / (rest * rest)


@kernel
def _split(
    series: Series, noise: Noise, terms: Terms, edges: Integers, heads: Floats, tails: Floats
) -> float:
    """What the middle one of three ``edges`` gains. Leaves the fits in the tables."""
    d, gain = noise.rho.size, 0.0
    tabulate(series, noise.rho, edges, heads, tails)
    for c in range(d):
        precision, left = 1.0 / noise.variance[c], load(heads, c)
        gain += cost(merged(left, load(tails, d + c)), precision, terms.slope_charge)
        gain -= cost(left, precision, terms.slope_charge)
        gain -= cost(load(heads, d + c), precision, terms.slope_charge)
    return gain


@kernel
def _shift(
    series: Series, c: int, rho: float, left: Fit, before: bool, after: bool, i: int, stop: int
) -> float:
    """The step of column ``c`` at sample ``i``, between lines that slope or not.

    It weighs two estimates, whose errors share the old line's: the innovation at the break,
    and the distance to the line of the later samples.
    """
    t, y, w, rest = series.t, series.y, series.weights, 1.0 - rho
    old, doubt = _height(left, before, rest, t[i])
    lag = y[c, i - 1] - (old - left[SLOPE] * before * (t[i] - t[i - 1]))
    shift = y[c, i] - old - rho * lag
    if stop == i + 1:
        return shift
    new, spread = _height(inner(t, y, w, c, rho, i, stop), after, rest, t[i])
    share = (1.0 / w[c, i] - rho * rest * doubt) / (1.0 / w[c, i] + spread + rho * rho * doubt)
    return shift + share * (new - old - shift)


@kernel
def measure(
    series: Series, noise: Noise, terms: Terms, bounds: Integers
) -> tuple[Floats, Floats, Floats, Integers]:
    """Per break: each column's shift and change of slope, its gain, and its corner or else 0.

    A break is a turn if it fits about as well where its lines cross. Its corner is the sample
    there, which places a turn better than lines that need not meet.
    """
    t, d, count = series.t, noise.rho.size, bounds.size - 2
    heads, tails = np.empty((2 * d, FIELDS)), np.empty((2 * d, FIELDS))
    shifts, bends, gains = np.empty((count, d)), np.empty((count, d)), np.empty(count)
    corners, edges = np.empty(count, dtype=np.int64), np.empty(3, dtype=np.int64)
    for k in range(count):
        start, i, stop = edges[0], edges[1], edges[2] = bounds[k], bounds[k + 1], bounds[k + 2]
        gains[k] = _split(series, noise, terms, edges, heads, tails)
        lead = angles = 0.0
        for c in range(d):
            left, right = load(heads, c), load(heads, d + c)
            limit = terms.slope_charge * noise.variance[c]
            before, after = slope_gain(left) > limit, slope_gain(right) > limit
            shifts[k, c] = _shift(series, c, noise.rho[c], left, before, after, i, stop)
            bends[k, c] = right[SLOPE] * after - left[SLOPE] * before
            weight = series.weights[c, i] * bends[k, c] / noise.variance[c]
            lead, angles = lead + weight * shifts[k, c], angles + weight * bends[k, c]
        corners[k] = 0
        if not angles:
            continue
        crossing, corner = t[i] - lead / angles, i
        while corner > start and t[corner - 1] > crossing + TIE:
            corner -= 1
        while corner < stop and t[corner] < crossing - TIE:
            corner += 1
        apart = 0.0  # Columns whose lines cross elsewhere.
        for c in range(d):
            gap = shifts[k, c] - bends[k, c] * lead / angles
            apart += gap * gap * series.weights[c, i] / noise.variance[c]
        if start < corner < stop and apart < terms.charge:
            edges[1] = corner
            if gains[k] - _split(series, noise, terms, edges, heads, tails) < TURN * terms.charge:
                corners[k] = corner
    return shifts, bends, gains, corners
