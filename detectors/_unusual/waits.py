"""The pace of a series, and waits that are too long for it: for a sample, or for a change."""

import math

import numpy as np

from detectors._compile import kernel
from detectors._unusual.fields import Fields, fields
from detectors._unusual.measures import DAY, SILENT, STUCK
from detectors._unusual.memory import BLOCKS, LEAST_READINGS, score

WARM_SAMPLES = 500
"""Nothing is reported before this many samples, or a day of at least ``LEAST_READINGS``."""
WAIT_STEPS = 4
"""A wait is notable at twice the longest earlier one plus this many sampling intervals."""

# Of the samples in a block, or in the whole memory. hold: the longest time from a change of value
# to the next. resolution: the smallest change. The two minima are 0 until there is one.
PACE = fields("samples", "onset", "longest_gap", "shortest_gap", "hold", "resolution")
# The last sample, when its value was first read, and the number of its block.
LAST = fields("time", "value", "held_since", "block")


@kernel
def widen(
    pace: Fields,
    samples: float,
    onset: float,
    longest_gap: float,
    shortest_gap: float,
    hold: float,
    resolution: float,
) -> None:
    """Add later samples to a pace."""
    if not pace.samples:
        pace.onset = onset
    pace.samples += samples
    pace.longest_gap, pace.hold = max(pace.longest_gap, longest_gap), max(pace.hold, hold)
    if shortest_gap and not 0 < pace.shortest_gap < shortest_gap:
        pace.shortest_gap = shortest_gap
    if resolution and not 0 < pace.resolution < resolution:
        pace.resolution = resolution


@kernel
def combine(paces: Fields, pace: Fields) -> None:
    """Make ``pace`` that of all the blocks."""
    pace.samples = pace.longest_gap = pace.shortest_gap = pace.hold = pace.resolution = 0.0
    for block in range(BLOCKS):
        own = paces[block]
        widen(
            pace,
            own.samples,
            own.onset,
            own.longest_gap,
            own.shortest_gap,
            own.hold,
            own.resolution,
        )


@kernel
def is_warm(pace: Fields, last: Fields) -> bool:
    least = LEAST_READINGS if last.time - pace.onset >= DAY else WARM_SAMPLES
    return bool(pace.samples >= least)


@kernel
def judge_hold(pace: Fields, last: Fields, time: float, record: Fields) -> None:
    """Score a sample that repeats the last value. A series that never changes is not stuck."""
    longest = max(pace.hold, pace.longest_gap, time - last.time)
    record.track, record.measure, record.side = -1.0, STUCK, 1.0
    record.onset, record.value, record.span = last.held_since, time - last.held_since, np.nan
    notable = longest + WAIT_STEPS * pace.shortest_gap
    record.record = longest
    record.score = score(record.value - longest, notable) if pace.hold else 0.0


@kernel
def judge_silence(
    pace: Fields, last: Fields, time: float, memory: float, min_score: float, row: Fields
) -> None:
    """Fill in the row of a silence from the last sample until ``time``.

    One that outlasts the memory has no size, and is known when it became notable and was sure
    of ``min_score``.
    """
    gap, notable = time - last.time, pace.longest_gap + WAIT_STEPS * pace.shortest_gap
    row.size, row.score = gap, score(gap - pace.longest_gap, notable)
    if gap > memory:
        excess = notable * np.ceil(math.sqrt(min_score / (100 - min_score)))
        gap = pace.longest_gap + excess
        row.size, row.score = np.nan, score(excess, notable) if gap <= memory else 0.0
    if not is_warm(pace, last):
        row.score = 0.0
    row.start_time, row.onset_time = last.time + 1, last.time + pace.shortest_gap
    row.end_time = row.known_time = last.time + gap
    row.code, row.record, row.span = 2 * SILENT, pace.longest_gap, np.nan
    row.memory, row.peak_score = last.time - pace.onset, row.score
