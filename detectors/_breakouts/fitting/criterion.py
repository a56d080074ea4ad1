"""The information criterion, and the search for lines in AR(1) noise that minimise it."""

import math
from typing import NamedTuple

import numpy as np

from detectors._breakouts.fitting.partition import (
    RIVALS,
    Mask,
    Terms,
    choose,
    copy_marks,
    discount,
    mark_cuts,
    mark_joints,
    mark_jumps,
    marked,
)
from detectors._breakouts.fitting.whitened import Noise, Series, fit_noise
from detectors._breakouts.lines import typical_size
from detectors._compile import kernel, plain
from detectors._inputs import Floats, Integers

ROUNDS = 8
"""The most rounds of fitting breaks and noise in turn."""

LEVEL, SLOPED, COLUMN = 3.5, 3.5, 3.0
"""What a break is charged beside its place: for its level, for being among lines that may slope,
and for each further column. They hold false alarms on pure noise to about one series in 100."""

AFRESH = 4096
"""Up to this length, plateaus are sought from the start rather than from the lines' breaks."""

HEADROOM = 1.15
"""Lines may hide a flight of small steps only if their noise is this much above the least."""


NO_BREAKS = np.empty(0, dtype=np.int64)


class Criterion(NamedTuple):
    """What is asked of a search."""

    size: int
    duration: float
    typical: int
    """The samples in a shortest segment, at the mean sampling rate."""
    places: float
    """How many samples a false break could fall on."""
    columns: int
    fixed: Mask
    """For each index from 0 to n, whether it is an end or a known break."""
    given: int
    """How many such indices there are."""
    slope_charge: float
    """Schwarz's charge for a parameter."""

    @classmethod
    def of(
        cls, t: Floats, size: int, duration: float, places: float, columns: int, known: Integers
    ) -> "Criterion":
        """For samples at ``t``. The ``known`` breaks differ, and none is an end."""
        fixed = np.zeros(t.size + 1, dtype=np.bool_)
        fixed[known] = fixed[0] = fixed[-1] = True
        typical, given = typical_size(t, size, duration), known.size + 2
        return cls(size, duration, typical, places, columns, fixed, given, math.log(fixed.size))

    def terms(self, breaks: int, sloped: bool) -> Terms:
        """What one break has to gain, among that many."""
        charge = 2 * math.log(self.places / max(breaks, 1))
        charge += LEVEL + SLOPED * sloped + COLUMN * (self.columns - 1)
        return Terms(self.size, self.duration, charge, self.slope_charge if sloped else np.inf)


terms_among = kernel(Criterion.terms)
"""For kernels, which cannot call a method."""


@kernel
def charges(criterion: Criterion, breaks: int) -> float:
    """What that many breaks cost together, when whole explanations are compared."""
    if not breaks:
        return 0.0
    each = 2 * math.log(criterion.places / breaks) + 1 + COLUMN * (criterion.columns - 1)
    return breaks * each + LEVEL - 1


class Explanation(NamedTuple):
    """Segments and the noise about them."""

    bounds: Integers
    noise: Noise
    sloped: bool
    """Whether any segment slopes."""
    score: float
    """Deviance + charges, up to a constant."""


@kernel
def _explain(
    series: Series, criterion: Criterion, noise: Noise, bounds: Integers, sloped: bool
) -> Explanation:
    """Fit the noise about the segments between ``bounds``."""
    n, breaks = series.t.size, bounds.size - criterion.given
    slope_charge = criterion.slope_charge if sloped else np.inf
    rho, variance = np.empty(criterion.columns), np.empty(criterion.columns)
    score, count = charges(criterion, breaks), 0
    for c in range(criterion.columns):
        rho[c], loss, slopes = fit_noise(series, c, noise, bounds, slope_charge)
        variance[c] = loss / max(n - bounds.size + 1 - breaks - slopes, 1)
        score += n * math.log(loss) + slopes * criterion.slope_charge
        count += slopes
    return Explanation(bounds, Noise(rho, variance), count > 0, score)


@kernel
def _first_choice(
    series: Series, criterion: Criterion, noise: Noise, sloped: bool, walls: Mask, marks: Mask
) -> Integers:
    """The best of the candidates that short blocks give, which it adds to ``marks``.

    Jumps are at the right sample already, so they are added to ``walls`` too.
    """
    fixed, n = criterion.fixed, series.t.size
    terms = terms_among(criterion, min(max(n // 256, 12), n), sloped)
    mark_jumps(series, noise, terms, walls)
    copy_marks(walls, marks)
    joints = mark_joints(
        series, noise, terms, max(4 if n < 400 else 8, criterion.typical // 2), marks
    )
    bounds = marked(marks)
    # Joints lie anywhere, so the cuts between them cannot keep the least size.
    loose = Terms(plain(2), 0.0, terms.charge, terms.slope_charge)
    mark_cuts(series, noise, loose, bounds, bounds[:1], walls, marks)
    offered = marked(marks)
    if offered.size == criterion.given:
        return offered
    terms = terms_among(criterion, max(joints, offered.size // 4), sloped)
    return choose(series, noise, terms, offered, fixed, RIVALS)


@kernel
def largest(numbers: Floats) -> float:
    """``numbers.max()``, which would take longer to compile."""
    most = numbers[0]
    for k in range(numbers.size):
        most = max(most, numbers[k])
    return most


@kernel
def settle(
    series: Series, criterion: Criterion, noise: Noise, sloped: bool, start: Integers, rounds: int
) -> Explanation:
    """Fit breaks and noise in turn until they agree, or for that many ``rounds``.

    It begins with the bounds ``start``, or from short blocks if those are ``NO_BREAKS``.
    """
    fixed = criterion.fixed
    walls, marks = np.empty(fixed.size, dtype=np.bool_), np.empty(fixed.size, dtype=np.bool_)
    copy_marks(fixed, walls)
    copy_marks(fixed, marks)
    bounds = start if start.size else _first_choice(series, criterion, noise, sloped, walls, marks)
    found = _explain(series, criterion, noise, bounds, sloped)
    if not rounds or bounds.size == criterion.given:
        return found
    if bounds.size > criterion.given + 2:
        # Lines that trace correlated noise let go of it only slowly, so try without them.
        unbroken = _explain(series, criterion, noise, marked(fixed), sloped)
        found = unbroken if unbroken.score < found.score else found
    tried = bounds[:1]
    for turn in range(rounds):
        bounds, fitted = found.bounds, found.noise
        terms = terms_among(criterion, bounds.size - criterion.given, sloped)
        if turn:
            copy_marks(fixed, marks)
            if largest(fitted.rho):
                mark_jumps(series, fitted, terms, marks)
        for k in range(bounds.size):
            marks[bounds[k]] = True
        mark_cuts(series, fitted, terms, bounds, tried, walls, marks)
        chosen = choose(series, fitted, terms, marked(marks), fixed, RIVALS)
        same = chosen.size == bounds.size
        for k in range(chosen.size):
            same = same and chosen[k] == bounds[k]
        if same:
            break
        tried, found = bounds, _explain(series, criterion, fitted, chosen, sloped)
    return found


def _has_headroom(noise: Noise, least: Noise) -> bool:
    rho, variance = noise
    return bool((variance * (1 - least.rho**2) > HEADROOM * least.variance * (1 - rho**2)).any())


def best_lines(series: Series, criterion: Criterion, least: Noise) -> Explanation:
    """The better of two explanations: lines that may slope, and plateaus alone.

    ``least`` is the least that the noise can be. Lowers the weights of erratic segments.
    """
    best = settle(series, criterion, least, True, NO_BREAKS, ROUNDS)
    whole, plateaus = criterion.places == series.t.size, None
    if whole and ((best.sloped and series.t.size <= AFRESH) or _has_headroom(best.noise, least)):
        plateaus = settle(series, criterion, least, False, NO_BREAKS, ROUNDS)
    elif best.bounds.size > criterion.given and (whole or best.sloped):
        plateaus = settle(series, criterion, best.noise, False, best.bounds, ROUNDS)
    if plateaus and plateaus.score <= best.score:
        best = plateaus
    breaks = best.bounds.size - criterion.given
    if breaks and discount(series, best.noise, criterion.terms(breaks, best.sloped), best.bounds):
        best = settle(series, criterion, best.noise, best.sloped, best.bounds, ROUNDS)
    return best
