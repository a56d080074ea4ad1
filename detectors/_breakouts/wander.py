"""Whether wandering noise explains breaks away.

AR(1) noise fitted from one sample to the next knows nothing of slow swings, which lines then
trace. Here the noise is white plus a wander, either rough (AR(1)) or smooth (AR(2) with a
double root). Its likelihood comes from a Kalman filter on the means of short blocks.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.criterion import Criterion, Explanation, charges, largest, terms_among
from detectors._breakouts.partition import Mask, marked
from detectors._breakouts.whitened import Series
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

BLOCKS, FEWEST = 24, 128
"""A segment of mean length has that many blocks, and a series at least that many."""

EXCERPT = 2048
"""About the most blocks that the noise is fitted to."""

ROUNDS = 4
"""The most rounds of fitting noise and breaks in turn."""

CROWD = 20
"""Up to this many breaks, lines have the benefit of the doubt against a smooth curve."""

STEP_SHARE, SLOPE_SHARE = 0.35, 0.15
"""Against a wander, a break's level and a slope cost only these shares of Schwarz's charge.
A crowd pays for its slopes in full, and for its levels too if it leaves correlated noise."""

ROUGH, SMOOTH = 1, 2

Wander = tuple[float, float, float]
"""Its order (0 for none), and the logarithms of its memory in blocks and of its strength."""


class Blocks(NamedTuple):
    """Block means. The first three have a row for each column."""

    t: Floats
    y: Floats
    variance: Floats
    """Of a mean, if the noise were white."""
    unseen: Floats


class Outcome(NamedTuple):
    """The breaks that stand under fitted noise."""

    deviance: float
    """With the charges of the slopes and of the wander."""
    breaks: int
    slopes: int
    kept: Mask
    gains: Floats
    """Per bound that is kept, the deviance that it saves."""
    wanders: bool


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
def _segment(
    blocks: Blocks, column: int, wander: Wander, start: int, stop: int
) -> tuple[float, float, float]:
    """A sloped segment's squared innovations, what a flat one's exceed that by, and ln det.

    The filter runs on the values, a constant and the times, which gives generalised least
    squares. The determinant is relative to white noise. The first block, which the level absorbs,
    counts in it like the last.
    """
    t, y, variances = blocks.t[column], blocks.y[column], blocks.variance[column]
    order, memory, strength = wander
    rho = math.exp(-math.exp(-memory))
    push = math.exp(strength * order) if order else 0.0
    if stop - start < 2:
        return 0.0, 0.0, math.log1p(push)
    # The state is (position, velocity). A rough wander's velocity is its innovation alone.
    drag = rho if order == SMOOTH else 0.0
    p22 = push * variances[start] / (1.0 - drag * drag)
    p12 = drag * p22 / (1.0 - rho * drag)
    p11 = (2.0 * rho * p12 + p22) / (1.0 - rho * rho)
    chord = (y[stop - 1] - y[start]) / (t[stop - 1] - t[start])
    r1 = r2 = c1 = c2 = u1 = u2 = 0.0
    cc = cu = uu = cr = ur = rr = logs = 0.0
    product = white = inverse = 1.0
    for i in range(start, stop):
        white = variances[i]
        inverse = 1.0 / (p11 + white)
        time = t[i] - t[start]
        r, c, u = (y[i] - y[start]) - chord * time - r1, 1.0 - c1, time - u1
        cc, cu, uu = cc + c * c * inverse, cu + c * u * inverse, uu + u * u * inverse
        cr, ur, rr = cr + c * r * inverse, ur + u * r * inverse, rr + r * r * inverse
        if i > start:
            product *= white * inverse
            if product < 1e-200:
                logs, product = logs - math.log(product), 1.0
        k1, k2 = p11 * inverse, p12 * inverse
        r1, r2 = rho * (r1 + k1 * r) + (r2 + k2 * r), drag * (r2 + k2 * r)
        c1, c2 = rho * (c1 + k1 * c) + (c2 + k2 * c), drag * (c2 + k2 * c)
        u1, u2 = rho * (u1 + k1 * u) + (u2 + k2 * u), drag * (u2 + k2 * u)
        p11, p12, p22 = k1 * white, k2 * white, max(p22 - k2 * p12, 0.0)
        p11, p12 = rho * (rho * p11 + 2.0 * p12) + p22, drag * (rho * p12 + p22)
        p22 = drag * drag * p22 + push * white
    spread, cross = uu - cu * cu / cc, ur - cu * cr / cc
    tilt = cross / spread if spread > 0.0 else 0.0
    loss = max(rr - cr * cr / cc - tilt * cross, 0.0)
    return loss, max(spread, 0.0) * (chord + tilt) ** 2, logs - math.log(product * white * inverse)


@kernel
def _deviance(
    blocks: Blocks, c: int, wander: Wander, edges: Integers, slope_charge: float, every: int
) -> tuple[float, float, int]:
    """Over ``every`` so many segments: deviance + slopes' charges, variance, and slopes."""
    gains = np.empty(edges.size)
    loss = logs = 0.0
    count = segments = slopes = 0
    for k in range(0, edges.size - 1, every):
        stop = min(edges[k + 1], edges[k] + EXCERPT) if every > 1 else edges[k + 1]
        own, gains[segments], determinant = _segment(blocks, c, wander, edges[k], stop)
        loss, logs = loss + own, logs + determinant
        count, segments = count + stop - edges[k], segments + 1
    loss += blocks.unseen[c] * count
    limit = slope_charge * loss / max(count - 2 * segments, 1)
    for k in range(segments):
        if gains[k] > limit:
            slopes, logs = slopes + 1, logs + slope_charge
        else:
            loss += gains[k]
    return count * math.log(loss / count) + logs, loss / max(count - segments - slopes, 1), slopes


@kernel
def _fit(
    blocks: Blocks, edges: Integers, slope_charge: float, orders: int, fits: Floats
) -> tuple[float, int]:
    """Improve each column's row of ``fits``, a wander and a variance, for deviance and slopes.

    This is a compass search within each order up to ``orders``, from the row's present wander.
    """
    count, score, sloped = edges[-1], 0.0, 0
    every = 1 if count <= EXCERPT else max(count // EXCERPT, 2)
    longest = math.log(count)
    charge = 1.5 * longest  # For two parameters, which trade against each other.
    for c in range(fits.shape[0]):
        best = 0.0, 0.0, 0.0
        least = _deviance(blocks, c, best, edges, slope_charge, every)[0]
        for order in range(ROUGH, orders + 1):
            here, step = (float(order), 2.0, -1.0), 2.0
            if fits[c, 0] == order:
                here, step = (fits[c, 0], fits[c, 1], fits[c, 2]), 1.0
            low = _deviance(blocks, c, here, edges, slope_charge, every)[0]
            way = failures = 0
            while step >= 0.5:
                memory = min(max(here[1] + step * ((way == 0) - (way == 2)), -1.0), longest)
                strength = min(max(here[2] + step * ((way == 1) - (way == 3)), -12.0), 8.0)
                there = here[0], memory, strength
                value = _deviance(blocks, c, there, edges, slope_charge, every)[0]
                if value < low - 0.1:
                    here, low, failures = there, value, 0
                    continue
                way, failures = (way + 1) % 4, failures + 1
                if failures == 4:
                    step, failures = step / 2, 0
            if low + charge < least:
                best, least = here, low + charge
        deviance, fits[c, 3], slopes = _deviance(blocks, c, best, edges, slope_charge, 1)
        fits[c, 0], fits[c, 1], fits[c, 2] = best
        score += deviance + (charge if best[0] else 0.0)
        sloped += slopes
    return score, sloped


@kernel
def _cost(blocks: Blocks, fits: Floats, slope_charge: float, start: int, stop: int) -> float:
    """The deviance of one segment, with the charges of its slopes."""
    total = 0.0
    for c in range(fits.shape[0]):
        loss, gain, logs = _segment(blocks, c, (fits[c, 0], fits[c, 1], fits[c, 2]), start, stop)
        total += loss / fits[c, 3] + min(gain / fits[c, 3], slope_charge) + logs
    return total


@kernel
def _prune(
    blocks: Blocks,
    fits: Floats,
    edges: Integers,
    sure: Mask,
    criterion: Criterion,
    sloped: bool,
    slope_charge: float,
    kept: Mask,
    gains: Floats,
) -> None:
    """Drop edges that gain less than their charge, weakest first, and note which are ``kept``."""
    count = edges.size
    before, after = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    singles, pairs = np.empty(count), np.empty(count)  # The segment from an edge; the two at it.
    for k in range(count):
        before[k], after[k], pairs[k], gains[k], kept[k] = k - 1, k + 1, np.nan, np.inf, True
        if k:
            singles[k - 1] = _cost(blocks, fits, slope_charge, edges[k - 1], edges[k])
    left, dropped = count, True
    while dropped:
        for k in range(count):
            if kept[k] and not sure[k]:
                if math.isnan(pairs[k]):
                    pairs[k] = _cost(blocks, fits, slope_charge, edges[before[k]], edges[after[k]])
                gains[k] = pairs[k] - singles[before[k]] - singles[k]
        dropped, charge = False, terms_among(criterion, left - criterion.given, sloped).charge
        for k in range(count):
            if kept[k] and gains[k] < charge and not math.isnan(pairs[k]):
                early, late = before[k], after[k]
                if gains[k] <= min(gains[early], gains[late]):
                    after[early], before[late], singles[early] = late, early, pairs[k]
                    pairs[early] = pairs[late] = np.nan
                    kept[k], left, dropped = False, left - 1, True


@kernel
def _outcome(
    blocks: Blocks,
    edges: Integers,
    sure: Mask,
    criterion: Criterion,
    sloped: bool,
    rival: bool,
    orders: int,
) -> Outcome:
    """Fit noise and breaks in turn, from all ``edges``, or for a ``rival`` from the ``sure``."""
    count, fits = edges.size, np.empty((criterion.columns, 4))
    slope_charge = criterion.slope_charge if sloped or rival else np.inf
    kept, gains = np.empty(count, dtype=np.bool_), np.empty(count)
    chosen = np.empty(count, dtype=np.int64)
    for c in range(criterion.columns):
        fits[c, 0] = 0.0
    for k in range(count):
        kept[k] = sure[k] or not rival
    deviance, slopes, left = 0.0, 0, 0
    for turn in range(ROUNDS + 1):
        if turn:
            _prune(blocks, fits, edges, sure, criterion, sloped, slope_charge, kept, gains)
        same, fitted, left = True, left, 0
        for k in range(count):
            if kept[k]:
                same = same and left < fitted and chosen[left] == edges[k]
                chosen[left] = edges[k]
                left += 1
        if same:
            break
        deviance, slopes = _fit(blocks, chosen[:left], slope_charge, orders, fits)
    wanders = False
    for c in range(criterion.columns):
        wanders |= fits[c, 0] > 0.0
    return Outcome(deviance, left - criterion.given, slopes, kept, gains, wanders)


@kernel
def _score(of: Outcome, criterion: Criterion, step_share: float, slope_share: float) -> float:
    shares = step_share * of.breaks - (1 - slope_share) * of.slopes
    return of.deviance + charges(criterion, of.breaks) + shares * criterion.slope_charge


@kernel
def survivors(
    series: Series, criterion: Criterion, lines: Explanation, sure: Mask, smooth: bool
) -> tuple[Integers, Floats, bool]:
    """The bounds that stand once the noise may wander, their gains, and whether it does wander.

    Noise and breaks are fitted in turn, once from all the breaks and once from the ``sure``
    ones alone, and the criterion decides between the outcomes. Unless ``smooth``, a smooth
    wander is no rival to a few lines that leave white noise.
    """
    bounds, n = lines.bounds, series.t.size
    width = max(n // max(BLOCKS * (bounds.size - 1), FEWEST), 1)
    blocks, edges = block_means(series, bounds, width)
    breaks = bounds.size - criterion.given
    crowded = breaks > CROWD
    first = _outcome(blocks, edges, sure, criterion, lines.sloped, False, ROUGH)
    orders = SMOOTH if smooth or crowded or first.wanders else ROUGH
    rival = _outcome(blocks, edges, sure, criterion, lines.sloped, True, orders)
    correlated = n * largest(lines.noise.rho) ** 2 > criterion.slope_charge
    step_share = 1.0 if crowded and (first.wanders or correlated) else STEP_SHARE
    slope_share = 1.0 if crowded else SLOPE_SHARE
    score = _score(first, criterion, step_share, slope_share)
    wins = rival.wanders and rival.breaks < breaks
    wins = wins and _score(rival, criterion, step_share, slope_share) < score
    kept, gains = (rival.kept, rival.gains) if wins else (first.kept, first.gains)
    left = marked(kept)
    for k in range(left.size):
        gains[k], left[k] = gains[left[k]], bounds[left[k]]
    return left, gains[: left.size], wins
