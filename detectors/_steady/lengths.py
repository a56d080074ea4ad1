"""Measuring windows inside kernels, where a length is ``samples`` and ``duration``.

``times`` is empty for a series without times, and ``duration`` is then 0.
"""

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats


@inline_kernel
def long_enough(times: Floats, first: int, last: int, samples: int, duration: float) -> bool:
    """Whether the window from ``first`` to ``last``, both included, meets the length."""
    return last - first + 1 >= samples and (duration == 0 or times[last] - times[first] >= duration)


@inline_kernel
def reach(times: Floats, first: int, last: int, samples: int, duration: float) -> int:
    """The last index of the shortest window from ``first``; past the series if there is none.

    The search goes on from ``last``, an earlier answer, so that a sweep takes linear time.
    """
    last = max(last, first, first + samples - 1)
    if duration > 0:
        while last < times.size and times[last] - times[first] < duration:
            last += 1
    return last


@kernel
def widest(times: Floats, size: int, samples: int, duration: float) -> int:
    """The most samples that a window can hold when it first meets the length."""
    most = max(samples, 1)
    if duration > 0:
        first = 0
        for last in range(size):
            while times[last] - times[first] >= duration:
                first += 1
            most = max(most, last - first + 2)
    return min(most, size)


@inline_kernel
def most_segments(size: int, samples: int, duration: float) -> int:
    """How many disjoint windows of the length there can be."""
    return size // max(samples, 2 if duration > 0 else 1)
