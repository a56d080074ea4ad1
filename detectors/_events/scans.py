"""One query of a series, with no index to build."""

from numpy.typing import ArrayLike

from detectors._events.series import MAX_ROWS, Series
from detectors._events.special import Direction
from detectors._inputs import Extent, Integers


def all_pairs(
    x: ArrayLike,
    t: Extent,
    d: float,
    direction: Direction = "rise",
    *,
    times: ArrayLike | None = None,
    max_rows: int = MAX_ROWS,
) -> Integers:
    """Every ``(i, j)`` with ``0 < j - i <= t`` and ``x[j] - x[i] >= d``, sorted: AllPairs-RMQ.

    For falls the test is ``x[i] - x[j] >= d``. With ``times``, ``t`` bounds
    ``times[j] - times[i]``. More than ``max_rows`` events raise ``ValueError``.
    Takes O((n + k) log t) time for k events.

    >>> from detectors import all_pairs
    >>> all_pairs([0, 2, 1, 4], t=2, d=2).tolist()
    [[0, 1], [1, 3], [2, 3]]
    """
    series = Series(x, direction, times)
    return series.events(None, series.span(t), series.change(d), max_rows)


def beginnings(
    x: ArrayLike,
    t: Extent,
    d: float,
    direction: Direction = "rise",
    *,
    times: ArrayLike | None = None,
) -> Integers:
    """The sorted distinct starts of the events of ``all_pairs``, in O(n) time: Beg-Quick.

    >>> from detectors import beginnings
    >>> beginnings([0, 1, 0, 0, 1], t=1, d=1).tolist()
    [0, 3]
    """
    series = Series(x, direction, times)
    return series.starts(series.span(t), series.change(d))
