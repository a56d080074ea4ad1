"""The unusual in a series that arrives in pieces, gaps and all."""

from datetime import tzinfo

import numpy as np

from detectors._compile import inline_kernel, kernel, plain
from detectors._inputs import Floats, frozen
from detectors._unusual.episodes import (
    COLUMNS,
    EPISODE,
    NOTABLE,
    RECORD,
    ROW,
    SETTLED,
    enter,
    follow,
    settle,
    write,
    write_silence,
)
from detectors._unusual.fields import Fields, fields, width
from detectors._unusual.local_time import clock_changes
from detectors._unusual.measures import (
    CEILING,
    CELL,
    DAILY,
    DAY,
    FLOOR,
    LEVEL,
    MONDAY,
    MOVE,
    READING,
    SCALES,
    STUCK,
    TRACKS,
    WEEK,
    WEEK_HOURS,
    WEEKLY,
    WIDTHS,
    add_sample,
    close_cells,
    take,
)
from detectors._unusual.memory import (
    BLOCKS,
    LEAST_READINGS,
    PACE,
    TALLY,
    WAIT_STEPS,
    extremes,
    forget,
    margin,
    remember,
    score,
    smaller,
)

USUAL_MEMORY = 7 * WEEK
LEAST_SCORE = 30.0
WARM_SAMPLES = 500
"""Nothing is reported before this many samples, or a day of at least ``LEAST_READINGS``."""
MOVE_STEPS = 5
"""A change across a gap of more mean sampling intervals is no move."""
LARGEST = 1e100
"""Values are clipped to it, so that their squares add up."""
_ROWS = 64
"""A call of the kernel stops when it has found about this many."""

# The last sample, when its value was first read, and the number of its block.
LAST = fields("time", "value", "held_since", "block")
# The state is these parts, in this order. Each name is where its part ends.
_LAST, _EPISODE, _CELLS, _HOURS, _PREVIOUS, _PACES, _TALLIES = np.cumsum(
    [
        *(width(LAST), width(EPISODE), SCALES * width(CELL), WEEK_HOURS, TRACKS),
        *(BLOCKS * width(PACE), BLOCKS * TRACKS * width(TALLY)),
    ]
).tolist()


def _blank() -> Floats:
    state = np.zeros(_TALLIES)
    state[_CELLS:_HOURS] = np.nan
    episode = state[_LAST:_EPISODE].view(EPISODE)
    episode["told"] = episode["earlier_end"] = -np.inf
    return frozen(state)


_BLANK = _blank()


class UnusualTracker:
    """``unusual`` as a ``Tracker``. Times and durations are microseconds, and ``zone`` is UTC's.

    It takes gaps of any length. Its last row is the silence that begins if no sample follows,
    with NaN for a size: whoever knows how much time has passed decides whether it happened.
    """

    columns: tuple[str, ...] = COLUMNS

    def __init__(
        self,
        memory: float = USUAL_MEMORY,
        min_score: float = LEAST_SCORE,
        zone: tzinfo | None = None,
    ) -> None:
        self._memory, self._min_score, self._zone = float(memory), float(min_score), zone

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, and return ``(state, rows, settled)``."""
        state = (state if state.size else _BLANK).copy()
        changes = clock_changes(self._zone, times.item(0), times.item(-1))
        found, done, total = [], 0, 0
        while done < times.size:
            rows = np.empty((_ROWS, len(COLUMNS)))
            done, settled, count = _advance(
                state, _BLANK, times, values, done, changes, self._memory, self._min_score, rows
            )
            found.append(rows[: count if done == times.size else settled])
            total += settled
        return state, np.concatenate(found), total


@inline_kernel
def _overall(paces: Fields, time: float) -> tuple[float, float, float, float, float, float]:
    """The fields of ``PACE`` over the whole memory, with the time since the onset for the onset."""
    samples = seen = longest = shortest = hold = resolution = 0.0
    for block in range(BLOCKS):
        pace = paces[block]
        if pace.samples:
            samples, seen = samples + pace.samples, max(seen, time - pace.onset)
            longest, shortest = max(longest, pace.longest_gap), smaller(shortest, pace.shortest_gap)
            hold, resolution = max(hold, pace.hold), smaller(resolution, pace.resolution)
    return samples, seen, longest, shortest, hold, resolution


@inline_kernel
def _is_warm(samples: float, seen: float) -> bool:
    return samples >= WARM_SAMPLES or (samples >= LEAST_READINGS and seen >= DAY)


@kernel
def _add_silence(
    last: Fields,
    episode: Fields,
    paces: Fields,
    time: float,
    memory: float,
    min_score: float,
    rows: Fields,
    count: int,
) -> int:
    """Add the row, if any, of a silence from the last sample until ``time``, or for ever."""
    samples, seen, longest, step, _, _ = _overall(paces, last.time)
    gap, notable = time - last.time, longest + WAIT_STEPS * step
    endless = gap > memory
    if endless:
        gap = longest + notable
    points = score(gap - longest, notable)
    if points < min_score or gap > memory or not _is_warm(samples, seen):
        return count
    if time < np.inf:
        count = settle(episode, rows, count)
        episode.earlier_end = last.time
        episode.told = last.time if points >= NOTABLE else episode.told
    length = np.nan if endless else gap
    write_silence(rows[count], last.time, step, last.time + gap, length, longest, seen, points)
    return count + 1


@kernel
def _judge(reading: Fields, tallies: Fields, resolution: float, record: Fields) -> None:
    """Fill in the side, the old record and the score of a reading."""
    track, measure, value = int(reading.track), reading.measure, reading.value
    count, low, high = extremes(tallies, track)
    if measure == WEEKLY:  # Each departure comes back a week later, with the other sign.
        low, high = min(low, -high), max(high, -low)
    record.side, record.record = (1.0, high) if value > high else (-1.0, low)
    record.score = 0.0
    cycle = DAY if measure == DAILY else WEEK if measure == WEEKLY else 0.0
    if count < LEAST_READINGS or count * reading.span < cycle:
        return
    if measure != (CEILING if value > high else FLOOR):
        # Below this lies the rounding of a series that has no noise.
        _, lowest, highest = extremes(tallies, LEVEL)
        least = 1e-6 * (highest - lowest) + 1e-14 * abs(highest)
        excess = record.side * (value - record.record) - resolution * reading.grain
        record.score = score(excess, max(margin(tallies, track, record.record, high - low), least))


@kernel
def _advance(
    state: Floats,
    blank: Floats,
    times: Floats,
    values: Floats,
    start: int,
    changes: Floats,
    memory: float,
    min_score: float,
    found: Floats,
) -> tuple[int, int, int]:
    """Go on from ``start``. Returns where it stopped, and the counts of settled and of all rows."""
    last, episode = state[:_LAST].view(LAST)[0], state[_LAST:_EPISODE].view(EPISODE)[0]
    cells, hours = state[_EPISODE:_CELLS].view(CELL), state[_CELLS:_HOURS]
    previous, paces = state[_HOURS:_PREVIOUS], state[_PREVIOUS:_PACES].view(PACE)
    tallies = state[_PACES:].view(TALLY).reshape(BLOCKS, TRACKS)
    rows = found.reshape(found.size).view(ROW)
    readings, record = np.empty(TRACKS + 1, READING), np.empty(1, RECORD)[0]
    pace, count, change, stop = paces[BLOCKS - 1], plain(0), 0, start
    while stop < times.size and count < rows.size - 5:
        time, value = times[stop], min(max(values[stop], -LARGEST), LARGEST)
        stop += 1
        gap = time - last.time if pace.samples else 0.0
        if gap > pace.longest_gap or gap > memory:
            count = _add_silence(last, episode, paces, time, memory, min_score, rows, count)
        if episode.score and (time > episode.reach + SETTLED or gap > memory):
            count = settle(episode, rows, count)
        if gap > memory:
            for place in range(state.size):
                state[place] = blank[place]
            gap = 0.0
        block = np.floor(time * BLOCKS / memory)
        if gap and block > last.block:
            forget(state[_PREVIOUS:_PACES], int(block - last.block))
            forget(state[_PACES:], int(block - last.block))
            oldest = np.floor((block - (BLOCKS - 1)) * memory / BLOCKS)
            last.held_since = max(last.held_since, oldest)
            if episode.earlier_end < oldest:
                episode.earlier_end = -np.inf
            if episode.told < oldest:
                episode.told = -np.inf
            for track in range(TRACKS):
                previous[track] = 0.0
        samples, seen, longest, shortest, hold, resolution = _overall(paces, time)
        warm, step = _is_warm(samples, seen - gap), value - last.value if gap else 0.0

        taken = take(readings, plain(0), plain(0), LEVEL, value, time, 0.0, 1.0)
        if gap and gap * samples <= MOVE_STEPS * seen:
            taken = take(readings, taken, plain(0), MOVE, step, last.time, gap, 1.0)
        while time >= changes[change + 2]:
            change += 2
        local = time + changes[change + 1]
        if not gap or np.floor((local - MONDAY) / WIDTHS[0]) != cells[0].number:
            taken = close_cells(cells, hours, local, readings, taken)
        add_sample(cells, time, value, abs(step))

        for place in range(taken):
            reading = readings[place]
            track = int(reading.track)
            tally = tallies[BLOCKS - 1, track]
            if episode.strength and episode.track == track:
                follow(episode, reading, time)
            if warm and not (tally.count and tally.low <= reading.value <= tally.high):
                _judge(reading, tallies, resolution, record)
                if record.score >= min_score:
                    record.track, record.measure = track, reading.measure
                    record.onset, record.span = reading.onset, reading.span
                    record.size, record.memory = reading.value, seen
                    count = enter(episode, record, time, rows, count)
            remember(tally, reading.value, previous[track])
            previous[track] = reading.value

        held = time - last.held_since if gap else 0.0
        if step or not gap:
            pace.hold, last.held_since = max(pace.hold, held), time
        elif warm and hold:
            hold = max(hold, longest, gap)
            record.score = score(held - hold, hold + WAIT_STEPS * shortest)
            if record.score >= min_score:
                record.measure, record.side, record.onset = STUCK, 1.0, last.held_since
                record.size, record.record, record.span, record.memory = held, hold, np.nan, seen
                count = enter(episode, record, time, rows, count)
        if not pace.samples:
            pace.onset = time
        pace.samples += 1
        pace.longest_gap = max(pace.longest_gap, gap)
        pace.shortest_gap = smaller(pace.shortest_gap, gap)
        pace.resolution = smaller(pace.resolution, abs(step))
        last.time, last.value, last.block = time, value, block

    settled = count
    if episode.score:
        write(rows[count], episode)
        count += 1
    return stop, settled, _add_silence(last, episode, paces, np.inf, memory, min_score, rows, count)
