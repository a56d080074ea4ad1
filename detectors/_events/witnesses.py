"""Witnesses: the samples of a piece, and of the tail before it, that take part in an event."""

import numpy as np
from numpy.typing import NDArray

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats

TIME, VALUE, POSITION = range(3)
"""The rows of an array of witnesses."""


@inline_kernel
def _near(steps: int, elapsed: float, samples: int, duration: float) -> bool:
    return (steps <= samples) | (elapsed <= duration)


@inline_kernel
def _differs(value: float, low: float, high: float, change: float) -> bool:
    return (value - low >= change) | (high - value >= change)


@kernel
def _mark(
    times: Floats, values: Floats, tail: int, samples: int, duration: float, change: float
) -> NDArray[np.bool_]:
    """Which samples start or end an event, of either direction, that ends after the tail.

    The series is cut into chunks of one span, the tail being the first. All samples of a chunk
    are in reach of each other, and an event lies in one chunk or two neighbours: so their
    extremes rule out most chunks, and running extremes decide the rest without a queue.
    """
    size = values.size
    marks = np.zeros(size, np.bool_)
    low_before, high_before = np.inf, -np.inf
    for index in range(tail):
        low_before, high_before = min(low_before, values[index]), max(high_before, values[index])
    before, first = 0, tail
    while first < size:
        chunk_low = chunk_high = values[first]
        stop = first + 1
        while stop < size and _near(stop - first, times[stop] - times[first], samples, duration):
            chunk_low, chunk_high = min(chunk_low, values[stop]), max(chunk_high, values[stop])
            stop += 1

        if stop - first > 1 and chunk_high - chunk_low >= change:
            for index in range(first, stop):
                marks[index] = _differs(values[index], chunk_low, chunk_high, change)
        if chunk_high - low_before >= change or high_before - chunk_low >= change:
            low, high, start = np.inf, -np.inf, first - 1
            for end in range(stop - 1, first - 1, -1):
                while start >= before and _near(
                    end - start, times[end] - times[start], samples, duration
                ):
                    low, high = min(low, values[start]), max(high, values[start])
                    start -= 1
                marks[end] |= _differs(values[end], low, high, change)
            low, high, end = np.inf, -np.inf, first
            for start in range(before, first):
                while end < stop and _near(
                    end - start, times[end] - times[start], samples, duration
                ):
                    low, high = min(low, values[end]), max(high, values[end])
                    end += 1
                marks[start] |= _differs(values[start], low, high, change)
        before, first, low_before, high_before = first, stop, chunk_low, chunk_high

    # A sample of the tail can also keep a pair from being special, by matching its end.
    low, high = np.inf, -np.inf
    for index in range(tail):
        if marks[index]:
            low, high = min(low, values[index]), max(high, values[index])
        else:
            marks[index] = _differs(values[index], low, high, change)
    return marks


@kernel
def find_witnesses(
    state: Floats, times: Floats, values: Floats, samples: int, duration: float, change: float
) -> tuple[Floats, Floats]:
    """The next state, and the witnesses as three rows: times, values and positions. O(n).

    A state is the tail's times followed by its values.
    """
    tail = state.size // 2
    size = tail + values.size
    all_times, all_values = np.empty(size), np.empty(size)
    for index in range(tail):
        all_times[index], all_values[index] = state[index], state[tail + index]
    piece_times, piece_values = all_times[tail:], all_values[tail:]
    for index in range(values.size):
        piece_times[index], piece_values[index] = times[index], values[index]

    marks = _mark(all_times, all_values, tail, samples, duration, change)
    count = 0
    for index in range(size):
        count += marks[index]
    witnesses = np.empty((3, count))
    index = size
    while count:
        index -= 1
        if marks[index]:
            count -= 1
            witnesses[TIME, count], witnesses[VALUE, count] = all_times[index], all_values[index]
            witnesses[POSITION, count] = index - tail

    # The next sample comes strictly after the last, hence the strict test of the duration.
    kept = 0
    while kept < size and (kept < samples or all_times[-1] - all_times[-1 - kept] < duration):
        kept += 1
    following = np.empty(2 * kept)
    for index in range(kept):
        following[index] = all_times[size - kept + index]
        following[kept + index] = all_values[size - kept + index]
    return following, witnesses
