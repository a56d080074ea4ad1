"""A steady segment's running statistics, which are the first numbers of a tracker's state.

Sums are taken about the segment's first value and in the samples' order. So a large offset
cancels nothing, and the bytes are the same wherever the series was cut. All zeros: no segment.
"""

import math

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats

COLUMNS = ("start_time", "end_time", "samples", "mean", "min", "max", "std")
WIDTH = len(COLUMNS)
FIRST_TIME, LAST_TIME, COUNT, ORIGIN, TOTAL, SQUARES, LOW, HIGH = range(8)
SUMMARY = 8


@kernel
def absorb(summary: Floats, times: Floats, values: Floats, start: int, stop: int) -> None:
    """Add the samples ``[start, stop)``."""
    if start >= stop:
        return
    if summary[COUNT] == 0:
        summary[FIRST_TIME] = times[start]
        summary[ORIGIN] = summary[LOW] = summary[HIGH] = values[start]
    origin, total, squares = summary[ORIGIN], summary[TOTAL], summary[SQUARES]
    low, high = summary[LOW], summary[HIGH]
    for value in values[start:stop]:
        total += value - origin
        squares += (value - origin) * (value - origin)
        low, high = min(low, value), max(high, value)
    summary[LAST_TIME] = times[stop - 1]
    summary[COUNT] += stop - start
    summary[TOTAL], summary[SQUARES], summary[LOW], summary[HIGH] = total, squares, low, high


@kernel
def describe(summary: Floats, row: Floats) -> None:
    """Write the segment's ``COLUMNS`` into ``row``."""
    count = summary[COUNT]
    shift = summary[TOTAL] / count
    scatter = max(summary[SQUARES] - shift * summary[TOTAL], 0.0)
    row[0], row[1], row[2] = summary[FIRST_TIME], summary[LAST_TIME], count
    row[3], row[4], row[5] = summary[ORIGIN] + shift, summary[LOW], summary[HIGH]
    row[6] = math.sqrt(scatter / max(count - 1, 1.0))


@inline_kernel
def forget(summary: Floats) -> None:
    """Go back to no segment."""
    for index in range(SUMMARY):
        summary[index] = 0.0
