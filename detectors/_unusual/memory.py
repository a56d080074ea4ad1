"""What is remembered of earlier readings, and by how much a new one beats them.

Time is cut into blocks of a third of the memory. The block in progress and the two before it are
remembered, oldest first, each in a few sums. So whatever happened is in the end forgotten exactly.
"""

import math

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats
from detectors._unusual.fields import Fields, fields

BLOCKS = 3
LEAST_READINGS = 8
GUMBEL_SCALES = 6.5
"""The margin for noise. The largest of n normal values varies on the scale σ / √(2 ln n)."""
RANGE_SHARE = 0.06
"""The least margin, as a share of the range of the earlier readings."""
WAIT_STEPS = 4
"""A wait is notable at twice the longest earlier one plus this many sampling intervals."""

# Of one track in one block. squares: about the mean. jumps: squared differences of neighbours.
TALLY = fields("count", "low", "high", "mean", "squares", "jumps")
# Of the samples in one block. hold: the longest time from a change of value to the next.
# resolution: the smallest change. The two minima are 0 until there is one.
PACE = fields("samples", "onset", "longest_gap", "shortest_gap", "hold", "resolution")


@inline_kernel
def smaller(one: float, other: float) -> float:
    """The minimum, where 0 stands for none."""
    return min(one, other) if one and other else one + other


@kernel
def forget(blocks: Floats, passed: int) -> None:
    """Move the numbers of ``BLOCKS`` blocks ``passed`` blocks towards the old end."""
    shift = blocks.size // BLOCKS * min(passed, BLOCKS)
    for place in range(blocks.size):
        blocks[place] = blocks[place + shift] if place + shift < blocks.size else 0.0


@inline_kernel
def remember(tally: Fields, value: float, previous: float) -> None:
    if tally.count:
        tally.low, tally.high = min(tally.low, value), max(tally.high, value)
        tally.jumps += (value - previous) ** 2
    else:
        tally.low = tally.high = value
    tally.count += 1
    deviation = value - tally.mean
    tally.mean += deviation / tally.count
    tally.squares += deviation * (value - tally.mean)


@inline_kernel
def extremes(tallies: Fields, track: int) -> tuple[float, float, float]:
    """How many readings of a track are remembered, the lowest, and the highest."""
    count, low, high = 0.0, np.inf, -np.inf
    for block in range(BLOCKS):
        tally = tallies[block, track]
        if tally.count:
            count, low, high = count + tally.count, min(low, tally.low), max(high, tally.high)
    return count, low, high


@kernel
def margin(tallies: Fields, track: int, record: float, spread: float) -> float:
    """By how much a reading must beat ``record`` to score 50. ``spread`` is the earlier range.

    It must be out of the reach of normal noise. A record far outside that reach already is, and
    leaves only the share of the range.
    """
    count = mean = squares = jumps = pairs = 0.0
    for block in range(BLOCKS):
        tally = tallies[block, track]
        if tally.count:
            share, shift = tally.count / (count + tally.count), tally.mean - mean
            squares += tally.squares + shift * shift * count * share
            count, mean = count + tally.count, mean + shift * share
            jumps, pairs = jumps + tally.jumps, pairs + tally.count - 1
    deviation, roughness = math.sqrt(squares / count), math.sqrt(jumps / (2 * pairs))
    reach = math.sqrt(2 * math.log(count))
    for_noise = GUMBEL_SCALES * math.sqrt(deviation * roughness) / reach
    head_start = max(abs(record - mean) - reach * deviation, 0.0)
    return max(for_noise - head_start, RANGE_SHARE * spread)


@inline_kernel
def score(excess: float, notable: float) -> float:
    """From 0 to 100, and 50 where the excess is ``notable``."""
    return 100 / (1 + (notable / excess) ** 2) if excess > 0 else 0.0
