"""From records to rows: one for all that belongs together.

An episode begins with a record. It lasts while more follow, or while a measure stays beyond the
record that it first broke. Its row tells of its highest score until that is notable, and from
then on only ``end_time`` and ``peak_score`` change, and the ``span`` for which a value has stuck.
"""

import numpy as np

from detectors._compile import inline_kernel, kernel
from detectors._inputs import Floats
from detectors._unusual.fields import Fields, fields
from detectors._unusual.measures import DAY, LEVEL, MOVE, STUCK, TRACKS

NOTABLE = 50.0

# start_time orders the rows: it is when the row was opened. onset_time is when what it tells began.
COLUMNS = (
    *("start_time", "end_time", "onset_time", "known_time"),
    *("code", "size", "record", "span", "memory", "score", "peak_score"),
)
ROW = fields(*COLUMNS)
# The open row, all zeros if there is none. until: what begins by then belongs to it.
# recorded: the time of its last record.
EPISODE = fields(*COLUMNS, "until", "recorded")
# For each track, the first record that it broke in the episode, and to which side: 1, -1 or 0.
BOUND = fields("side", "record")
# The ends of the last row and of the last notable one.
PAST = fields("end", "told")
# A reading as in ``measures``, and the old record that it beat.
RECORD = fields("track", "measure", "value", "onset", "span", "side", "record", "memory", "score")

_COLUMNS, _BOUNDS = len(COLUMNS), len(EPISODE)
EPISODE_SIZE = _BOUNDS + TRACKS * len(BOUND)
"""``EPISODE`` and the bounds lie in one array."""


@inline_kernel
def parts(numbers: Floats) -> tuple[Fields, Fields]:
    return np.frombuffer(numbers[:_BOUNDS], EPISODE)[0], np.frombuffer(numbers[_BOUNDS:], BOUND)


@kernel
def write(numbers: Floats, rows: Floats, count: int) -> int:
    """Append the open row, and return the count of rows."""
    for column in range(_COLUMNS):
        rows[count, column] = numbers[column]
    return count + 1


@kernel
def settle(episode: Fields, numbers: Floats, past: Fields, rows: Floats, count: int) -> int:
    """End the open episode, if there is one, and return the count of rows."""
    if episode.score:
        count, past.end = write(numbers, rows, count), episode.end_time
        if episode.score >= NOTABLE:
            past.told = past.end
        for place in range(numbers.size):
            numbers[place] = 0.0
    return count


@kernel
def is_over(episode: Fields, time: float) -> bool:
    """Whether it is too late for even a move between two days to belong to the episode."""
    return bool(time > episode.until + 2 * DAY)


@kernel
def is_apart(episode: Fields, bounds: Fields, record: Fields) -> bool:
    """Whether a record begins an episode of its own.

    So that a long episode hides nothing sudden, a notable jump or sticking after its first day
    does, unless the jump is the way back.
    """
    jumps = record.track == MOVE and record.side != -bounds[LEVEL].side
    sudden = (jumps or record.measure == STUCK) and record.score >= NOTABLE
    return bool(
        record.onset > (min(episode.until, episode.start_time + DAY) if sudden else episode.until)
    )


@kernel
def _prolong(episode: Fields, time: float, span: float, lull: float) -> None:
    episode.end_time, episode.until = time, max(episode.until, time + max(span, lull))


@kernel
def enter(
    episode: Fields, bounds: Fields, past: Fields, record: Fields, time: float, lull: float
) -> None:
    """Add a record, set at ``time``, to the open episode, or open one."""
    if not episode.score:
        episode.start_time = episode.until = time
        episode.onset_time = record.onset if record.onset > past.end else time
    stuck = record.measure == STUCK
    # A wide cell that only repeats what is known does not make the episode longer.
    if stuck or record.score > episode.peak_score or record.onset > episode.end_time:
        _prolong(episode, time, 0.0 if stuck else record.span, lull)
    if record.score > episode.score and (episode.score < NOTABLE or episode.known_time == time):
        episode.known_time, episode.code = time, 2 * record.measure + (record.side < 0)
        episode.size, episode.record, episode.span = record.value, record.record, record.span
        episode.memory, episode.score = record.memory, record.score
    episode.peak_score, episode.recorded = max(episode.peak_score, record.score), time
    if stuck and episode.code == 2 * STUCK:
        episode.span = record.value  # For its summary: the episode may outlast the sticking.
    if not stuck:
        bound = bounds[int(record.track)]
        if not bound.side:
            bound.side, bound.record = record.side, record.record


@kernel
def follow(episode: Fields, bound: Fields, reading: Fields, time: float, lull: float) -> None:
    """Prolong the episode by a reading beyond its bound, for a day after the last record."""
    beyond = bound.side * (reading.value - bound.record) > 0
    if beyond and reading.onset <= episode.until and time <= episode.recorded + DAY + lull:
        _prolong(episode, time, reading.span, lull)
