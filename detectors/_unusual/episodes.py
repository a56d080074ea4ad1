"""From records to rows: one for all that belongs together."""

import numpy as np

from detectors._compile import kernel
from detectors._unusual.fields import Fields, fields
from detectors._unusual.measures import DAY, HOUR, MOVE, SILENT, STUCK

NOTABLE = 50.0
LULL = HOUR
"""A record that begins within this time of an episode's end belongs to it."""
FOLLOWED = DAY
"""For so long an episode also lasts while its strongest measure stays beyond the old record."""
SETTLED = 2 * DAY
"""So long after its last record an episode is over."""

# start_time orders the rows: it is when the row was opened. onset_time is when what it tells began.
_ROW = (
    *("start_time", "end_time", "onset_time", "known_time"),
    *("code", "size", "record", "span", "memory", "score", "peak_score"),
)
COLUMNS = _ROW
ROW = fields(*_ROW)
# The open row, which has no score if there is none, and: reach, the time of its last record; the
# track, side (1 or -1), old record and score of the measure that it follows; the end of the row
# before; and told, the reach of the last notable row.
EPISODE = fields(*_ROW, "reach", "track", "side", "bound", "strength", "earlier_end", "told")
RECORD = fields("track", "measure", "side", "onset", "size", "record", "span", "memory", "score")


@kernel
def _describe(row: Fields, record: Fields, time: float) -> None:
    row.known_time, row.code = time, 2 * record.measure + (record.side < 0)
    row.size, row.record, row.span = record.size, record.record, record.span
    row.memory, row.score = record.memory, record.score


@kernel
def write(row: Fields, episode: Fields) -> None:
    row.start_time, row.end_time = episode.start_time, episode.end_time
    row.onset_time, row.known_time = episode.onset_time, episode.known_time
    row.code, row.size, row.record = episode.code, episode.size, episode.record
    row.span, row.memory = episode.span, episode.memory
    row.score, row.peak_score = episode.score, episode.peak_score


@kernel
def settle(episode: Fields, rows: Fields, count: int) -> int:
    """End the open episode, if there is one, and return the count of rows."""
    if not episode.score:
        return count
    write(rows[count], episode)
    episode.earlier_end = episode.end_time
    if episode.score >= NOTABLE:
        episode.told = episode.reach
    episode.start_time = episode.end_time = episode.onset_time = episode.known_time = 0.0
    episode.code = episode.size = episode.record = episode.span = episode.memory = 0.0
    episode.score = episode.peak_score = episode.reach = 0.0
    episode.track = episode.side = episode.bound = episode.strength = 0.0
    return count + 1


@kernel
def enter(episode: Fields, record: Fields, time: float, rows: Fields, count: int) -> int:
    """Add a record, set at ``time``, to the open episode or a new one. Returns the count of rows.

    A row tells of its highest score until that is notable, and from then on stays as it is.
    """
    lasts = record.measure == STUCK
    if record.onset <= episode.told and not lasts:
        return count  # A wider cell repeats what has been told.
    if record.onset > max(episode.end_time + LULL, episode.reach):
        count = settle(episode, rows, count)
    if not episode.score:
        episode.start_time = episode.end_time = time
        episode.onset_time = record.onset if record.onset > episode.earlier_end else time
    if lasts or record.onset > episode.end_time or record.score > episode.peak_score:
        episode.end_time = time
    if record.score > episode.score and (episode.score < NOTABLE or episode.known_time == time):
        _describe(episode, record, time)
    if record.score > episode.strength and record.measure != MOVE and not lasts:
        episode.track, episode.side = record.track, record.side
        episode.bound, episode.strength = record.record, record.score
    episode.peak_score, episode.reach = max(episode.peak_score, record.score), time
    return count


@kernel
def follow(episode: Fields, reading: Fields, time: float) -> None:
    """Prolong the episode by a reading of the track that it follows."""
    beyond = episode.side * (reading.value - episode.bound) > 0
    if (
        beyond
        and reading.onset <= episode.end_time + LULL
        and time <= episode.start_time + FOLLOWED
    ):
        episode.end_time = episode.reach = time


@kernel
def write_silence(
    row: Fields,
    last: float,
    step: float,
    end: float,
    length: float,
    longest: float,
    memory: float,
    score: float,
) -> None:
    """The silence after the sample at ``last``. Its ``length`` is NaN if it is not over."""
    row.start_time, row.onset_time, row.end_time, row.known_time = last + 1, last + step, end, end
    row.code, row.size, row.record, row.span = 2 * SILENT, length, longest, np.nan
    row.memory, row.score, row.peak_score = memory, score, score
