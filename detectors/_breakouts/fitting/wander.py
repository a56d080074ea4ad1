"""Whether wandering noise explains breaks away.

AR(1) noise fitted from one sample to the next knows nothing of slow swings, which lines then
trace. Here the noise is white plus a wander, either rough (AR(1)) or smooth (AR(2) with a
double root), as ``kalman`` fits it.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.fitting.criterion import (
    Criterion,
    Explanation,
    charges,
    largest,
    terms_among,
)
from detectors._breakouts.fitting.kalman import (
    ORDER,
    ROUGH,
    SMOOTH,
    WORKSPACE,
    Blocks,
    block_means,
    fit_wander,
    segment_cost,
)
from detectors._breakouts.fitting.partition import Mask, marked
from detectors._breakouts.fitting.whitened import Series
from detectors._breakouts.lines import FIELDS
from detectors._compile import kernel
from detectors._inputs import Floats, Integers

BLOCKS, FEWEST = 24, 128
"""A segment of mean length has that many blocks, and a series at least that many."""

ROUNDS = 4
"""The most rounds of fitting noise and breaks in turn."""

CROWD = 20
"""Up to this many breaks, lines have the benefit of the doubt against a smooth curve."""

STEP_SHARE, SLOPE_SHARE = 0.35, 0.15
"""Against a wander, a break's level and a slope cost only these shares of Schwarz's charge.
A crowd pays for its slopes in full, and for its levels too if it leaves correlated noise."""


class Outcome(NamedTuple):
    """The breaks that stand under fitted noise."""

    deviance: float
    """With the charges of the slopes and of the wander."""
    breaks: int
    slopes: float
    kept: Mask
    gains: Floats
    """Per bound that is kept, the deviance that it saves."""
    wanders: bool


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
    count, lanes = edges.size, np.empty(WORKSPACE)
    before, after = np.empty(count, dtype=np.int64), np.empty(count, dtype=np.int64)
    singles, pairs = np.empty(count), np.empty(count)  # The segment from an edge; the two at it.
    for k in range(count):
        before[k], after[k], pairs[k], gains[k], kept[k] = k - 1, k + 1, np.nan, np.inf, True
        if k:
            singles[k - 1] = segment_cost(blocks, fits, lanes, slope_charge, edges[k - 1], edges[k])
    left, dropped = count, True
    while dropped:
        for k in range(count):
            if kept[k] and not sure[k]:
                if math.isnan(pairs[k]):
                    pairs[k] = segment_cost(
                        blocks, fits, lanes, slope_charge, edges[before[k]], edges[after[k]]
                    )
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
    """Fit noise and breaks in turn, from all ``edges``, or for a ``rival`` from the ``sure``.

    A rival gives up once it has no wander, or keeps every edge.
    """
    count, fits = edges.size, np.empty((criterion.columns, FIELDS))
    slope_charge = criterion.slope_charge if sloped or rival else np.inf
    kept, gains = np.empty(count, dtype=np.bool_), np.empty(count)
    chosen = np.empty(count, dtype=np.int64)
    for c in range(criterion.columns):
        fits[c, ORDER] = 0.0
    for k in range(count):
        kept[k] = sure[k] or not rival
    deviance, slopes, left, wanders = 0.0, 0.0, 0, False
    for turn in range(ROUNDS + 1):
        if turn:
            _prune(blocks, fits, edges, sure, criterion, sloped, slope_charge, kept, gains)
        same, fitted, left = True, left, 0
        for k in range(count):
            if kept[k]:
                same = same and left < fitted and chosen[left] == edges[k]
                chosen[left] = edges[k]
                left += 1
        if same or (rival and left == count):
            break
        deviance, slopes, wanders = fit_wander(blocks, chosen[:left], slope_charge, orders, fits)
        if rival and not wanders:
            break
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
