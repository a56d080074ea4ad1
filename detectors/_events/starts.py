"""The starts of events: by a scan (Beg-Quick), or from the ends of the special events."""

import numpy as np

from detectors._compile import kernel
from detectors._events.search import farthest, next_block
from detectors._inputs import Floats, Integers


@kernel
def scan_starts(values: Floats, ticks: Floats, span: float, change: float) -> Integers:
    """Beg-Quick: compare each sample with the highest in reach, in O(n).

    The queue holds the samples in reach that no later one matches, so its head is the highest.
    """
    size = values.size
    queue, starts = np.empty(size, np.int64), np.empty(size, np.int64)
    head = tail = count = end = 0
    for start in range(size):
        while end < size and (ticks[end] - ticks[start] if ticks.size else end - start) <= span:
            while tail > head and values[queue[tail - 1]] <= values[end]:
                tail -= 1
            queue[tail] = end
            tail += 1
            end += 1
        if queue[head] == start:
            head += 1
        if head < tail and values[queue[head]] - values[start] >= change:
            starts[count] = start
            count += 1
    return starts[:count]


@kernel
def starts_of_ends(
    values: Floats, ticks: Floats, lows: Floats, ends: Integers, span: float, change: float
) -> Integers:
    """The sorted starts of the events that end at ``ends``, which are sorted and may repeat.

    The ends' windows are cut into stretches with one highest end in reach, and each stretch is
    searched once in ``lows``, the tree of ``-values``: so no start is found twice.
    """
    opens, queue = np.empty(ends.size, np.int64), np.empty(ends.size, np.int64)
    covered = previous = 0
    for entry in range(ends.size):
        end = ends[entry]
        opens[entry] = farthest(ticks, end, span, -1, end)
        covered += end - max(opens[entry], previous)
        previous = end

    starts = np.empty(covered, np.int64)
    count = head = tail = entry = first = 0
    while entry < ends.size or head < tail:
        if head == tail:
            first = max(first, opens[entry])
        while entry < ends.size and opens[entry] <= first:
            while tail > head and values[queue[tail - 1]] <= values[ends[entry]]:
                tail -= 1
            queue[tail] = ends[entry]
            tail += 1
            entry += 1
        peak, stop = values[queue[head]], queue[head]
        if entry < ends.size and opens[entry] < stop:
            stop = opens[entry]
        else:
            head += 1
        while first < stop:
            block, first = next_block(lows, first, stop, -peak, change)
            for start in range(block, first):
                starts[count] = start
                count += peak - values[start] >= change
    return starts[:count]
