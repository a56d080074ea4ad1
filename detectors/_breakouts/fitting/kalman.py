"""The likelihood of lines in white noise plus a wander, by a Kalman filter on block means.

Each step of the filter waits for the one before, so trying ``LANES`` wanders side by side, in
vector code, takes hardly longer than trying one.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.fitting.whitened import Series
from detectors._breakouts.lines import FIELDS, load, store
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

EXCERPT = 2048
"""About the most blocks that the noise is fitted to."""

ROUGH, SMOOTH = 1, 2

ORDER, MEMORY, STRENGTH, DEVIANCE, VARIANCE, SLOPES = range(FIELDS)
"""A wander is a row: its order (0 for none), and the logarithms of its memory in blocks and of its
strength. Then come the deviance with the slopes' charges, the white variance, and the slopes."""

LANES = 8
STARTS = np.array([[2, -1], [2, -1], [2, -3], [0, -1], [3.5, -4], [5, -7], [2, 1], [4, -1]])
"""The memories and strengths that a search tries first."""
AROUND = np.array([[1.0, 0], [0, 1], [-1, 0], [0, -1], [1, -1], [-1, 1], [1, 1], [-1, -1]])

# The filter's workspace has a number for each lane from each of these places on. A flat array
# lets the compiler see that they do not overlap.
_RHO, _DRAG, _PUSH, _P11, _P12, _P22, _GAIN, _LOSS, _PRODUCT, _FOLDS = range(0, 10 * LANES, LANES)
_R1, _R2, _C1, _C2, _U1, _U2, _CC, _CU, _UU, _CR, _UR, _RR, WORKSPACE = range(
    10 * LANES, 23 * LANES, LANES
)
_FOLD = 1e100
"""A product of many factors is kept from underflow by this one, and ``_FOLDS`` counts how often."""


class Blocks(NamedTuple):
    """Block means. The first three have a row for each column."""

    t: Floats
    y: Floats
    variance: Floats
    """Of a mean, if the noise were white."""
    unseen: Floats


@kernel
def block_means(series: Series, bounds: Integers, width: int) -> tuple[Blocks, Integers]:
    """Blocks of about ``width`` samples that respect ``bounds``, and those counted in blocks."""
    t, y, w = series.t, series.y, series.weights
    edges = np.empty(bounds.size, dtype=np.int64)
    edges[0] = 0
    for k in range(bounds.size - 1):
        edges[k + 1] = edges[k] + max((bounds[k + 1] - bounds[k] + width // 2) // width, 1)
    shape = y.shape[0], edges[-1]
    times, means, variances = np.empty(shape), np.empty(shape), np.empty(shape)
    for c in range(y.shape[0]):
        for k in range(bounds.size - 1):
            length, count, stop = bounds[k + 1] - bounds[k], edges[k + 1] - edges[k], bounds[k]
            for j in range(count):
                start, stop = stop, bounds[k] + (j + 1) * length // count
                total = time = value = 0.0
                first, level, block = t[start], y[c, start], edges[k] + j
                for i in range(np.uint64(start), np.uint64(stop)):
                    weight = w[c, i]
                    total += weight
                    time += weight * (t[i] - first)
                    value += weight * (y[c, i] - level)
                times[c, block], means[c, block] = first + time / total, level + value / total
                variances[c, block] = 1.0 / total
    return Blocks(times, means, variances, series.unseen), edges


@kernel
def _aim(lanes: Floats, wanders: Floats) -> None:
    """Begin afresh with a row of ``wanders`` in each lane. The last row fills those left over."""
    rho = drag = push = 0.0
    for j in range(LANES):
        if j < wanders.shape[0]:
            order, rho = wanders[j, ORDER], math.exp(-math.exp(-wanders[j, MEMORY]))
            # The state is (position, velocity). A rough wander's velocity is its innovation alone.
            drag = rho if order == SMOOTH else 0.0
            push = math.exp(wanders[j, STRENGTH] * order) if order else 0.0
        lanes[_RHO + j], lanes[_DRAG + j], lanes[_PUSH + j] = rho, drag, push
        lanes[_LOSS + j], lanes[_PRODUCT + j], lanes[_FOLDS + j] = 0.0, 1.0, 0.0


@kernel
def _filter(blocks: Blocks, column: int, start: int, stop: int, s: Floats) -> None:
    """Add a sloped segment's squared innovations and determinant to the lanes ``s``, and leave
    there what a flat one's squares exceed those by.

    The filter runs on the values (r), a constant (c) and the times (u), which gives generalised
    least squares. The determinant is relative to white noise. The first block, which the level
    absorbs, counts in it like the last.
    """
    t, y, variances = blocks.t[column], blocks.y[column], blocks.variance[column]
    if stop - start < 2:
        for j in range(LANES):
            s[_GAIN + j] = 0.0
            s[_PRODUCT + j] /= 1.0 + s[_PUSH + j]
            if s[_PRODUCT + j] < 1 / _FOLD:
                s[_PRODUCT + j], s[_FOLDS + j] = s[_PRODUCT + j] * _FOLD, s[_FOLDS + j] + 1
        return
    first, level, white = t[start], y[start], variances[start]
    chord = (y[stop - 1] - level) / (t[stop - 1] - first)
    for j in range(_R1, WORKSPACE):
        s[j] = 0.0
    for j in range(LANES):
        rho, drag = s[_RHO + j], s[_DRAG + j]
        p22 = s[_P22 + j] = s[_PUSH + j] * white / (1.0 - drag * drag)
        p12 = s[_P12 + j] = drag * p22 / (1.0 - rho * drag)
        s[_P11 + j] = (2.0 * rho * p12 + p22) / (1.0 - rho * rho)
    for i in range(start, stop):
        white, time = variances[i], t[i] - first
        value, opens, closes = (y[i] - level) - chord * time, i == start, i == stop - 1
        for j in range(LANES):
            rho, drag, p11, p12 = s[_RHO + j], s[_DRAG + j], s[_P11 + j], s[_P12 + j]
            inverse = 1.0 / (p11 + white)
            r, c, u = value - s[_R1 + j], 1.0 - s[_C1 + j], time - s[_U1 + j]
            s[_CC + j] += c * c * inverse
            s[_CU + j] += c * u * inverse
            s[_UU + j] += u * u * inverse
            s[_CR + j] += c * r * inverse
            s[_UR + j] += u * r * inverse
            s[_RR + j] += r * r * inverse
            share = 1.0 if opens else white * inverse
            product = s[_PRODUCT + j] * share * (share if closes else 1.0)
            s[_PRODUCT + j] = product * (_FOLD if product < 1 / _FOLD else 1.0)
            s[_FOLDS + j] += 1.0 if product < 1 / _FOLD else 0.0
            k1, k2 = p11 * inverse, p12 * inverse
            r2, c2, u2 = s[_R2 + j] + k2 * r, s[_C2 + j] + k2 * c, s[_U2 + j] + k2 * u
            s[_R1 + j], s[_R2 + j] = rho * (s[_R1 + j] + k1 * r) + r2, drag * r2
            s[_C1 + j], s[_C2 + j] = rho * (s[_C1 + j] + k1 * c) + c2, drag * c2
            s[_U1 + j], s[_U2 + j] = rho * (s[_U1 + j] + k1 * u) + u2, drag * u2
            p11, p12, p22 = k1 * white, k2 * white, s[_P22 + j] - k2 * p12
            p22 = p22 if p22 > 0.0 else 0.0
            s[_P11 + j], s[_P12 + j] = rho * (rho * p11 + 2.0 * p12) + p22, drag * (rho * p12 + p22)
            s[_P22 + j] = drag * drag * p22 + s[_PUSH + j] * white
    for j in range(LANES):
        cu, cr, inverse = s[_CU + j], s[_CR + j], 1.0 / s[_CC + j]
        spread, cross = s[_UU + j] - cu * cu * inverse, s[_UR + j] - cu * cr * inverse
        tilt = cross / spread if spread > 0.0 else 0.0
        s[_LOSS + j] += max(s[_RR + j] - cr * cr * inverse - tilt * cross, 0.0)
        s[_GAIN + j] = max(spread, 0.0) * (chord + tilt) * (chord + tilt)


@kernel
def _log_determinant(lanes: Floats, j: int) -> float:
    return lanes[_FOLDS + j] * math.log(_FOLD) - math.log(lanes[_PRODUCT + j])


@kernel
def segment_cost(
    blocks: Blocks, fits: Floats, lanes: Floats, slope_charge: float, start: int, stop: int
) -> float:
    """One segment's deviance and slopes' charges, with a row of ``fits`` for each column."""
    total = 0.0
    for c in range(fits.shape[0]):
        _aim(lanes, fits[c : c + 1])
        _filter(blocks, c, start, stop, lanes)
        total += lanes[_LOSS] / fits[c, VARIANCE] + _log_determinant(lanes, 0)
        total += min(lanes[_GAIN] / fits[c, VARIANCE], slope_charge)
    return total


@kernel
def _try(
    blocks: Blocks, c: int, edges: Integers, slope_charge: float, every: int, wanders: Floats
) -> int:
    """Fill in the rows of ``wanders`` from ``every`` so many segments, and return the best."""
    lanes, gains = np.empty(WORKSPACE), np.empty((edges.size, LANES))
    _aim(lanes, wanders)
    count = segments = best = 0
    for k in range(0, edges.size - 1, every):
        stop = min(edges[k + 1], edges[k] + EXCERPT) if every > 1 else edges[k + 1]
        _filter(blocks, c, edges[k], stop, lanes)
        for j in range(LANES):
            gains[segments, j] = lanes[_GAIN + j]
        count, segments = count + stop - edges[k], segments + 1
    for j in range(wanders.shape[0]):
        loss, logs = lanes[_LOSS + j] + blocks.unseen[c] * count, _log_determinant(lanes, j)
        limit, slopes = slope_charge * loss / max(count - 2 * segments, 1), 0
        for k in range(segments):
            if gains[k, j] > limit:
                slopes, logs = slopes + 1, logs + slope_charge
            else:
                loss += gains[k, j]
        wanders[j, DEVIANCE], wanders[j, SLOPES] = count * math.log(loss / count) + logs, slopes
        wanders[j, VARIANCE] = loss / max(count - segments - slopes, 1)
        best = j if wanders[j, DEVIANCE] < wanders[best, DEVIANCE] else best
    return best


@kernel
def fit_wander(
    blocks: Blocks, edges: Integers, slope_charge: float, orders: int, fits: Floats
) -> tuple[float, float, bool]:
    """Improve each column's row of ``fits``. Returns the deviance, the slopes, and if any wanders.

    This is a pattern search within each order up to ``orders``. It begins at the best of
    ``STARTS`` and the present wander, unless that gains under a quarter of its charge.
    """
    count, score, slopes, wanders = edges[-1], 0.0, 0.0, False
    every = 1 if count <= EXCERPT else max(count // EXCERPT, 2)
    longest, trials = math.log(count), np.empty((LANES, FIELDS))
    charge = 1.5 * longest  # For two parameters, which trade against each other.
    for c in range(fits.shape[0]):
        present, least = load(fits, c), np.inf
        for order in range(ROUGH, orders + 1):
            for j in range(LANES):  # The first is no wander at all.
                trials[j, ORDER], trials[j, STRENGTH] = order if j else 0, STARTS[j, 1]
                trials[j, MEMORY] = min(STARTS[j, 0], longest)
            if present[ORDER] == order:
                store(trials, 1, present)
            here = load(trials, _try(blocks, c, edges, slope_charge, every, trials))
            if order == ROUGH:
                least = trials[0, DEVIANCE]
                store(fits, c, load(trials, 0))
            step = 1.0 if here[DEVIANCE] + charge / 4 < trials[0, DEVIANCE] else 0.0
            while step >= 0.5:
                for j in range(LANES):
                    trials[j, ORDER] = order
                    trials[j, MEMORY] = min(max(here[MEMORY] + step * AROUND[j, 0], -1.0), longest)
                    trials[j, STRENGTH] = min(max(here[STRENGTH] + step * AROUND[j, 1], -12.0), 8.0)
                there = load(trials, _try(blocks, c, edges, slope_charge, every, trials))
                if there[DEVIANCE] < here[DEVIANCE] - 0.1:
                    here = there
                else:
                    step /= 2
            if here[DEVIANCE] + charge < least:
                least = here[DEVIANCE] + charge
                store(fits, c, here)
        if every > 1:
            _try(blocks, c, edges, slope_charge, 1, fits[c : c + 1])
        score += fits[c, DEVIANCE] + (charge if fits[c, ORDER] else 0.0)
        slopes, wanders = slopes + fits[c, SLOPES], wanders or fits[c, ORDER] > 0
    return score, slopes, wanders
