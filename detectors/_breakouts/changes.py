"""What changed at each break, by how much, and how plainly."""

import numpy as np

from detectors._breakouts.lines import COUNT, FIELDS, LEVEL, SLOPE, SPREAD, TIME, Fit, load
from detectors._breakouts.partition import Terms, tabulate
from detectors._breakouts.whitened import Noise, Series, cost, inner, merged, slope_gain
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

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
                weight = max(w[c, i], w[c, i - 1]) if w[c, i] > 4 * w[c, i - 1] else w[c, i]
                size = min(move * move, early * early, late * late) * weight
                result[k] += size / total * max(t.size - 2 * bounds.size + 2, 1)
    return result


@kernel
def _height(fit: Fit, sloped: bool, rest: float, time: float) -> tuple[float, float]:
    """A whitened fit's line at ``time``, and the variance of that. ``rest`` is 1 - ρ."""
    run = rest * time - fit[TIME] if sloped and fit[SPREAD] > 0.0 else 0.0
    variance = 1.0 / fit[COUNT] + (run * run / fit[SPREAD] if run else 0.0)
    return (fit[LEVEL] + fit[SLOPE] * run) / rest, variance / (rest * rest)


@kernel
def measure(
    series: Series, noise: Noise, terms: Terms, bounds: Integers
) -> tuple[Floats, Floats, Floats, Floats]:
    """Per break: each column's shift and change of slope, whether it turns, and its gain.

    A break turns unless the lines' distance is significant, or more so than their angle.
    """
    t, y, w = series.t, series.y, series.weights
    d, count = y.shape[0], bounds.size - 2
    heads, tails = np.empty(((count + 1) * d, FIELDS)), np.empty(((count + 1) * d, FIELDS))
    tabulate(series, noise.rho, bounds, heads, tails)
    shifts, bends = np.empty((count, d)), np.empty((count, d))
    turns, gains = np.zeros(count), np.zeros(count)
    for k in range(count):
        i, apart, angled = bounds[k + 1], 0.0, 0.0
        for c in range(d):
            rho, precision, limit = noise.rho[c], 1.0 / noise.variance[c], terms.slope_charge
            left, right = load(heads, k * d + c), load(heads, (k + 1) * d + c)
            gains[k] += cost(merged(left, load(tails, (k + 1) * d + c)), precision, limit)
            gains[k] -= cost(left, precision, limit) + cost(right, precision, limit)
            before, after = (
                slope_gain(left) * precision > limit,
                slope_gain(right) * precision > limit,
            )
            slope, rest = left[SLOPE] * before, 1.0 - rho
            bends[k, c] = bend = right[SLOPE] * after - slope
            # Two estimates of the shift, whose errors share the old line's: the innovation at
            # the break, and the distance to the line of the later samples.
            old, doubt = _height(left, before, rest, t[i])
            lag = y[c, i - 1] - (old - slope * (t[i] - t[i - 1]))
            shift, variance = y[c, i] - old - rho * lag, 1.0 / w[c, i] + rest * rest * doubt
            if bounds[k + 2] > i + 1:
                later = inner(t, y, w, c, rho, i, bounds[k + 2])
                new, spread = _height(later, after, rest, t[i])
                own = variance - rest * doubt
                share = own / (1.0 / w[c, i] + spread + rho * rho * doubt)
                shift, variance = shift + share * (new - old - shift), variance - share * own
            shifts[k, c] = shift
            earlier = shift - bend * (t[i] - t[i - 1])  # The lines may cross between samples.
            if shift * earlier > 0.0:
                apart += min(shift * shift, earlier * earlier) * precision / variance
            if bend:
                variance = (1.0 / left[SPREAD] if before else 0.0) + (
                    1.0 / right[SPREAD] if after else 0.0
                )
                angled += bend * bend * precision / variance
        turns[k] = apart < min(angled, terms.charge)
    return shifts, bends, turns, gains
