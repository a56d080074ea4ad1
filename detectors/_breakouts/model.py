"""The automatic model, from samples to described breaks.

A series is a run of flat or sloped lines in AR(1) noise, whose size may vary. The breaks
minimise the deviance plus a charge for each break and slope (``criterion``), and have to stand
once the noise may also wander (``wander``). Filled-in samples (``readings``) and spikes
(``spikes``) are no evidence. A short series that this does not explain gets its
``dominant`` breaks.
"""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.fitting.changes import (
    LEVEL,
    NO_CEILINGS,
    NOISE,
    TREND,
    find_jumps,
    fits,
    measure,
)
from detectors._breakouts.fitting.criterion import NO_BREAKS, Criterion, best_lines, settle
from detectors._breakouts.fitting.dominant import CORRELATED, FEW, SHORT, dominant, is_unexplained
from detectors._breakouts.fitting.kalman import block_means
from detectors._breakouts.fitting.partition import Mask, Terms
from detectors._breakouts.fitting.wander import survivors
from detectors._breakouts.fitting.whitened import Noise, Series
from detectors._breakouts.preparing.readings import readings
from detectors._breakouts.preparing.variance import noise_changes
from detectors._breakouts.preparing.weights import Column, prepare, separate
from detectors._inputs import Floats, Integers

PICTURE = 250
"""About how many means make a picture of a long series."""


class Breaks(NamedTuple):
    """What ``find_breaks`` returns. Entry k of the per-break arrays is for ``bounds[k + 1]``."""

    bounds: Integers
    """0, the breaks (the known ones among them), and n."""
    kinds: Integers
    """Per break: ``LEVEL``, ``TREND`` or ``NOISE``."""
    amounts: Floats
    """Per break (and column): the shift in units of y, the change of slope in units of y per
    unit of t, or the noise's size after over its size before."""
    evidence: Floats
    """Per break: in standard errors, the root of the deviance it saves given its neighbours."""
    sigma: Floats
    """Of the innovations, in units of y; their geometric mean where that varies. Per column,
    like ``rho``. Noise that columns share counts in the first of them."""
    rho: Floats

    @classmethod
    def unbroken(cls, y: Floats) -> "Breaks":
        """No breaks and no noise, in the shapes that suit ``y``."""
        amounts, nothing = np.empty((0, *y.shape[1:])), np.zeros(y.shape[1:] or 1)
        return cls(np.array([0, len(y)]), NO_BREAKS, amounts, np.empty(0), nothing, nothing)

    def only(self, kept: Mask) -> "Breaks":
        """Without the breaks that are not ``kept``."""
        bounds = self.bounds[np.concatenate([[True], kept, [True]])]
        return Breaks(bounds, self.kinds[kept], self.amounts[kept], self.evidence[kept], *self[4:])


def _room(t: Floats, criterion: Criterion, bounds: Integers, more: Integers) -> Mask:
    """Which of the sorted indices ``more`` can join ``bounds``."""
    taken, last = np.zeros(more.size, dtype=np.bool_), 0
    for k, (index, at) in enumerate(zip(more.tolist(), bounds.searchsorted(more), strict=True)):
        start, stop = max(int(bounds[at - 1]), last), int(bounds[at])
        if fits(t, criterion.size, criterion.duration, start, index, stop):
            taken[k], last = True, index
    return taken


def _joined(
    t: Floats,
    criterion: Criterion,
    found: Breaks,
    more: Integers,
    kind: int,
    amounts: Floats,
    evidence: Floats,
) -> Breaks:
    """``found``, with those of ``more`` that there is room for."""
    new = _room(t, criterion, found.bounds, more)
    at = found.bounds.searchsorted(more[new])
    return found._replace(
        bounds=np.insert(found.bounds, at, more[new]),
        kinds=np.insert(found.kinds, at - 1, kind),
        amounts=np.insert(found.amounts, at - 1, amounts[new], axis=0),
        evidence=np.insert(found.evidence, at - 1, evidence[new]),
    )


def _described(
    series: Series,
    criterion: Criterion,
    noise: Noise,
    terms: Terms,
    bounds: Integers,
    ceilings: Floats,
) -> Breaks:
    """The breaks at ``bounds``, with new turns moved to their corners."""
    if bounds.size == 2:
        return Breaks.unbroken(series.y.T)
    return Breaks(*measure(series, noise, terms, bounds, criterion.fixed, ceilings), *noise)


def _with_coarse_steps(series: Series, criterion: Criterion, found: Breaks) -> Breaks:
    """Add the steps that show only in a picture of the series, made of means.

    They are those that take many samples amid wandering noise, and those in a rate of rare events.
    """
    t, n = series.t, series.t.size
    width = n // PICTURE
    plain = series._replace(weights=np.ones_like(series.weights))
    blocks, edges = block_means(plain, found.bounds, width)
    size = max(5, math.ceil(criterion.typical / width))
    coarse = find_breaks(
        blocks.t[0], blocks.y.T, size, horizon=max(n, 100 * PICTURE), known=edges[1:-1]
    )
    coarse = coarse.only((coarse.kinds == LEVEL) & ~np.isin(coarse.bounds[1:-1], edges))
    places = []
    for edge, shifts in zip(coarse.bounds[1:-1], coarse.amounts, strict=True):
        c = int(np.argmax(np.abs(shifts) / coarse.sigma))
        start, stop = t.searchsorted(blocks.t[0, [edge - 2, edge + 1]])
        values = series.y[c, start : stop + 1]
        # The sum of the distances from halfway turns where the values pass it.
        halfway = blocks.y[c, [edge - 2, edge + 1]].mean()
        places.append(
            start + 1 + np.argmin(np.cumsum((values[:-1] - halfway) * np.sign(shifts[c])))
        )
    return _joined(
        t,
        criterion,
        found,
        np.array(places, dtype=np.int64),
        LEVEL,
        coarse.amounts,
        coarse.evidence,
    )


def _fit(series: Series, criterion: Criterion, least: Noise) -> tuple[Breaks, Noise]:
    """The breaks of the lines for prepared columns, and the AR(1) noise about them."""
    t, n = series.t, series.t.size
    whole = criterion.places == n
    lines = best_lines(series, criterion, least)
    bounds, ceilings, wanders, jumps = lines.bounds, NO_CEILINGS, False, NO_BREAKS
    if bounds.size > criterion.given:
        is_plain, sure, doubtful = find_jumps(series, criterion, bounds)
        jumps = bounds[is_plain]
        if doubtful:
            smooth = n <= SHORT or not whole
            bounds, ceilings, wanders = survivors(series, criterion, lines, sure, smooth)
        if bounds.size < lines.bounds.size:
            for _ in range(2):  # With fewer breaks, fit the slopes and the noise again, in turn.
                lines = settle(series, criterion, lines.noise, True, bounds, 0)
    wanders = whole and (wanders or lines.noise.rho.max() >= CORRELATED)
    if wanders and n <= SHORT and is_unexplained(series, lines):
        bounds, plain, noise, terms = dominant(series, criterion)
        if 0 < jumps.size <= FEW:
            first = np.union1d(jumps, criterion.fixed.nonzero()[0])
            bounds = np.union1d(first, bounds[_room(t, criterion, first, bounds)])
        # Against so much noise, lines could meet almost anywhere: turns stay where they are.
        found = _described(plain, criterion, noise, terms, bounds, NO_CEILINGS)
        return found._replace(bounds=bounds), lines.noise
    terms = criterion.terms(bounds.size - criterion.given, lines.sloped)
    found = _described(series, criterion, lines.noise, terms, bounds, ceilings)
    sparse = whole and series.unseen.max() > 1 / 2
    if (wanders or sparse) and n > SHORT and bounds.size < PICTURE:
        found = _with_coarse_steps(series, criterion, found)
    return found, lines.noise


def _search(t: Floats, y: Floats, criterion: Criterion, noise: bool) -> Breaks:
    """The breaks of the rows of ``y``, which it overwrites."""
    weights = np.empty(y.shape)

    def prepared() -> list[Column]:
        return [prepare(t, y[c], criterion, weights[c]) for c in range(len(y))]

    shown = columns = prepared()
    mixing = separate(y, weights) if len(y) > 1 else None
    if mixing is not None:
        columns = prepared()
    numbers = np.array([*zip(*(column[:5] for column in columns), strict=True)])
    units, unseen, rho, variance, typical = (numbers[k] for k in range(5))
    found, fitted = _fit(Series(t, y, weights, unseen), criterion, Noise(rho, variance))
    amounts, sigma = found.amounts * units, units * np.sqrt(typical * fitted.variance)
    if mixing is not None:
        units = np.array([column.unit for column in shown])
        amounts, sigma = amounts @ mixing.T * units, sigma * units
    found = Breaks(found.bounds, found.kinds, amounts, found.evidence, sigma, fitted.rho)
    if noise and any(column.changes for column in columns):
        sizes, own = (np.array([column.sizes for column in each]) for each in (columns, shown))
        places, ratios, evidence = noise_changes(t, y, sizes, own, criterion, found.bounds)
        if places.size:
            found = _joined(t, criterion, found, places, NOISE, ratios, evidence)
    return found


def find_breaks(
    t: Floats,
    y: Floats,
    size: int = 5,
    duration: float = 0.0,
    *,
    noise: bool = False,
    horizon: int = 0,
    known: Integers = NO_BREAKS,
) -> Breaks:
    """The breaks of the automatic model. Deterministic, and O(n). No argument is changed.

    Args:
        t: Increasing float times, in any unit.
        y: Finite values, of shape (n,), or (n, d) for columns that break together.
        size: The fewest samples in a segment, at least 2.
        duration: The least time from a segment's first sample to its last.
        noise: Whether to look for changes of noise too. A break of the line is reported as such,
            whatever the noise does there.
        horizon: 0 for a whole series, else the samples in the longer one that this is a window of.
            Breaks are then charged as in that, and wandering noise is never taken for shape.
        known: Sorted indices, from 1 to n - 1, of breaks that are kept as they are and cost
            nothing. They may be neighbours, but a new break keeps the least size from them.
            Each is described afresh, as a change of level or trend.
    """
    n, single = y.shape[0], y.ndim == 1
    values = np.array(y.T, dtype=np.float64, order="C", ndmin=2)
    d = values.shape[0]
    if n < 4:
        bounds = np.array([0, *known, n])
        blank, nothing = np.zeros((known.size, *y.shape[1:])), np.zeros(d)
        kinds = np.full(known.size, LEVEL)
        return Breaks(bounds, kinds, blank, np.zeros(known.size), nothing, nothing)
    tick = (t.item(-1) - t.item(0)) / (n - 1)
    t = t - t[0]
    if tick != 1.0:
        t /= tick
    duration *= (1 - 1e-9) / tick
    kept = readings(t, values)
    if kept.size:
        kept = np.union1d(kept, known)
        t, values, known = t[kept], np.ascontiguousarray(values[:, kept]), kept.searchsorted(known)
        size, horizon = max(min(size, 5), math.ceil(size * kept.size / n)), horizon * kept.size // n
    criterion = Criterion.of(t, size, duration, float(max(horizon, t.size)), d, known)
    bounds, kinds, amounts, evidence, sigma, rho = _search(t, values, criterion, noise)
    if TREND in kinds.tolist():
        amounts[kinds == TREND] /= tick
    if kept.size:
        bounds = np.append(kept[bounds[:-1]], n)
    return Breaks(bounds, kinds, amounts[:, 0] if single else amounts, evidence, sigma, rho)
