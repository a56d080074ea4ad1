"""Feeding one rule's pieces to its trackers, and carrying the state from each to the next.

Only the trackers' own calls are made piece by piece. All else is done on whole arrays, so that
ten thousand short series cost little more than a few long ones.
"""

from collections.abc import Callable, Mapping, Sequence
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from detectors._pipeline import START, Floats, Integers
from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._engine.worker.cleaning import FIRST, PARTITION, SERIES, STOP, Samples
from ssd_dagster._engine.worker.states import STATE, States
from ssd_dagster._errors import SsdError

Advance = Callable[[Floats, Floats, Floats], tuple[Any, ...]]
Digests = NDArray[np.uint64]
"""Of a task's state after each partition. Sums wrap around."""


def labels_of(samples: Samples, rows: Integers) -> pl.DataFrame:
    """The partition and series of pieces or counts."""
    names = pl.Series(samples.names, dtype=pl.String)
    starts = samples.edges[rows[:, PARTITION]]
    return pl.DataFrame({"partition_start": starts, "series": names.gather(rows[:, SERIES])})


class Pieces:
    """The pieces of the ``chosen`` series, and how each follows on what came before it.

    ``memory`` is the longest silence that a state survives.
    """

    def __init__(
        self, title: str, samples: Samples, chosen: Sequence[bool], incoming: States, memory: float
    ) -> None:
        self._title, self._samples, self._incoming, self._memory = title, samples, incoming, memory
        self._pieces = samples.pieces[np.array(chosen, bool)[samples.pieces[:, SERIES]]]
        series = self._pieces[:, SERIES]
        self._opens, self._closes = np.diff(series, prepend=-1) > 0, np.diff(series, append=-1) != 0
        self.labels = labels_of(samples, self._pieces)
        self.first_time = samples.times[self._pieces[:, FIRST]]

        # The state after each piece, and for a series' first piece the one that came in.
        self._after = np.empty(len(series), STATE)
        self._after["series"] = np.array(samples.names, object)[series]
        self._after["last_time"] = self.last_time = samples.times[self._pieces[:, STOP] - 1]
        self._after["open_since"] = np.nan
        self._after["state"].fill(START)
        seeds = [xxh3_64_intdigest(f"{title}\0{name}".encode()) for name in samples.names]
        self._after["digest"] = np.array(seeds, np.uint64)[series] * (
            2 * self.last_time.astype(np.int64).astype(np.uint64) + 1
        )
        places = {name: place for place, name in enumerate(incoming["series"])}
        self._places = np.array(
            [places.get(n, -1) for n in self._after["series"][self._opens]], int
        )
        self.previous_time = self._before("last_time")
        self.continues = self.first_time - self.previous_time <= memory

    def run(self, advances: Mapping[int, Advance], config: Config) -> list[tuple[Any, ...]]:
        """What each series' ``advance`` returns for each of its pieces, less the state."""
        times, values = self._samples.times, self._samples.values
        carried = iter(self._incoming["state"][self._places[self.continues[self._opens]]])
        flags = np.column_stack([self._opens, self._closes, self.continues]).tolist()
        outputs, digests, last_states, state = [], [], [], START
        for (series, partition, first, stop), (opens, closes, continues), seed in zip(
            self._pieces.tolist(), flags, self._after["digest"].tolist(), strict=True
        ):
            if not continues:
                state = START
            elif opens:
                state = next(carried)
                state.setflags(write=False)  # Pickling makes an array writable.
            try:
                state, *output = advances[series](state, times[first:stop], values[first:stop])
                seal(state, config)
            except Exception as error:
                subject = f"{self._title}, on series {self._samples.names[series]!r},"
                raise failure(subject, self._samples.edges[partition], error, config) from error
            outputs.append(tuple(output))
            digests.append(xxh3_64_intdigest(state.data, seed))
            if closes:
                last_states.append(state)
        self._after["digest"] = np.array(digests, np.uint64)
        self._after["state"][self._closes] = np.fromiter(last_states, object, len(last_states))
        return outputs

    def leave_open(self, since: Floats) -> Floats:
        """Note where each piece's open rows start; return where those that it replaces do."""
        self._after["open_since"] = since
        return np.where(self.continues, self._before("open_since"), np.nan)

    def finish(self) -> tuple[States, Digests]:
        """The outgoing states, and the sum of those that are alive at each edge but the first."""
        edges, partitions = self._samples.edges, self._pieces[:, PARTITION]
        known = self._places >= 0
        replaced_in = np.full(len(self._incoming), len(edges) - 1)
        replaced_in[self._places[known]] = partitions[self._opens][known]
        followed_in = np.where(self._closes, len(edges) - 1, np.roll(partitions, -1))

        every = np.concatenate([self._incoming, self._after])
        first = np.concatenate([np.zeros(len(self._incoming), int), partitions + 1])
        expires = edges.searchsorted(every["last_time"] + self._memory, "right")
        stop = np.minimum(np.concatenate([replaced_in, followed_in]) + 1, expires).clip(first)
        steps = np.zeros(len(edges) + 1, np.uint64)
        np.add.at(steps, first, every["digest"])
        np.subtract.at(steps, stop, every["digest"])
        outgoing = every[(stop == len(edges)) & (first < stop)]
        return outgoing[outgoing["series"].argsort(kind="stable")], steps.cumsum()[1:-1]

    def _before(self, field: str) -> Floats:
        """A field of the state before each piece; NaN where there is none."""
        before = np.roll(self._after[field], 1)
        before[self._opens] = np.append(self._incoming[field], np.nan)[self._places]
        return before


def seal(state: Floats, config: Config) -> None:
    state.setflags(write=False)
    if state.size > 2 * config.limits.look_back + 1000:  # A sample is a time and a value.
        raise SsdError(
            f"has to look back over {state.size // 2:,} samples, past limits.look_back "
            f"({config.limits.look_back:,}). Shorten the rule's length, or raise the limit."
        )


def failure(subject: str, partition_start: int, error: Exception, config: Config) -> SsdError:
    if isinstance(error, SsdError):
        return SsdError(f"{subject} {error}")
    start = to_datetime(partition_start, ZoneInfo(config.partitions.timezone))
    return SsdError(
        f"{subject} failed in the partition from {start:%Y-%m-%d %H:%M}: "
        f"{type(error).__name__}: {str(error).rstrip('.')}. The partition was not changed. "
        "Correct the rule or the series, or narrow the rule's `series`."
    )
