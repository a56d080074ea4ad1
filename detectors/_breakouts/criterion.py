"""The information criterion, and the search for lines in AR(1) noise that minimise it."""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.lines import typical_size
from detectors._breakouts.partition import (
    RIVALS,
    Mask,
    Terms,
    choose,
    discount,
    mark_cuts,
    mark_joints,
    mark_jumps,
)
from detectors._breakouts.whitened import Noise, Series, fit_noise
from detectors._inputs import Integers

ROUNDS = 8
"""The most rounds of fitting breaks and noise in turn."""

LEVEL, SLOPED, COLUMN = 3.5, 3.5, 3.0
"""What a break is charged beside its place: for its level, for being among lines that may slope,
and for each further column. They hold false alarms on pure noise to about one series in 100."""

AFRESH = 4096
"""Up to this length, plateaus are sought from the start rather than from the lines' breaks."""

HEADROOM = 1.15
"""Lines may hide a flight of small steps only if their noise is this much above the least."""


class Criterion(NamedTuple):
    """What is asked of a search."""

    size: int
    duration: float
    places: float
    """How many samples a false break could fall on."""
    columns: int
    fixed: Mask
    """For each index from 0 to n, whether it is an end or a known break."""
    given: int
    """How many such indices there are."""

    @property
    def slope_charge(self) -> float:
        """Schwarz's charge for a parameter."""
        return math.log(self.fixed.size)

    def terms(self, breaks: int, sloped: bool) -> Terms:
        """What one break has to gain, among that many."""
        charge = 2 * math.log(self.places / max(breaks, 1))
        charge += LEVEL + SLOPED * sloped + COLUMN * (self.columns - 1)
        return Terms(self.size, self.duration, charge, self.slope_charge if sloped else np.inf)

    def charges(self, breaks: int) -> float:
        """What that many breaks cost together, when whole explanations are compared."""
        if not breaks:
            return 0.0
        each = 2 * math.log(self.places / breaks) + 1 + COLUMN * (self.columns - 1)
        return breaks * each + LEVEL - 1


class Explanation(NamedTuple):
    """Segments and the noise about them."""

    bounds: Integers
    noise: Noise
    sloped: bool
    """Whether any segment slopes."""
    score: float
    """Deviance + charges, up to a constant."""


def explain(
    series: Series, criterion: Criterion, noise: Noise, bounds: Integers, sloped: bool
) -> Explanation:
    """Fit the noise about the segments between ``bounds``."""
    n, breaks = series.t.size, bounds.size - criterion.given
    rho, losses, slopes = fit_noise(
        series, noise, bounds, criterion.slope_charge if sloped else np.inf
    )
    count = sum(slopes.tolist())
    score = n * sum(map(math.log, losses.tolist())) + criterion.charges(breaks)
    variance = losses / np.maximum(n - bounds.size + 1 - breaks - slopes, 1.0)
    return Explanation(
        bounds, Noise(rho, variance), count > 0, score + count * criterion.slope_charge
    )


def settle(
    series: Series, criterion: Criterion, noise: Noise, sloped: bool, start: Integers | None = None
) -> Explanation:
    """Fit breaks and noise in turn until they agree, from ``start`` or else from short blocks."""
    fixed, n = criterion.fixed, series.t.size
    terms = criterion.terms(min(max(n // 256, 12), n), sloped)
    marks = fixed.copy()
    if start is None:
        block = max(4 if n < 400 else 8, typical_size(series.t, terms.size, terms.duration) // 2)
        mark_joints(series, noise, terms, block, marks)
        bounds = marks.nonzero()[0]
        mark_jumps(series, noise, terms, marks)
        # Joints lie anywhere, so the cuts between them cannot keep the least size.
        mark_cuts(series, noise, Terms(2, 0.0, *terms[2:]), bounds, bounds[:1], fixed, marks)
        offered = marks.nonzero()[0]
        if offered.size == criterion.given:
            return explain(series, criterion, noise, offered, sloped)
        terms = criterion.terms(max(bounds.size - criterion.given, offered.size // 4), sloped)
        start = choose(series, noise, terms, offered, fixed, RIVALS)
    found = explain(series, criterion, noise, start, sloped)
    if start.size > criterion.given + 2:
        # Lines that trace correlated noise let go of it only slowly, so try without them.
        unbroken = explain(series, criterion, noise, fixed.nonzero()[0], sloped)
        found = unbroken if unbroken.score < found.score else found
    elif start.size == criterion.given:
        return found
    tried = start[:1]
    for turn in range(ROUNDS):
        bounds, noise = found.bounds, found.noise
        terms = criterion.terms(bounds.size - criterion.given, sloped)
        if turn:
            marks = fixed.copy()
            marks[bounds] = True
            if noise.rho.any():
                mark_jumps(series, noise, terms, marks)
        marks[bounds] = True
        mark_cuts(series, noise, terms, bounds, tried, fixed, marks)
        chosen = choose(series, noise, terms, marks.nonzero()[0], fixed, RIVALS)
        if chosen.size == bounds.size and (chosen == bounds).all():
            break
        tried, found = bounds, explain(series, criterion, noise, chosen, sloped)
    return found


def best_lines(series: Series, criterion: Criterion, least: Noise) -> Explanation:
    """The better of two explanations: lines that may slope, and plateaus alone.

    ``least`` is the least that the noise can be. Lowers the weights of erratic segments.
    """
    best = settle(series, criterion, least, True)
    whole, plateaus = criterion.places == series.t.size, None
    rho, variance = best.noise
    roomy = variance * (1 - least.rho**2) > HEADROOM * least.variance * (1 - rho**2)
    if whole and (roomy.any() or (best.sloped and series.t.size <= AFRESH)):
        plateaus = settle(series, criterion, least, False)
    elif best.bounds.size > criterion.given and (whole or best.sloped):
        plateaus = settle(series, criterion, best.noise, False, best.bounds)
    if plateaus and plateaus.score <= best.score:
        best = plateaus
    terms = criterion.terms(best.bounds.size - criterion.given, best.sloped)
    if best.bounds.size > criterion.given and discount(series, best.noise, terms, best.bounds):
        best = settle(series, criterion, best.noise, best.sloped, best.bounds)
    return best
