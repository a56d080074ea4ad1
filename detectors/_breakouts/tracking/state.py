"""What a tracker remembers: its table of breaks, and the rest of its state."""

from typing import NamedTuple

import numpy as np

from detectors._breakouts.model import Breaks
from detectors._breakouts.tracking.bins import BIN
from detectors._inputs import Floats

WHEN, KIND, AMOUNT, EVIDENCE, KNOWN, FINAL = range(6)
ENTRY = 6
"""A break is a row: the time of its first sample, what ``Breaks`` says of it, the last sample that
had been seen when it was first put there, and whether it will not be decided again."""

NO_ENTRIES = np.empty((0, ENTRY))

_HEAD = 6


def entries(breaks: Breaks, times: Floats, last_final: int) -> Floats:
    """A row for each break. ``times`` are those that its bounds index."""
    places = breaks.bounds[1:-1]
    rows = np.zeros((places.size, ENTRY))
    rows[:, WHEN], rows[:, FINAL] = times[places], places <= last_final
    rows[:, KIND] = breaks.kinds
    rows[:, AMOUNT], rows[:, EVIDENCE] = breaks.amounts, breaks.evidence
    return rows


class State(NamedTuple):
    """Times are epoch microseconds."""

    slope_before: float
    value_before: float
    """The line that the last final break left, at that break. NaN if there was none."""
    tail: Floats
    """The times, and the values, of the latest samples."""
    bins: Floats
    """Of the samples before the tail."""
    final: Floats
    """The final breaks among all those, or else the last before them."""
    opened: Floats
    """The breaks after those."""

    @classmethod
    def unpacked(cls, state: Floats) -> "State":
        slope, value, *sizes = state[:_HEAD].tolist() or (np.nan, np.nan, 0, 0, 0, 0)
        samples, bins, final, opened = map(int, sizes)
        first, second = _HEAD + 2 * samples, _HEAD + 2 * samples + BIN * bins
        tail, breaks = state[_HEAD:first].reshape(2, samples), state[second:]
        breaks = breaks.reshape(final + opened, ENTRY)
        hours_and_days = state[first:second].reshape(bins, BIN)
        return cls(slope, value, tail, hours_and_days, breaks[:final], breaks[final:])

    def packed(self) -> Floats:
        sizes = self.tail.shape[1], len(self.bins), len(self.final), len(self.opened)
        head = self.slope_before, self.value_before, *sizes
        state = np.concatenate([head, *(table.ravel() for table in self[2:])])
        state.setflags(write=False)
        return state
