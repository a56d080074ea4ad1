"""What changed at each break, by how much, and how plainly."""

import math

import numpy as np

from detectors._breakouts.fitting.criterion import Criterion
from detectors._breakouts.fitting.partition import Mask, Terms, tabulate
from detectors._breakouts.fitting.whitened import Noise, Series, cost, inner, merged, slope_gain
from detectors._breakouts.lines import COUNT, FIELDS, SLOPE, SPREAD, TIME, Fit, load, long_enough
from detectors._breakouts.lines import LEVEL as MEAN
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

KINDS = ("level", "trend", "noise")
LEVEL, TREND, NOISE = range(3)

PLAIN = 100.0
"""The sharpness of a jump that no reader would miss: ten times the usual move."""

NO_CEILINGS = np.empty(0)

TURN = 0.6
"""The share of a charge that a turn may lose when its lines have to meet."""

TIE = 1e-3
"""Lines that cross this near a sample, in mean intervals, may have it on either side."""

SIDE = 3
"""How many moves on either side of a break give the local drift."""


@kernel
def _sharpness(series: Series, bounds: Integers) -> Floats:
    """For each bound, its squared move over the mean square of the moves within segments.

    This is the evidence for a jump that holds whatever the noise does over longer spans.
    """
    t, y, w = series.t, series.y, series.weights
    result = np.empty(bounds.size)
    for k in range(bounds.size):
        result[k] = 0.0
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
def find_jumps(series: Series, criterion: Criterion, bounds: Integers) -> tuple[Mask, Mask, int]:
    """Which bounds are ``PLAIN`` jumps, which are given or sure, and how many are in doubt.

    A sure one is a jump in any noise, at a false discovery rate of a few percent.
    """
    sizes, fixed = _sharpness(series, bounds), criterion.fixed
    plain, sure = np.empty(bounds.size, dtype=np.bool_), np.empty(bounds.size, dtype=np.bool_)
    rank = bounds.size  # Falls to the most jumps that all pass the limit for so many.
    while True:
        limit = 2 * math.log(criterion.places / rank) + 3 * criterion.columns
        passing = 0
        for k in range(bounds.size):
            given = fixed[bounds[k]]
            plain[k], sure[k] = sizes[k] > PLAIN and not given, sizes[k] > limit or given
            passing += sure[k] and not given
        if passing >= rank:
            return plain, sure, bounds.size - criterion.given - passing
        rank = passing


@kernel
def _height(fit: Fit, sloped: bool, rest: float, time: float) -> tuple[float, float]:
    """A whitened fit's line at ``time``, and the variance of that. ``rest`` is 1 - ρ."""
    run = rest * time - fit[TIME] if sloped and fit[SPREAD] > 0.0 else 0.0
    variance = 1.0 / fit[COUNT] + (run * run / fit[SPREAD] if run else 0.0)
    return (fit[MEAN] + fit[SLOPE] * run) / rest, variance / (rest * rest)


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
def fits(t: Floats, size: int, duration: float, start: int, index: int, stop: int) -> bool:
    """Whether a break at ``index`` leaves two segments that are long enough."""
    return (
        start < index < stop
        and long_enough(t, start, index, size, duration)
        and long_enough(t, index, stop, size, duration)
    )


@kernel
def measure(
    series: Series, noise: Noise, terms: Terms, bounds: Integers, fixed: Mask, ceilings: Floats
) -> tuple[Integers, Integers, Floats, Floats]:
    """The bounds with new turns at their corners, and each break's kind, amounts and evidence.

    A break is a turn if it fits about as well where its lines cross. Its corner is the sample
    there, which places a turn better than lines that need not meet. No gain tops its bound's
    ceiling, if there are ``ceilings``.
    """
    t, d, count = series.t, noise.rho.size, bounds.size - 2
    heads, tails = np.empty((2 * d, FIELDS)), np.empty((2 * d, FIELDS))
    amounts, bends, evidence = np.empty((count, d)), np.empty(d), np.empty(count)
    kinds, edges = np.empty(count, dtype=np.int64), np.empty(3, dtype=np.int64)
    moved = np.empty(bounds.size, dtype=np.int64)
    moved[0], moved[count + 1] = 0, t.size
    for k in range(count):
        start, i, stop = edges[0], edges[1], edges[2] = bounds[k], bounds[k + 1], bounds[k + 2]
        gain = _split(series, noise, terms, edges, heads, tails)
        evidence[k] = math.sqrt(max(min(gain, ceilings[k + 1] if ceilings.size else gain), 0.0))
        lead = angles = 0.0
        for c in range(d):
            left, right = load(heads, c), load(heads, d + c)
            limit = terms.slope_charge * noise.variance[c]
            before, after = slope_gain(left) > limit, slope_gain(right) > limit
            amounts[k, c] = _shift(series, c, noise.rho[c], left, before, after, i, stop)
            bends[c] = right[SLOPE] * after - left[SLOPE] * before
            weight = series.weights[c, i] * bends[c] / noise.variance[c]
            lead, angles = lead + weight * amounts[k, c], angles + weight * bends[c]
        moved[k + 1], kinds[k] = i, LEVEL
        if not angles:
            continue
        crossing, corner = t[i] - lead / angles, i
        while corner > start and t[corner - 1] > crossing + TIE:
            corner -= 1
        while corner < stop and t[corner] < crossing - TIE:
            corner += 1
        apart = 0.0  # Columns whose lines cross elsewhere.
        for c in range(d):
            gap = amounts[k, c] - bends[c] * lead / angles
            apart += gap * gap * series.weights[c, i] / noise.variance[c]
        if start < corner < stop and apart < terms.charge:
            edges[1] = corner
            if gain - _split(series, noise, terms, edges, heads, tails) < TURN * terms.charge:
                kinds[k] = TREND
                for c in range(d):
                    amounts[k, c] = bends[c]
                if not fixed[i] and fits(t, terms.size, terms.duration, moved[k], corner, stop):
                    moved[k + 1] = corner
    return moved, kinds, amounts, evidence
