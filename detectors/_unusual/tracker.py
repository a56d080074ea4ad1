"""The unusual in a series that arrives in pieces, gaps and all."""

import math
from datetime import tzinfo

import numpy as np

import detectors._unusual.episodes as episodes
import detectors._unusual.measures as measures
import detectors._unusual.waits as waits
from detectors._compile import kernel
from detectors._inputs import Floats, frozen
from detectors._local_time import clock_changes
from detectors._unusual.episodes import COLUMNS, EPISODE_SIZE, NOTABLE, PAST, RECORD, ROW
from detectors._unusual.measures import (
    CELL,
    DAY,
    LEVEL,
    MOVE,
    READING,
    SCALES,
    TRACKS,
    WEEK,
    WEEK_HOURS,
)
from detectors._unusual.memory import BLOCKS, TALLY, forget, judge, remember
from detectors._unusual.waits import LAST, PACE

USUAL_MEMORY = 7 * WEEK
LEAST_SCORE = 30.0
MOVE_STEPS = 5
"""A change across a gap of more mean sampling intervals is no move."""
LARGEST = 1e100
"""Values are clipped to it, so that their squares add up."""
_ROWS = 64
"""A call of the kernel stops when it has found about this many."""

# The state is these parts, in this order. Each name is where its part ends.
_LAST, _PAST, _EPISODE, _CELLS, _HOURS, _PREVIOUS, _PACES, _TALLIES = np.cumsum(
    [
        *(len(LAST), len(PAST), EPISODE_SIZE, SCALES * len(CELL), WEEK_HOURS, TRACKS),
        *(BLOCKS * len(PACE), BLOCKS * TRACKS * len(TALLY)),
    ]
).tolist()
# Likewise the kernel's working space. It has room for one reading that turns out to be NaN.
_PACE, _READINGS, _RECORD, _SILENCE = np.cumsum(
    [len(PACE), (TRACKS + 1) * len(READING), len(RECORD), len(ROW)]
).tolist()


def _blank() -> Floats:
    state = np.zeros(_TALLIES)
    state[_LAST:_PAST], state[_CELLS:_HOURS] = -np.inf, np.nan
    return frozen(state)


_BLANK = _blank()


class UnusualTracker:
    """``unusual`` as a ``Tracker``. Times and durations are microseconds; no zone is UTC.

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
        self._settings, self._zone = (float(memory), float(min_score)), zone

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, and return ``(state, rows, settled)``."""
        state = (state if state.size else _BLANK).copy()
        changes = clock_changes(self._zone, times.item(0), times.item(-1))
        found, done, total, scratch = [], 0, 0, np.zeros(_SILENCE)
        while done < times.size:
            rows = np.empty((_ROWS, len(COLUMNS)))
            done, settled, count = _advance(
                state, _BLANK, times, values, done, changes, *self._settings, scratch, rows
            )
            found.append(rows[: count if done == times.size else settled])
            total += settled
        return state, np.concatenate(found), total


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
    scratch: Floats,
    found: Floats,
) -> tuple[int, int, int]:
    """Go on from ``start``. Returns where it stopped, and the counts of settled and of all rows."""
    last, past = np.frombuffer(state[:_LAST], LAST)[0], np.frombuffer(state[_LAST:_PAST], PAST)[0]
    numbers, cells = state[_PAST:_EPISODE], np.frombuffer(state[_EPISODE:_CELLS], CELL)
    hours, previous = state[_CELLS:_HOURS], state[_HOURS:_PREVIOUS]
    paces, tallies = (
        np.frombuffer(state[_PREVIOUS:_PACES], PACE),
        np.frombuffer(state[_PACES:], TALLY),
    )
    episode, bounds = episodes.parts(numbers)
    readings, record = (
        np.frombuffer(scratch[_PACE:_READINGS], READING),
        np.frombuffer(scratch[_READINGS:_RECORD], RECORD)[0],
    )
    pace, silent = np.frombuffer(scratch[:_PACE], PACE)[0], scratch[_RECORD:]
    silence = np.frombuffer(silent, ROW)[0]
    waits.combine(paces, pace)
    count, change, stop = 0, 0, start
    while stop < times.size and count < _ROWS - 6:
        time, value = times[stop], min(max(values[stop], -LARGEST), LARGEST)
        stop += 1
        gap = time - last.time if pace.samples else 0.0

        # What the time that has passed brings: a silence, an episode's end, and forgetting.
        if gap > memory or episodes.is_over(episode, time):
            count = episodes.settle(episode, numbers, past, found, count)
        if gap > pace.longest_gap:
            waits.judge_silence(pace, last, time, memory, min_score, silence)
            if silence.score >= min_score:
                count = episodes.settle(episode, numbers, past, found, count)
                count, past.end = episodes.write(silent, found, count), last.time
                past.told = last.time if silence.score >= NOTABLE else past.told
        if gap > memory:
            for place in range(state.size):
                state[place] = blank[place]
            gap = pace.samples = 0.0
        block = np.floor(time * BLOCKS / memory)
        if not gap or block > last.block:
            forget(state[_PREVIOUS:_PACES], block - last.block if gap else 0.0)
            forget(state[_PACES:], block - last.block if gap else 0.0)
            waits.combine(paces, pace)
            oldest = np.floor((block - (BLOCKS - 1)) * memory / BLOCKS)
            last.held_since = max(last.held_since, oldest)
            past.end = past.end if past.end >= oldest else -np.inf
            past.told = past.told if past.told >= oldest else -np.inf
            for track in range(TRACKS):
                previous[track] = 0.0

        # What the sample lets us measure.
        warm, step = waits.is_warm(pace, last), value - last.value if gap else 0.0
        record.memory = time - pace.onset
        interval = record.memory / pace.samples if pace.samples else 0.0
        move = step if 0 < gap <= MOVE_STEPS * interval else np.nan
        taken = measures.take(readings, 0, 0, MOVE, move, last.time, gap, 1.0)
        taken = measures.take(readings, taken, 0, LEVEL, value, time, 0.0, 1.0)
        while time >= changes[change + 2]:
            change += 2
        taken = measures.close_cells(cells, hours, time + changes[change + 1], readings, taken)
        measures.add_sample(cells, time, value, abs(step))

        # The readings in turn, and last of all the time for which the value has held.
        lull, holds = 2 * math.sqrt(interval * DAY), gap > 0 and step == 0
        for place in range(taken + holds):
            record.score = 0.0
            if place < taken:
                reading = readings[place]
                track = int(reading.track)
                tally = tallies[(BLOCKS - 1) * TRACKS + track]
                episodes.follow(episode, bounds[track], reading, time, lull)
                if not (tally.count and tally.low <= reading.value <= tally.high):
                    judge(reading, tallies, pace.resolution, record)
                remember(tally, reading.value, previous[track])
                previous[track] = reading.value
            else:
                waits.judge_hold(pace, last, time, record)
            # A cell that reaches back into a notable row repeats what has been told.
            if warm and record.score >= min_score and (record.onset > past.told or place == taken):
                if episodes.is_apart(episode, bounds, record):
                    count = episodes.settle(episode, numbers, past, found, count)
                episodes.enter(episode, bounds, past, record, time, lull)

        hold = time - last.held_since if step else 0.0
        waits.widen(paces[BLOCKS - 1], 1.0, time, gap, gap, hold, abs(step))
        waits.widen(pace, 1.0, time, gap, gap, hold, abs(step))
        last.time, last.value, last.block = time, value, block
        last.held_since = last.held_since if holds else time

    settled = count
    if episode.score:
        count = episodes.write(numbers, found, count)
    waits.judge_silence(pace, last, np.inf, memory, min_score, silence)
    if silence.score >= min_score:
        count = episodes.write(silent, found, count)
    return stop, settled, count
