"""What is remembered of earlier readings, and by how much a new one beats them.

Time is cut into blocks of a third of the memory. The block in progress and the two before it are
remembered, oldest first, each in a few sums. So whatever happened is in the end forgotten exactly.
"""

import math

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats
from detectors._unusual.fields import Fields, fields
from detectors._unusual.measures import (
    CEILING,
    DAILY,
    DAY,
    FLOOR,
    LEVEL,
    NOISE,
    TRACKS,
    WEEK,
    WEEKLY,
)

BLOCKS = 3
LEAST_READINGS = 8
GUMBEL_SCALES = 6.5
"""The margin for noise. The largest of n normal values varies on the scale σ / √(2 ln n)."""
LEAST_SHARE = 0.12
"""The least margin, as a share of the old record's distance from the mean."""

# Of one track in one block. squares: about the mean. jumps: squared differences of neighbours.
TALLY = fields("count", "low", "high", "mean", "squares", "jumps")


@kernel
def forget(blocks: Floats, passed: float) -> None:
    """Move the numbers of ``BLOCKS`` blocks ``passed`` blocks towards the old end."""
    shift = blocks.size // BLOCKS * int(min(passed, BLOCKS))
    for place in range(blocks.size):
        blocks[place] = blocks[place + shift] if place + shift < blocks.size else 0.0


@kernel
def remember(tally: Fields, value: float, previous: float) -> None:
    if tally.count:
        tally.low, tally.high = min(tally.low, value), max(tally.high, value)
        tally.jumps += (value - previous) * (value - previous)
    else:
        tally.low = tally.high = value
    tally.count += 1
    deviation = value - tally.mean
    tally.mean += deviation / tally.count
    tally.squares += deviation * (value - tally.mean)


@kernel
def score(excess: float, margin: float) -> float:
    """From 0 to 100, and 50 where the excess equals the margin."""
    return 100 / (1 + (margin / excess) * (margin / excess)) if excess > 0 else 0.0


@kernel
def _pooled(tallies: Fields, track: int) -> tuple[float, float, float, float, float, float]:
    """A track's count, lowest, highest, mean and deviation, and that from neighbours' steps."""
    count = mean = squares = jumps = pairs = 0.0
    low, high = np.inf, -np.inf
    for block in range(BLOCKS):
        tally = tallies[block * TRACKS + track]
        if tally.count:
            share, shift = tally.count / (count + tally.count), tally.mean - mean
            squares += tally.squares + shift * shift * count * share
            count, mean = count + tally.count, mean + shift * share
            jumps, pairs = jumps + tally.jumps, pairs + tally.count - 1
            low, high = min(low, tally.low), max(high, tally.high)
    return count, low, high, mean, math.sqrt(squares / count), math.sqrt(jumps / (2 * pairs))


@kernel
def judge(reading: Fields, tallies: Fields, resolution: float, record: Fields) -> None:
    """Score a reading against the earlier ones of its track.

    To score 50 it must be out of the reach of normal noise. If the old record already is, only
    the least margin is left.
    """
    measure, value = reading.measure, reading.value
    count, low, high, mean, deviation, roughness = _pooled(tallies, int(reading.track))
    if measure == WEEKLY:  # Each departure comes back a week later, with the other sign.
        low, high = min(low, -high), max(high, -low)
    side, old = (1.0, high) if value > high else (-1.0, low)
    excess = side * (value - old) - resolution * reading.grain
    cycle = DAY if measure == DAILY else WEEK if measure == WEEKLY else 0.0
    known = count >= LEAST_READINGS and count * reading.span >= cycle
    record.score = 0.0
    if excess <= 0 or not known or measure == (CEILING if side > 0 else FLOOR):
        return
    lead, reach = abs(old - mean), math.sqrt(2 * math.log(count))
    # A wild reading on the other side widens the deviation, but not the lead.
    margin = GUMBEL_SCALES * min(math.sqrt(deviation * roughness), lead) / reach
    # The noise of normal noise is skewed, and what comes back after a week has new noise on it.
    if measure != NOISE and measure != WEEKLY:
        margin -= max(lead - reach * deviation, 0.0)
    _, lowest, highest, _, _, _ = _pooled(tallies, LEVEL)
    rounding = 1e-6 * (highest - lowest) + 1e-14 * abs(highest)
    record.score = score(excess, max(margin, LEAST_SHARE * lead, rounding))
    record.track, record.measure, record.value = reading.track, measure, value
    record.onset, record.span, record.side, record.record = reading.onset, reading.span, side, old
