"""Special pairs arranged to find those within a span and of at least a change."""

from functools import cached_property

import numpy as np

from detectors._compile import kernel
from detectors._events.search import max_tree, next_block
from detectors._inputs import Floats, Integers

LEAF = 32
"""Rows under one leaf of the range tree."""


@kernel
def _rows_within(spans: Floats, span: float) -> int:
    low, high = 0, spans.size
    while low < high:
        middle = (low + high) >> 1
        if spans[middle] <= span:
            low = middle + 1
        else:
            high = middle
    return low


@kernel
def _search_maxima(
    spans: Floats, changes: Floats, highs: Floats, span: float, change: float
) -> Integers:
    stop = _rows_within(spans, span)
    rows = np.empty(stop, np.int64)
    count, first = 0, 0
    while first < stop:
        block, first = next_block(highs, first, stop, 0.0, change)
        for row in range(block, first):
            rows[count] = row
            count += changes[row] >= change
    return rows[:count]


@kernel
def _fill_lists(by_change: Integers, wider: Integers) -> tuple[Integers, Integers]:
    """The lists of a range tree, end to end, and where each node's list stops.

    Queries ask for a prefix of the rows, so the nodes of a Fenwick tree suffice. A node leaves
    out a row if it also covers ``wider[row]``, which has the same end and no smaller change.
    """
    nodes = wider.size // LEAF
    stops = np.zeros(nodes + 1, np.int64)
    for row in range(wider.size):
        node = row // LEAF + 1
        while node * LEAF <= wider[row]:
            stops[node] += 1
            node += node & -node
    total = 0
    for node in range(nodes + 1):
        stops[node], total = total, total + stops[node]
    lists = np.empty(total, np.int64)
    for row in by_change:
        node = row // LEAF + 1
        while node * LEAF <= wider[row]:
            lists[stops[node]] = row
            stops[node] += 1
            node += node & -node
    return lists, stops


@kernel
def _search_lists(
    spans: Floats,
    changes: Floats,
    ends: Integers,
    lists: Integers,
    stops: Integers,
    span: float,
    change: float,
) -> Integers:
    stop = _rows_within(spans, span)
    found = np.empty(0, np.int64)
    count = 0
    for writing in (False, True):  # Count first, so that memory follows the answer.
        found, count = np.empty(count, np.int64), 0
        for row in range(stop - stop % LEAF, stop):
            if changes[row] >= change:
                if writing:
                    found[count] = ends[row]
                count += 1
        node = stop // LEAF
        while node:
            for entry in range(stops[node - 1], stops[node]):
                if changes[lists[entry]] < change:
                    break
                if writing:
                    found[count] = ends[lists[entry]]
                count += 1
            node &= node - 1
    return found


class PairTable:
    """Special pairs, given sorted by end and then start, as rows in order of span."""

    def __init__(self, values: Floats, ticks: Floats, pairs: Integers) -> None:
        # Reversed, so that even where rounding makes spans equal, the wider pair comes later.
        starts, ends = pairs[::-1].T
        spans = ticks[ends] - ticks[starts] if ticks.size else ends - starts
        if not ticks.size:
            spans = spans.astype(np.min_scalar_type(spans.max(initial=0)))  # For a radix sort.
        order = np.argsort(spans, kind="stable")
        self._origins = len(pairs) - 1 - order
        self._pairs = pairs
        self._spans = spans[order].astype(np.float64, copy=False)
        self._ends = ends[order]
        self._changes = values[self._ends] - values[starts[order]]

    @cached_property
    def _highs(self) -> Floats:
        return max_tree(self._changes, 1.0)

    @cached_property
    def _range_tree(self) -> tuple[Integers, Integers]:
        size = len(self._pairs)
        rows = np.empty(size, np.int64)
        rows[self._origins] = np.arange(size)
        ends = self._pairs[:, 1]
        wider = np.full(size, size)
        wider[rows[1:]] = np.where(ends[1:] == ends[:-1], rows[:-1], size)
        return _fill_lists(np.argsort(-self._changes), wider)

    def _rows(self, span: float, change: float) -> Integers:
        return _search_maxima(self._spans, self._changes, self._highs, span, change)

    def events(self, span: float, change: float) -> Integers:
        """The special events, sorted by end."""
        return self._pairs[np.sort(self._origins[self._rows(span, change)])]

    def ends_by_maxima(self, span: float, change: float) -> Integers:
        """The end of each special event, by range maxima: AllPairs-SP's and Beg-Hybrid's way."""
        return self._ends[self._rows(span, change)]

    def ends_by_lists(self, span: float, change: float) -> Integers:
        """Their ends, each O(log pairs) times at most, by a range tree: Beg-SP's way."""
        return _search_lists(
            self._spans, self._changes, self._ends, *self._range_tree, span, change
        )
