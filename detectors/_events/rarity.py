"""The smallest change that is still rare, by bisection on the number of events."""

import math
from collections.abc import Callable

import numpy as np

from detectors._events.series import Series
from detectors._inputs import Integers

SMALLEST = math.ulp(0.0)
LISTED = 100_000
"""So few events are listed and sorted rather than counted again and again."""

HALVINGS = 16
"""Steps that halve the range of changes. Later ones halve the floats in it, so 64 more do."""


def _place(number: float) -> int:
    """How many positive floats there are up to ``number``."""
    return int(np.float64(number).view(np.int64))


def _number(place: int) -> float:
    return float(np.int64(place).view(np.float64))


def find_rare_change(
    series: Series, starts_of: Callable[[float], Integers], span: float, budget: int
) -> float:
    """The smallest positive change that occurs and has at most ``budget`` events."""
    values = series.values

    def count(change: float) -> int:
        return series.count(starts_of(change), span, change)

    def ranked(rank: int) -> float:
        """The ``rank``-th largest change, which is the greatest with so many events."""
        low, high = _place(SMALLEST), _place(float(values.max()) - float(values.min())) + 1
        steps = 0
        while high - low > 1:
            middle = (low + high) // 2
            if (steps := steps + 1) <= HALVINGS:
                middle = max(low + 1, _place(_number(low) / 2 + _number(high - 1) / 2))
            change = _number(middle)
            starts = starts_of(change)
            found = series.count(starts, span, change)
            if found < rank:
                high = middle
            elif found > LISTED:
                low = middle
            else:
                first, last = series.events(starts, span, change, found).T
                return float(np.sort(values[last] - values[first])[-rank])
        return _number(low)

    starts = series.starts(span, SMALLEST)
    if starts.size > budget or (rare := series.count(starts, span, SMALLEST)) > budget:
        # Changes that tie with the first one over budget are not rare either.
        rare = count(math.nextafter(ranked(budget + 1), math.inf))
    return ranked(rare) if rare else math.inf
