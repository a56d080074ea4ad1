"""A checked series, and what can be asked of it with no special pairs."""

from functools import cached_property
from numbers import Real

import numpy as np
from numpy.typing import ArrayLike

from detectors._events.listing import count_events, list_events
from detectors._events.search import max_tree
from detectors._events.special import Direction, sign_of
from detectors._events.starts import scan_starts, starts_of_ends
from detectors._inputs import Clock, Extent, Floats, Integers, as_amount, as_count, as_series

MAX_ROWS = 50_000_000
"""The most pairs that are listed unless the caller allows more: 800 MB."""

FEW_ENDS = 64
"""Up to this many events for each start, visiting them is quicker than counting by rank."""

_NOWHERE = np.empty((0, 2), np.int64)


class Series:
    """A private copy of a series, negated for falls so that every event is a rise."""

    def __init__(self, x: ArrayLike, direction: Direction, times: ArrayLike | None) -> None:
        self.sign = sign_of(direction)
        self.values = as_series(x) * self.sign
        self.clock = Clock(times, self.values.size)
        self.ticks = self.clock.ticks.copy()

    def span(self, t: Extent, name: str = "t") -> float:
        """``t`` as steps, or as ticks if there are times."""
        if type(t) is int and 0 <= t < 2**53 and not self.clock.given:
            return float(t)  # Checking in general would take as long as an indexed query.
        return float(max(self.clock.length(t, name, least=0)))

    @staticmethod
    def change(d: float, name: str = "d") -> float:
        """``d`` as a magnitude."""
        if isinstance(d, float) and 0 <= d < np.inf:
            return float(d)
        if isinstance(d, Real) and d < 0:
            raise ValueError(
                f"{name} must be at least 0, not {d!r}: for falls, give their size "
                "and direction='fall'"
            )
        return as_amount(d, name)

    @cached_property
    def _highs(self) -> Floats:
        return max_tree(self.values, 1.0)

    @cached_property
    def _lows(self) -> Floats:
        return max_tree(self.values, -1.0)

    @cached_property
    def _ranking(self) -> tuple[Floats, Integers]:
        order = np.argsort(self.values)[::-1]
        ranks = np.empty(order.size, np.int64)
        ranks[order] = np.arange(order.size)
        return self.values[order], ranks

    def starts(self, span: float, change: float, ends: Integers | None = None) -> Integers:
        """The events' sorted starts, from the special events' ``ends`` or else by a scan."""
        if ends is None:
            return scan_starts(self.values, self.ticks, span, change).copy()
        ends.sort()
        return starts_of_ends(self.values, self.ticks, self._lows, ends, span, change).copy()

    def _visit(
        self, starts: Integers, span: float, change: float, limit: int, out: Integers = _NOWHERE
    ) -> int:
        return list_events(self.values, self.ticks, self._highs, starts, span, change, limit, out)

    def count(self, starts: Integers, span: float, change: float) -> int:
        """How many events ``starts`` have."""
        limit = FEW_ENDS * starts.size + self.values.size
        count = self._visit(starts, span, change, limit)
        if count <= limit:
            return count
        return count_events(self.values, self.ticks, *self._ranking, starts, span, change)

    def events(
        self, starts: Integers | None, span: float, change: float, max_rows: int
    ) -> Integers:
        """The sorted events of ``starts``, or of every sample."""
        max_rows = as_count(max_rows, "max_rows", least=0)
        if starts is None:
            starts = np.arange(self.values.size)
        out = np.empty((min(max_rows, 2**16), 2), np.int64)
        count = self._visit(starts, span, change, max_rows, out)
        if count > max_rows:
            raise ValueError(
                f"there are more than max_rows={max_rows:,} events: ask for a shorter t or a "
                "larger d, use count, beginnings or episodes, or raise max_rows (16 bytes a row)"
            )
        if count <= len(out):
            return out[:count].copy()
        out = np.empty((count, 2), np.int64)
        self._visit(starts, span, change, count, out)
        return out
