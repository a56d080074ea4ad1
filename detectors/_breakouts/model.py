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
from numpy.typing import NDArray

from detectors._breakouts.changes import measure, sharpness
from detectors._breakouts.criterion import Criterion, Explanation, best_lines, explain
from detectors._breakouts.dominant import FEW, SHORT, dominant, is_unexplained
from detectors._breakouts.lines import long_enough, typical_size
from detectors._breakouts.partition import Mask, Terms
from detectors._breakouts.readings import readings
from detectors._breakouts.variance import noise_changes, prepare
from detectors._breakouts.wander import survivors
from detectors._breakouts.whitened import Noise, Series
from detectors._inputs import Floats, Integers

PLAIN = 100.0
"""The sharpness of a jump that no reader would miss: ten times the usual move."""

NO_BREAKS = np.empty(0, dtype=np.int64)


class Breaks(NamedTuple):
    """What ``find_breaks`` returns. Entry k of the per-break arrays is for ``bounds[k + 1]``."""

    bounds: Integers
    """0, the breaks (the known ones among them), and n."""
    kinds: NDArray[np.str_]
    """Per break: "level", "trend" or "noise"."""
    amounts: Floats
    """Per break (and column): the shift in units of y, the change of slope in units of y per
    unit of t, or the noise's size after over its size before."""
    evidence: Floats
    """Per break: in standard errors, the root of the deviance it saves given its neighbours."""
    sigma: Floats
    """Of the innovations, in units of y; their geometric mean where that varies. Of shape ()
    for one column, like ``rho``."""
    rho: Floats


class Fitted(NamedTuple):
    """The breaks of the lines, and what they were judged by."""

    bounds: Integers
    series: Series
    noise: Noise
    terms: Terms
    ceilings: Floats
    """Per bound, the most that it can be said to gain, given how the noise wanders."""


def _jumps(criterion: Criterion, sizes: Floats) -> Mask:
    """Which of these moves are jumps in any noise, at a false discovery rate of a few percent."""
    limits = 2 * np.log(criterion.places / np.arange(1, sizes.size + 1)) + 3 * criterion.columns
    passing = limits[np.sort(sizes)[::-1] > limits]
    return sizes > (passing[-1] if passing.size else np.inf)


def _fit(series: Series, criterion: Criterion, least: Noise) -> tuple[Fitted, Explanation]:
    """The model's breaks for prepared columns, and the AR(1) noise about them."""
    n = series.t.size
    short = criterion.places == n <= SHORT
    lines = best_lines(series, criterion, least)
    bounds, ceilings, wanders = lines.bounds, np.full(lines.bounds.size, np.inf), False
    jumps = NO_BREAKS
    if bounds.size > criterion.given:
        given = criterion.fixed[bounds]
        sizes = np.where(given, 0.0, sharpness(series, bounds))
        jumps, sure = bounds[sizes > PLAIN], given | _jumps(criterion, sizes)
        if not sure.all():
            smooth = short or criterion.places > n
            bounds, ceilings, wanders = survivors(series, criterion, lines, sure, smooth)
        if bounds.size < lines.bounds.size:
            lines = explain(series, criterion, lines.noise, bounds, True)
            lines = explain(series, criterion, lines.noise, bounds, True)
    terms = criterion.terms(bounds.size - criterion.given, lines.sloped)
    if short and is_unexplained(series, lines, wanders):
        bounds, plain, noise, terms = dominant(series, criterion)
        if 0 < jumps.size <= FEW:
            bounds = _with(
                series.t, criterion, np.union1d(jumps, criterion.fixed.nonzero()[0]), bounds
            )
        return Fitted(bounds, plain, noise, terms, np.full(bounds.size, np.inf)), lines
    return Fitted(bounds, series, lines.noise, terms, ceilings), lines


def _with(t: Floats, criterion: Criterion, bounds: Integers, more: Integers) -> Integers:
    """``bounds``, and those of ``more`` that leave every segment long enough."""
    for index in np.setdiff1d(more, bounds).tolist():
        at = int(np.searchsorted(bounds, index))
        sides = (bounds[at - 1], index), (index, bounds[at])
        if all(long_enough(t, *side, criterion.size, criterion.duration) for side in sides):
            bounds = np.insert(bounds, at, index)
    return bounds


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
        blank = np.zeros((known.size, *y.shape[1:]))
        nothing = np.zeros(y.shape[1:])
        kinds = np.full(known.size, "level")
        return Breaks(bounds, kinds, blank, np.zeros(known.size), nothing, nothing)
    tick = float(t[-1] - t[0]) / (n - 1)
    t = t - t[0]
    if tick != 1.0:
        t /= tick
    duration *= (1 - 1e-9) / tick
    kept = readings(t, values)
    if kept.size:
        kept = np.union1d(kept, known)
        t, values, known = t[kept], np.ascontiguousarray(values[:, kept]), kept.searchsorted(known)
        size, horizon = max(min(size, 5), math.ceil(size * kept.size / n)), horizon * kept.size // n
    fixed = np.zeros(t.size + 1, dtype=np.bool_)
    fixed[known] = fixed[0] = fixed[-1] = True
    criterion = Criterion(size, duration, float(max(horizon, t.size)), d, fixed, known.size + 2)
    weights, widest = np.empty_like(values), typical_size(t, size, duration)
    columns = [prepare(t, values[c], widest, criterion.places, weights[c]) for c in range(d)]
    unit, unseen, rho, variance, typical = np.array([c[:5] for c in columns]).T.copy()
    fitted, lines = _fit(Series(t, values, weights, unseen), criterion, Noise(rho, variance))
    bounds = fitted.bounds
    kinds, amounts, evidence = np.empty(0, dtype="U5"), np.empty((0, d)), np.empty(0)
    if bounds.size > 2:
        shifts, bends, turns, gains = measure(fitted.series, fitted.noise, fitted.terms, bounds)
        kinds = np.where(turns, "trend", "level")
        amounts = np.where(turns[:, None], bends / tick, shifts) * unit
        evidence = np.sqrt(np.maximum(np.minimum(gains, fitted.ceilings[1:-1]), 0.0))
    if noise and any(column.changes for column in columns):
        places, ratios, strengths = noise_changes(t, values, columns, criterion, bounds)
        spaced = _with(t, criterion, bounds, places)
        new = np.isin(places, spaced) & ~np.isin(places, bounds)
        at = bounds.searchsorted(places[new]) - 1
        bounds, kinds = spaced, np.insert(kinds, at, "noise")
        amounts, evidence = (
            np.insert(amounts, at, ratios[new], 0),
            np.insert(evidence, at, strengths[new]),
        )
    if kept.size:
        bounds = np.append(kept[bounds[:-1]], n)
    sigma, rho = unit * np.sqrt(typical * lines.noise.variance), lines.noise.rho
    if single:
        amounts, sigma, rho = amounts[:, 0], sigma.reshape(()), rho.reshape(())
    return Breaks(bounds, kinds, amounts, evidence, sigma, rho)
