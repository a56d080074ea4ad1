"""An index of special pairs, for asking one series many questions."""

import math
from functools import cached_property, partial
from typing import Literal, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from detectors._events.episodes import merge_rises
from detectors._events.rarity import find_rare_change
from detectors._events.series import MAX_ROWS, Series
from detectors._events.special import ABSENT, Direction, find_special, find_widest
from detectors._events.table import PairTable
from detectors._inputs import Extent, Floats, Integers, Length, as_array, as_count


class Episodes(NamedTuple):
    """Episodes in order of time, as three arrays of one length."""

    start: Integers
    """The index of the first sample."""
    end: Integers
    """The index of the last sample, inclusive."""
    change: Floats
    """The largest single change, negative for a fall."""


class EventIndex:
    """Answers queries for rises or falls in time that depends on the answer, not the series.

    ``(i, j)`` is a (t, d)-event when ``0 < j - i <= t`` and ``x[j] - x[i] >= d``, or
    ``x[i] - x[j] >= d`` for falls. With ``times``, ``t`` and ``max_span`` bound
    ``times[j] - times[i]``. A pair is special when its samples are the strict extremes of
    ``x[i : j + 1]``, and every event with a positive change contains one.

    Only the special pairs within ``max_span`` and of at least ``min_change`` are kept, and none
    if there are more than ``max_pairs`` (by default 32 a sample plus 4,096, and at most 2**24).
    A query that the kept pairs cannot answer scans the series, with the same result.

    Finding S pairs takes O(n + S) time; the first query sorts them. ``x`` is copied.

    >>> from detectors import EventIndex
    >>> index = EventIndex([0, 2, 1, 4, 4, 0])
    >>> index.special_pairs.tolist()
    [[0, 1], [0, 3], [2, 3]]
    >>> index.beginnings(t=2, d=3).tolist(), index.count(t=2, d=3)
    ([2], 2)
    """

    def __init__(
        self,
        x: ArrayLike,
        direction: Direction = "rise",
        max_span: Extent | None = None,
        min_change: float = 0.0,
        *,
        times: ArrayLike | None = None,
        max_pairs: int | None = None,
    ) -> None:
        self._bound(Series(x, direction, times), max_span, min_change)
        if max_pairs is None:
            max_pairs = min(32 * self._series.values.size + 4096, 2**24)
        self._pairs = self._find(as_count(max_pairs, "max_pairs", least=0))

    @classmethod
    def from_pairs(
        cls,
        x: ArrayLike,
        pairs: ArrayLike,
        direction: Direction = "rise",
        max_span: Extent | None = None,
        min_change: float = 0.0,
        *,
        times: ArrayLike | None = None,
    ) -> Self:
        """Rebuild an index from its stored ``special_pairs``, in any order. O(n + S log S).

        The bounds must be no wider than those the pairs were found with: that none is missing
        is taken on trust. A pair that is not a change of ``x`` in ``direction`` is refused.

        >>> from detectors import EventIndex
        >>> index = EventIndex.from_pairs([5, 1, 2, 0], [[2, 3], [0, 1]], "fall", max_span=1)
        >>> index.all_pairs(t=1, d=3).tolist()
        [[0, 1]]
        """
        index = cls.__new__(cls)
        series = Series(x, direction, times)
        index._bound(series, max_span, min_change)
        stored = _as_pairs(pairs, series.values, direction)
        start, end = stored.T
        spans = series.ticks[end] - series.ticks[start] if series.clock.given else end - start
        changes = series.values[end] - series.values[start]
        index._pairs = stored[(spans <= index._max_span) & (changes >= index._min_change)]
        return index

    @property
    def capped(self) -> bool:
        """Whether there were more than ``max_pairs`` special pairs, so that every query scans."""
        return self._pairs is None

    @property
    def special_pairs(self) -> Integers:
        """The special pairs within the bounds, shape ``(k, 2)``, by end and then start.

        A capped index finds them anew, and raises ``ValueError`` if they exceed 50 million.
        """
        pairs = self._find(MAX_ROWS) if self._pairs is None else self._pairs.view()
        if pairs is None:
            raise ValueError(
                f"there are more than {MAX_ROWS:,} special pairs, too many to list: narrow "
                "max_span or min_change, or raise max_pairs. Queries work without them"
            )
        pairs.setflags(write=False)
        return pairs

    def all_pairs(
        self, t: Extent, d: float, method: Literal["sp", "rmq"] = "sp", *, max_rows: int = MAX_ROWS
    ) -> Integers:
        """Every (t, d)-event, shape ``(k, 2)``, sorted. Over ``max_rows`` raise ``ValueError``.

        ``"sp"`` (AllPairs-SP) takes O((k + 1) log n) time; ``"rmq"`` (AllPairs-RMQ) tries every
        start, in O((n + k) log t).
        """
        if method not in ("sp", "rmq"):
            raise ValueError(f"method must be 'sp' or 'rmq', not {method!r}")
        span, change = self._series.span(t), self._series.change(d)
        starts = self._starts(span, change, "hybrid") if method == "sp" else None
        return self._series.events(starts, span, change, max_rows)

    def beginnings(
        self, t: Extent, d: float, method: Literal["sp", "hybrid", "quick"] = "sp"
    ) -> Integers:
        """The sorted distinct starts of the (t, d)-events.

        ``"sp"`` (Beg-SP) takes O((k + 1) log² n) time for k starts, after building a range tree
        once. ``"hybrid"`` (Beg-Hybrid) needs no such tree but visits every special event.
        ``"quick"`` (Beg-Quick) scans, in O(n).
        """
        if method not in ("sp", "hybrid", "quick"):
            raise ValueError(f"method must be 'sp', 'hybrid' or 'quick', not {method!r}")
        return self._starts(self._series.span(t), self._series.change(d), method)

    def count(self, t: Extent, d: float) -> int:
        """The number of (t, d)-events, in O((n + S) log n) time however large it is."""
        span, change = self._series.span(t), self._series.change(d)
        return self._series.count(self._starts(span, change, "hybrid"), span, change)

    def rare_change(self, t: Extent, p: int) -> float:
        """The smallest positive change ``d`` that occurs and has at most ``p`` (t, d)-events.

        It is ``inf`` if there is none. Takes at most 170 counts, and about ten if ``p`` is small
        and few changes tie.

        >>> from detectors import EventIndex
        >>> [EventIndex([0, 1, 0, 3, 0, 3]).rare_change(t=1, p=p) for p in (1, 2, 3)]
        [inf, 3.0, 1.0]
        """
        span, budget = self._series.span(t), as_count(p, "p", least=0)
        starts_of = partial(self._starts, span, method="hybrid")
        return find_rare_change(self._series, starts_of, span, budget)

    def episodes(self, t: Extent, d: float) -> Episodes:
        """The special (t, d)-events, merged where they share a sample.

        Takes O((k + 1) log n) time for k special events, or O(n) by a scan.

        >>> from detectors import EventIndex
        >>> EventIndex([9, 6, 2, 2, 7, 1], "fall").episodes(t=1, d=3)
        Episodes(start=array([0, 4]), end=array([2, 5]), change=array([-4., -6.]))
        """
        series = self._series
        span, change = series.span(t), series.change(d)
        if self._covers(span, change):
            pairs = self._table.events(span, change)
        else:
            pairs = find_widest(series.values, series.ticks, ABSENT, self._length(span), change)
        start, end, largest = merge_rises(series.values, pairs)
        return Episodes(start, end, series.sign * largest)

    def _bound(self, series: Series, max_span: Extent | None, min_change: float) -> None:
        self._series = series
        self._max_span = math.inf if max_span is None else series.span(max_span, "max_span")
        self._min_change = series.change(min_change, "min_change")

    def _length(self, span: float) -> Length:
        if self._series.clock.given:
            return Length(0, span)
        return Length(int(min(span, self._series.values.size)), 0.0)

    def _find(self, limit: int) -> Integers | None:
        series, span = self._series, self._length(self._max_span)
        return find_special(series.values, series.ticks, ABSENT, span, self._min_change, limit)

    @cached_property
    def _table(self) -> PairTable:
        return PairTable(self._series.values, self._series.ticks, self.special_pairs)

    def _covers(self, span: float, change: float) -> bool:
        return self._pairs is not None and span <= self._max_span and change >= self._min_change

    def _starts(self, span: float, change: float, method: str) -> Integers:
        # An event of no change, between equal samples, need not contain a special pair.
        if method == "quick" or change == 0 or not self._covers(span, change):
            return self._series.starts(span, change)
        search = self._table.ends_by_lists if method == "sp" else self._table.ends_by_maxima
        return self._series.starts(span, change, search(span, change))


def _as_pairs(pairs: ArrayLike, values: Floats, direction: Direction) -> Integers:
    """``pairs`` checked to be rises of ``values``, distinct, and sorted by end and then start."""
    array = as_array(pairs, "pairs")
    if array.shape in ((0,), (0, 2)):
        return np.empty((0, 2), np.int64)
    if array.shape[1:] != (2,) or array.dtype.kind not in "iu":
        raise ValueError(
            f"pairs must be integer indices of shape (k, 2), not {array.dtype} of {array.shape}"
        )
    start, end = array.astype(np.int64).T
    wrong = (start < 0) | (start >= end) | (end >= values.size)
    cause = f"is not two rising indices below {values.size}"
    if not wrong.any():
        wrong, cause = values[end] <= values[start], f"is not a {direction} of x"
    if wrong.any():
        row = int(wrong.argmax())
        raise ValueError(f"pairs[{row}], {array[row].tolist()}, {cause}")
    keys = np.sort(end * values.size + start)  # np.unique hashes, which takes far longer.
    end, start = np.divmod(keys[np.diff(keys, prepend=-1) > 0], values.size)
    return np.column_stack((start, end))
