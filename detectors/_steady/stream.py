"""Steady segments by range, one sample at a time."""

import math
from collections import deque
from datetime import timedelta
from typing import Any

import numpy as np
from sortedcontainers import SortedDict

from detectors._inputs import Clock, Extent, Length, as_amount
from detectors._times import as_instant, kind_of, microseconds, mixed_times


class SteadyStream:
    """``steady_segments`` online, on an ordered map from each value in the window to its count.

    Give a time with every sample, which makes ``min_length`` a duration, or with none. A sample
    costs amortised O(log L) for L samples in ``min_length``. Memory is O(L), and constant inside
    a segment.

    >>> from detectors import SteadyStream
    >>> stream = SteadyStream(min_length=3, max_range=1)
    >>> [stream.push(value) for value in [0, 1, 1, 5, 5, 5]]
    [None, None, None, (0, 3), None, None]
    >>> stream.current
    (3, 6)
    """

    def __init__(self, min_length: Extent, max_range: float) -> None:
        if not isinstance(min_length, timedelta | np.timedelta64):
            as_amount(min_length, "min_length")
        self._min_length = min_length
        self._max_range = as_amount(max_range, "max_range")
        self._length = Length()
        self._first_time: Any = None
        self._tick = -math.inf
        self._seen = 0
        # Between segments: the ticks and values that may yet begin one.
        self._window: deque[tuple[float, float]] = deque()
        self._counts = SortedDict()
        # Inside a segment: its start and extremes.
        self._start: int | None = None
        self._low = self._high = 0.0

    @property
    def current(self) -> tuple[int, int] | None:
        """The segment ``[start, stop)`` that holds the latest sample, if there is one."""
        return None if self._start is None else (self._start, self._seen)

    def push(self, value: float, time: Any = None) -> tuple[int, int] | None:
        """Take a sample, and return the segment that ended just before it, if one did.

        ``time`` is a number or a datetime. A sample that raises ``ValueError`` is not taken.
        """
        value = self._checked(value)
        self._tick = self._tick_of(time)
        ended = self.current
        self._seen += 1
        if ended:
            self._low, self._high = min(self._low, value), max(self._high, value)
            if self._high - self._low <= self._max_range:
                return None
            self._start = None
        self._search(value)
        return ended

    def _search(self, value: float) -> None:
        window, counts = self._window, self._counts
        window.append((self._tick, value))
        counts[value] = counts.get(value, 0) + 1
        while (high := counts.peekitem(-1)[0]) - (low := counts.peekitem(0)[0]) > self._max_range:
            _, oldest = window.popleft()
            counts[oldest] -= 1
            if not counts[oldest]:
                del counts[oldest]
        samples, duration = self._length
        if len(window) >= samples and self._tick - window[0][0] >= duration:
            self._start, self._low, self._high = self._seen - len(window), low, high
            window.clear()
            counts.clear()

    def _checked(self, value: float) -> float:
        if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
            raise ValueError(f"the value is masked: index {self._seen} has no value. Leave it out")
        try:
            finite = math.isfinite(value)
        except TypeError:
            raise ValueError(f"index {self._seen} must be a real number, not {value!r}") from None
        if not finite:
            raise ValueError(f"the value is {value}: index {self._seen} is not finite")
        return float(value)

    def _tick_of(self, time: Any) -> float:
        """The time as ``Clock`` measures it. The first sample fixes what a length means."""
        if isinstance(time, np.ma.MaskedArray) and np.ma.is_masked(time):
            raise ValueError(f"the time is masked: index {self._seen} has no time. Leave it out")
        if not self._seen:
            clock = Clock(None if time is None else [time], 1)
            self._length, self._first_time = clock.length(self._min_length, "min_length"), time
        if time is None and self._first_time is None:
            return self._seen
        try:
            tick = _ticks(self._first_time, time)
        except TypeError:
            raise mixed_times(self._first_time, time, self._seen) from None
        if not self._tick < tick < math.inf:
            raise ValueError(f"times must be finite and increase, but index {self._seen} is {time}")
        return tick


def _ticks(first: Any, time: Any) -> float:
    if type(first) is not type(time) and (kind_of(first) == "number") != (
        kind_of(time) == "number"
    ):
        raise TypeError
    if isinstance(first, float | np.floating):
        return float(time)
    if isinstance(time, np.integer) and not isinstance(time, np.timedelta64):
        return float(int(time) - int(first))  # NumPy's integers would wrap around.
    elapsed = as_instant(time) - as_instant(first)
    if isinstance(elapsed, timedelta | np.timedelta64):
        return float(microseconds(elapsed, "times"))
    return float(elapsed)
