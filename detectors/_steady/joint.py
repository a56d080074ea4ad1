"""Steady only where several series all are, whether or not they share their timestamps."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike, NDArray

from detectors._inputs import Clock, Extent, Floats, Integers, Length, as_array, frozen
from detectors._steady.summary import COLUMNS, COUNT, SUMMARY, WIDTH, absorb, describe
from detectors._times import as_instants, kind_of
from detectors._tracking import START, Tracker


class JointSegments(NamedTuple):
    """Where all of m series are steady."""

    spans: NDArray[Any]
    """Shape (k, 2): the first and last time, both included; indices if there are no times."""
    segments: Integers
    """Shape (m, k, 2): for each series, the ``[start, stop)`` of its samples in each span."""


def joint_segments(
    segments: Sequence[ArrayLike],
    min_length: Extent | None = None,
    *,
    times: Sequence[ArrayLike] | None = None,
) -> JointSegments:
    """The intersections of several series' segments, if they are at least ``min_length`` long.

    ``segments`` holds each series' disjoint segments, and ``times`` each series' own times.
    Without ``times`` the series share their indices. A span that holds no sample of some series
    is left out. O(k log k) for k segments, and O(n log n) to merge n times.

    >>> from detectors import joint_segments
    >>> joint = joint_segments([[[0, 3]], [[1, 4]]], times=[[0, 10, 20, 30], [5, 8, 15, 25]])
    >>> joint.spans.tolist(), joint.segments.tolist()
    ([[8, 20]], [[[1, 3]], [[1, 3]]])
    """
    if len(segments) == 0:
        raise ValueError("segments must hold the segments of at least one series")
    if times is not None:
        return _joint_in_time(segments, min_length, times)
    least = Clock(None, 0).length(1 if min_length is None else min_length, "min_length").samples
    spans = _intersect([_as_spans(own, member, math.inf) for member, own in enumerate(segments)])
    spans = spans[spans[:, 1] - spans[:, 0] + 1 >= least]
    return JointSegments(spans, np.stack([np.add(spans, (0, 1))] * len(segments)))


def _joint_in_time(
    segments: Sequence[ArrayLike], min_length: Extent | None, times: Sequence[ArrayLike]
) -> JointSegments:
    if len(times) != len(segments):
        raise ValueError(f"times must hold one array for each of the {len(segments)} series")
    given = [as_array(own, f"times[{member}]") for member, own in enumerate(times)]
    for own in given:
        Clock(own, own.size)
    arrays = [as_instants(own) for own in given]
    if len({kind_of(own[0]) for own in arrays if own.size}) > 1:
        raise ValueError("times must be one kind of datetimes for all the series, or all numbers")
    # Ranks among all the timestamps compare exactly, whatever their type.
    merged, places = np.unique(_joined(arrays), return_index=True)
    ranks = [np.searchsorted(merged, own) if own.size else np.empty(0, np.int64) for own in arrays]
    spans = _intersect(
        [rank[_as_spans(segments[member], member, rank.size)] for member, rank in enumerate(ranks)]
    )
    bounds = np.stack([_inside(rank, spans) for rank in ranks])
    clock = Clock(merged, merged.size)
    duration = clock.length(0 if min_length is None else min_length, "min_length").duration
    kept = clock.ticks[spans[:, 1]] - clock.ticks[spans[:, 0]] >= duration
    kept &= (bounds[..., 1] > bounds[..., 0]).all(axis=0)
    shown = _joined(given)[places] if merged.dtype.kind == "O" else merged  # In their own zones.
    return JointSegments(shown[spans[kept]], bounds[:, kept])


def _joined(arrays: list[NDArray[Any]]) -> NDArray[Any]:
    """One after another. An empty one has no say in the type."""
    return np.concatenate([own for own in arrays if own.size] or arrays[:1])


def _as_spans(segments: ArrayLike, member: int, size: float) -> Integers:
    """One series' checked segments, as first and last indices."""
    name = f"segments[{member}]"
    bounds = as_array(segments, name)
    if bounds.size == 0:
        return np.empty((0, 2), np.int64)
    if bounds.dtype.kind not in "iu" or bounds.shape[1:] != (2,):
        raise ValueError(f"{name} must be integers of shape (k, 2)")
    starts, stops = bounds.astype(np.int64).T
    if starts[0] < 0 or (stops <= starts).any() or (starts[1:] < stops[:-1]).any():
        raise ValueError(f"{name} must be disjoint, non-empty [start, stop) in rising order")
    if stops[-1] > size:
        raise ValueError(f"{name} stops at {stops[-1]}, but times[{member}] has {size} samples")
    return np.column_stack([starts, stops - 1])


def _intersect(members: Sequence[NDArray[Any]]) -> NDArray[Any]:
    """The closed spans common to all, each member's being disjoint and sorted."""
    # An intersection starts where some member's span does, and ends with the first to end.
    starts = np.unique(np.concatenate([spans[:, 0] for spans in members]))
    if not all(len(spans) for spans in members):
        return np.empty((0, 2), starts.dtype)
    starts = starts[starts >= max(spans[0, 0] for spans in members)]
    ends = np.min([spans[spans[:, 0].searchsorted(starts, "right") - 1, 1] for spans in members], 0)
    return np.column_stack([starts, ends])[starts <= ends]


def _inside(times: NDArray[Any], spans: NDArray[Any]) -> Integers:
    """The ``[start, stop)`` of the times within each closed span."""
    return np.column_stack(
        [times.searchsorted(spans[:, 0]), times.searchsorted(spans[:, 1], "right")]
    )


class SteadyTracker(Tracker, Protocol):
    """A tracker with the steady columns, whose open row can only grow."""

    def earliest_start(self, state: Floats) -> float:
        """No segment that is still to be settled starts before this time."""
        ...


@dataclass(frozen=True)
class JointTracker:
    """``joint_segments`` of several trackers' segments, one partition at a time.

    A row gives a joint segment's span, and one member's statistics inside it.

    ``max_gap`` is one number for all members, or one for each. A member's segment ends at a silence
    that is longer than its own, so a slow member does not hide the outages of a quick one.
    """

    members: Sequence[SteadyTracker]
    min_length: Length
    max_gap: float | Sequence[float]
    columns = (*COLUMNS, "member")

    def __post_init__(self) -> None:
        if np.shape(self.max_gap) not in ((), (len(self.members),)):
            raise ValueError(
                f"max_gap must be one number, or one for each of the {len(self.members)} members"
            )

    def advance(
        self, state: Floats, pieces: Sequence[tuple[Floats, Floats]], until: float
    ) -> tuple[Floats, Floats, int]:
        """As ``Tracker.advance``, with each member's ``(times, values)`` before ``until``.

        A piece may be empty, and may hold gaps. Rows are ordered by start time, then by member.
        """
        members = _unpack(state, self.members)
        gaps = np.full(len(members), self.max_gap).tolist()
        for member, (times, values), max_gap in zip(members, pieces, gaps, strict=True):
            member.take(times, values, until, max_gap)
        spans = _intersect([member.spans for member in members])
        rows, settled = [], 0
        for start, end in spans.tolist():
            for member in members:
                member.gather(start, end)
            fewest = min(member.summary[COUNT] for member in members)
            if (
                fewest >= max(self.min_length.samples, 1)
                and end - start >= self.min_length.duration
            ):
                rows += [member.row(start, end, index) for index, member in enumerate(members)]
            # Only the last span can be unfinished, and it comes first in the next call.
            if any(member.settled_at(end) for member in members):
                settled = len(rows)
                for member in members:
                    member.summary[:] = 0
        horizon = min(member.horizon(until) for member in members)
        for member in members:
            member.drop_before(horizon)
        return _pack(members), np.array(rows).reshape(-1, len(self.columns)), settled


class _Member:
    """What is remembered of one series."""

    PARTS = 7

    def __init__(self, tracker: SteadyTracker, parts: Sequence[Floats]) -> None:
        self.tracker = tracker
        state, latest, settled, unsettled, summary, times, values = parts
        # The tracker's state, and the latest time it saw: both empty between stretches.
        self.state, self.latest = state, latest
        # Segments that may still meet another member's.
        self.settled, self.open = settled.reshape(-1, 2), unsettled.reshape(-1, 2)
        # The samples in the unfinished joint segment, and later ones that may yet join one.
        self.summary = summary.copy() if summary.size else np.zeros(SUMMARY)
        self.times, self.values = times, values

    def parts(self) -> list[Floats]:
        summary = self.summary if self.summary[COUNT] else START
        spans = self.settled.ravel(), self.open.ravel()
        return [self.state, self.latest, *spans, summary, self.times, self.values]

    @property
    def spans(self) -> Floats:
        return np.concatenate([self.settled, self.open])

    def take(self, times: Floats, values: Floats, until: float, max_gap: float) -> None:
        times, values = frozen(times), frozen(values)
        found = [self.settled]
        for start, stop in _stretches(times, max_gap):
            found += self._close_if_silent(times[start], max_gap)
            piece = times[start:stop], values[start:stop]
            self.state, rows, settled = self.tracker.advance(self.state, *piece)
            found.append(rows[:settled, :2])
            self.open, self.latest = rows[settled:, :2], times[stop - 1 : stop]
        self.settled = np.concatenate(found + self._close_if_silent(until, max_gap))
        self.times = frozen(np.concatenate([self.times, times]))
        self.values = frozen(np.concatenate([self.values, values]))

    def _close_if_silent(self, now: float, max_gap: float) -> list[Floats]:
        """The spans that settle because the stretch has ended."""
        if not self.latest.size or now - self.latest[0] <= max_gap:
            return []
        closed, self.open = self.open, self.open[:0]
        self.state = self.latest = START
        return [closed]

    def gather(self, start: float, end: float) -> None:
        first, stop = self.times.searchsorted(start), self.times.searchsorted(end, "right")
        absorb(self.summary, self.times, self.values, int(first), int(stop))

    def row(self, start: float, end: float, index: int) -> Floats:
        row = np.empty(WIDTH + 1)
        describe(self.summary, row)
        row[0], row[1], row[WIDTH] = start, end, index
        return row

    def settled_at(self, end: float) -> bool:
        index = self.settled[:, 1].searchsorted(end)
        return bool(index < len(self.settled) and self.settled[index, 1] == end)

    def horizon(self, until: float) -> float:
        """Before this time, what the member's segments cover can no longer change."""
        if len(self.open):
            return math.nextafter(self.open[-1, 1], math.inf)
        return min(self.tracker.earliest_start(self.state), until) if self.latest.size else until

    def drop_before(self, horizon: float) -> None:
        first = self.times.searchsorted(horizon)
        self.times, self.values = self.times[first:], self.values[first:]
        self.settled = self.settled[self.settled[:, 1] >= horizon]


def _stretches(times: Floats, max_gap: float) -> Iterator[tuple[int, int]]:
    if times.size:
        cuts = (np.flatnonzero(times[1:] - times[:-1] > max_gap) + 1).tolist()
        yield from zip([0, *cuts], [*cuts, times.size], strict=True)


def _pack(members: Sequence[_Member]) -> Floats:
    """The sizes of all members' parts, then the parts."""
    parts = [part for member in members for part in member.parts()]
    sizes = [part.size for part in parts]
    return frozen(np.concatenate([np.array(sizes), *parts])) if any(sizes) else START


def _unpack(state: Floats, trackers: Sequence[SteadyTracker]) -> list[_Member]:
    count, parts = len(trackers) * _Member.PARTS, []
    state = frozen(state if state.size else np.zeros(count))
    start = count
    for size in state[:count].astype(int).tolist():
        parts.append(state[start : start + size])
        start += size
    return [
        _Member(tracker, parts[index * _Member.PARTS : (index + 1) * _Member.PARTS])
        for index, tracker in enumerate(trackers)
    ]
