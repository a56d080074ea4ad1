"""From scores to segments, one sample at a time.

Two kinds of evidence make a segment. A *burst* is a run of scoring rates that moves the level
by more than noise does. A *drift* is a rise or fall of that size which may be too gentle for any
one rate to score. Both are joined to the open segment across a short lull, or begin a new one.
"""

from typing import Any, NamedTuple

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats
from detectors._unstable.corners import ramp_length
from detectors._unstable.noise import HISTORY, middle, trailing_medians, trailing_sums

COLUMNS = ("start_time", "end_time", "samples", "peak_score", "value_before", "value_after")

LEVEL_WINDOW = 16
"""The level is the mean of this many medians of three samples."""
SMEAR = LEVEL_WINDOW + 2
REACH = HISTORY - SMEAR - 2
"""How far back a segment's start or end can be placed."""
HEIGHT = 5.0
"""The least move that counts, in noise levels."""
RUNG = 1.25
"""A drift goes on while the level keeps gaining this many noise levels at about its pace."""
LONGEST_WAIT = 128
BURST_LULL = 3

# Places are indices into the samples at hand. A part that is not in use is all zeros.
# slack: the lull allowed for the blurred corner of a drift. sign: 0 without a drift.
# origin: the level it left. rung: the level at its last gain.
# pace: samples a rung. unit: its noise.
_SEGMENT = ("open", "start", "end", "start_time", "end_time", "before", "after", "peak", "slack")
_BURST = ("burst", "burst_start", "burst_end", "burst_peak", "burst_low", "burst_high")
_DRIFT = ("sign", "origin", "rung", "rung_place", "pace", "unit")
MEMORY = np.dtype([(name, np.float64) for name in (*_SEGMENT, *_BURST, *_DRIFT, "low", "high")])
MEMORY_SIZE = MEMORY.itemsize // 8
Memory = Any
WEAK, STRONG = 1.0, 2.0


class Joining(NamedTuple):
    """How evidence becomes segments."""

    min_samples: int
    min_duration: float
    lull_samples: int
    lull_duration: float
    min_score: float
    gentle: bool
    lag: int
    """How many samples a change goes on showing in the rates."""
    drift_per_noise: float
    """The rate, in noise levels, that a drift must exceed."""


@inline_kernel
def _bridged(memory: Memory, start: int, time: float, slack: float, joining: Joining) -> bool:
    """Whether what starts there belongs to the open segment."""
    lull = start - memory.end - 1
    return lull <= joining.lull_samples + slack or time - memory.end_time <= joining.lull_duration


@kernel
def _emit(memory: Memory, rows: Floats, count: int, joining: Joining) -> int:
    """Close the open segment, write its row if it is long enough, and return the row count."""
    samples = memory.end - memory.start + 1
    duration = memory.end_time - memory.start_time
    if memory.open and samples >= joining.min_samples and duration >= joining.min_duration:
        rows[count, 0], rows[count, 1], rows[count, 2] = memory.start_time, memory.end_time, samples
        rows[count, 3], rows[count, 4], rows[count, 5] = memory.peak, memory.before, memory.after
        count += 1
    memory.open = memory.start = memory.end = memory.start_time = memory.end_time = 0.0
    memory.before = memory.after = memory.peak = memory.slack = 0.0
    return count


@kernel
def _extend(memory: Memory, end: int, times: Floats, x: Floats) -> None:
    if end > memory.end:
        memory.end, memory.end_time, memory.after = end, times[end], x[end]


@kernel
def _begin(memory: Memory, start: int, times: Floats, x: Floats) -> None:
    memory.open, memory.before = 1.0, x[start - 1]
    memory.start, memory.start_time = start, times[start]
    memory.end, memory.end_time, memory.after = start, times[start], x[start]


@kernel
def _drift_end(memory: Memory, medians: Floats, last: int, now: int) -> int:
    """Where the drift levels off, judged by the samples up to ``last``."""
    recent = memory.rung_place - SMEAR - 3 * memory.pace
    # A median of three lags by one sample.
    tip = max(int(max(recent, memory.end)), max(now - REACH, 1))
    if tip >= last:
        return last
    steps = ramp_length(medians, tip, last, -memory.sign, memory.unit)
    if not steps:
        return max(int(memory.end), tip - 1)
    return last if tip + steps == last else tip + steps - 1


@kernel
def _end_drift(memory: Memory, end: int, level: float, times: Floats, x: Floats) -> None:
    _extend(memory, end, times, x)
    if memory.sign > 0:
        memory.low = level
    else:
        memory.high = level
    memory.slack = 2 * memory.pace
    memory.sign = memory.origin = memory.rung = memory.rung_place = 0.0
    memory.pace = memory.unit = 0.0


@kernel
def _start_drift(memory: Memory, levels: Floats, medians: Floats, now: int, noise: float) -> int:
    """Take up the drift that the level has just shown, and return where it began."""
    level = levels[now]
    sign = 1.0 if level - memory.low > memory.high - level else -1.0
    far = max(now - REACH, 0)
    halfway = now - 1
    while halfway > far and sign * (level - levels[halfway]) < HEIGHT / 2 * noise:
        halfway -= 1
    memory.sign, memory.origin = sign, memory.low if sign > 0 else memory.high
    memory.rung, memory.rung_place, memory.unit = level, now, noise
    memory.pace = (now - halfway) * RUNG / (HEIGHT / 2)
    far = max(far, now - 4 * (now - halfway) - SMEAR)
    if memory.open:
        if now - memory.end <= SMEAR:
            return max(int(memory.end), 1)  # the level still shows the open segment
        far = max(far, int(memory.end) + 1)
    return max(now - ramp_length(medians, now, far, sign, noise), 1)


@kernel
def find_segments(
    memory: Memory,
    times: Floats,
    x: Floats,
    scores: Floats,
    noise: Floats,
    first: int,
    joining: Joining,
) -> tuple[Floats, int]:
    """Go through ``x[first:]``; return the rows, open one included, and how many are settled."""
    medians = trailing_medians(x, 1)
    if x.size > 2:
        medians[0] = medians[1] = medians[2]  # a stretch may begin with a spike
    levels = trailing_sums(medians, LEVEL_WINDOW)
    for i in range(levels.size):
        levels[i] /= LEVEL_WINDOW
    # A burst or a drift takes several samples, so there is room for all that can begin.
    rows, count = np.empty((x.size - first + 2, len(COLUMNS))), 0
    for i in range(first, x.size):
        level, height = levels[i], HEIGHT * noise[i]

        if scores[i] > 0:
            if not memory.burst:
                memory.burst, memory.burst_start = WEAK, i
                memory.burst_low = memory.burst_high = medians[i - 1]
            memory.burst_end, memory.burst_peak = i, max(memory.burst_peak, scores[i])
        if memory.burst:
            memory.burst_low = min(memory.burst_low, medians[i])
            memory.burst_high = max(memory.burst_high, medians[i])
            moved = memory.burst_high - memory.burst_low > height
            if memory.burst == WEAK and moved and memory.burst_peak >= joining.min_score:
                memory.burst = STRONG
                start = max(int(memory.burst_start), i - REACH)
                if memory.sign:
                    end = _drift_end(memory, medians, start - 1, i)
                    if start - end > BURST_LULL + 2 * memory.pace:
                        _end_drift(memory, end, level, times, x)
                if not memory.sign and not (
                    memory.open and _bridged(memory, start, times[start], 0.0, joining)
                ):
                    count = _emit(memory, rows, count, joining)
                    _begin(memory, start, times, x)
            if memory.burst == STRONG:
                end = max(int(max(memory.burst_end - joining.lag, memory.burst_start)), i - REACH)
                _extend(memory, end, times, x)
                memory.peak, memory.slack = max(memory.peak, memory.burst_peak), 0.0
            if i - memory.burst_end > BURST_LULL:
                memory.burst = memory.burst_start = memory.burst_end = 0.0
                memory.burst_peak = memory.burst_low = memory.burst_high = 0.0

        if joining.gentle:
            # low and high are the level's extremes, each closing in at the rate that is stable.
            leak = joining.drift_per_noise * noise[i] if height < np.inf else 0.0
            memory.low = min(memory.low + leak, level) if i > 2 else level
            memory.high = max(memory.high - leak, level) if i > 2 else level
            if memory.sign:
                # The drift's own curve passes for noise, so the estimate is followed loosely.
                memory.unit = middle(noise[i] / 2, memory.unit, noise[i] * 2)
                gain, wait = memory.sign * (level - memory.rung), i - memory.rung_place
                rung = RUNG * memory.unit
                if gain > rung:
                    memory.pace += (wait - memory.pace) / (2 if wait > memory.pace else 4)
                    memory.rung, memory.rung_place = level, i
                    share = 1 - HEIGHT * memory.unit / abs(level - memory.origin)
                    memory.peak = max(memory.peak, share)
                elif gain < -2 * rung or wait > min(2.5 * memory.pace + 4, LONGEST_WAIT):
                    _end_drift(memory, _drift_end(memory, medians, i, i), level, times, x)
            elif max(level - memory.low, memory.high - level) > height:
                start = _start_drift(memory, levels, medians, i, noise[i])
                slack = min(memory.slack, 2 * memory.pace)
                if not (memory.open and _bridged(memory, start, times[start], slack, joining)):
                    count = _emit(memory, rows, count, joining)
                    _begin(memory, start, times, x)
                _extend(memory, start, times, x)
                memory.peak = max(memory.peak, 1 - height / abs(level - memory.origin))

        if memory.open and i - REACH > memory.end and not memory.sign:
            earliest = i - REACH
            if not _bridged(memory, earliest, times[earliest], memory.slack, joining):
                count = _emit(memory, rows, count, joining)

    # What would be reported if the stretch ended here is worked out on a copy.
    ending = np.empty(1, MEMORY)
    ending[0] = memory
    if memory.sign:
        _extend(ending[0], _drift_end(memory, medians, x.size - 1, x.size - 1), times, x)
    return rows[: _emit(ending[0], rows, count, joining)].copy(), count


@inline_kernel
def shift_places(memory: Memory, dropped: int) -> None:
    """Renumber the places in use, after the oldest samples were dropped."""
    if memory.open:
        memory.start -= dropped
        memory.end -= dropped
    if memory.burst:
        memory.burst_start -= dropped
        memory.burst_end -= dropped
    if memory.sign:
        memory.rung_place -= dropped
