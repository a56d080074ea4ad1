"""Feeding one task's pieces to its trackers, and carrying the state from each to the next.

Only the trackers' own calls are made piece by piece. All else is done on whole arrays, so that
ten thousand short series, or a thousand rules, cost little more than a few long ones.
"""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from detectors._pipeline import START, Floats, Integers
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.cleaning import FIRST, PARTITION, SERIES, STOP, Samples
from ssd_dagster._engine.worker.states import NO_STATES, STATE, RuleStates, States
from ssd_dagster._errors import SsdError

Advance = Callable[[Floats, Floats, Floats], tuple[Any, ...]]
Digests = NDArray[np.uint64]
"""Of a task's state after each partition. Sums wrap around."""


def labels_of(samples: Samples, rows: Integers) -> pl.DataFrame:
    """The partition and series of pieces or counts."""
    names = pl.Series(samples.names, dtype=pl.String)
    starts = samples.edges[rows[:, PARTITION]]
    return pl.DataFrame({"partition_start": starts, "series": names.gather(rows[:, SERIES])})


class Follower(NamedTuple):
    """A rule, and the series of a shard that it follows, in order."""

    rule: str
    title: str
    """Its name in messages. Digests depend on it."""
    series: Sequence[str]
    bridges: float = 0.0
    """A state survives a gap that is at most this long."""


class Pieces:
    """The pieces of each follower's series, and how each follows on what came before it."""

    def __init__(
        self,
        analysis: Analysis,
        samples: Samples,
        followers: Sequence[Follower],
        states: RuleStates,
    ) -> None:
        self._analysis, self._samples, self._followers = analysis, samples, followers
        # A pair is one follower with one of its series. Pieces come pair after pair.
        pairs = [(place, name) for place, each in enumerate(followers) for name in each.series]
        numbers = {name: number for number, name in enumerate(samples.names)}
        series = np.array([numbers[name] for _, name in pairs], int)
        firsts, stops = samples.pieces[:, SERIES].searchsorted([series, series + 1])
        sizes = stops - firsts
        self._pairs = pair = np.repeat(np.arange(len(pairs)), sizes)
        self.bounds = samples.pieces[np.arange(len(pair)) + (stops - sizes.cumsum())[pair]]
        self._owners = np.array([place for place, _ in pairs], int)[pair]
        self._opens, self._closes = np.diff(pair, prepend=-1) > 0, np.diff(pair, append=-1) != 0
        partitions = self.bounds[:, PARTITION]
        self._followed_in = np.where(self._closes, len(samples.edges) - 1, np.roll(partitions, -1))
        # A piece's state is kept if it is its pair's latest at one of the stops.
        stops_passed = np.searchsorted(samples.stops, [partitions, self._followed_in], "right")
        self._kept = stops_passed[0] < stops_passed[1]
        self.labels = labels_of(samples, self.bounds)
        self.rules = pl.Series([each.rule for each in followers], dtype=pl.String)[self._owners]
        self.first_time = samples.times[self.bounds[:, FIRST]]

        # The state after each piece, and for a pair's first piece the one that came in.
        self._after = np.empty(len(pair), STATE)
        self._after["series"] = np.array(samples.names, object)[self.bounds[:, SERIES]]
        self._after["last_time"] = self.last_time = samples.times[self.bounds[:, STOP] - 1]
        self._after["open_since"] = np.nan
        self._after["state"].fill(START)
        seeds = [xxh3_64_intdigest(f"{followers[p].title}\0{name}".encode()) for p, name in pairs]
        self._after["digest"] = np.array(seeds, np.uint64)[pair] * (
            2 * self.last_time.astype(np.int64).astype(np.uint64) + 1
        )
        incoming = [states.get(each.rule, NO_STATES) for each in followers]
        self._incoming = np.concatenate([NO_STATES, *filter(len, incoming)])
        self._incoming_owners = np.repeat(np.arange(len(followers)), list(map(len, incoming)))
        keys = zip(self._incoming_owners.tolist(), self._incoming["series"], strict=True)
        places = {key: place for place, key in enumerate(keys)}
        self._places = np.array([places.get(key, -1) for key in pairs], int)[pair[self._opens]]
        self._bridges = np.array([each.bridges for each in followers])
        self.max_gaps = samples.max_gaps[self.bounds[:, SERIES]]
        self._memories = np.maximum(self._bridges[self._owners], self.max_gaps)
        self.previous_time = self._before("last_time")
        self.continues = self.first_time - self.previous_time <= self._memories
        inside = np.diff(self.bounds[:, PARTITION], prepend=-1) == 0
        self.resumes = self.continues & ~self._opens & inside
        """Whether a piece continues one in its own partition, across a gap."""

    def run(self, advances: Sequence[Advance]) -> list[tuple[Any, ...]]:
        """What is returned for each piece, less the state. Each pair has one of ``advances``."""
        times, values = self._samples.times, self._samples.values
        carried = iter(self._incoming["state"][self._places[self.continues[self._opens]]])
        flags = np.column_stack([self._pairs, self._opens, self._kept, self.continues]).tolist()
        outputs: list[tuple[Any, ...]] = []
        digests, kept_states, state = [], [], START
        for (series, partition, first, stop), (pair, opens, kept, continues), seed in zip(
            self.bounds.tolist(), flags, self._after["digest"].tolist(), strict=True
        ):
            if not continues:
                state = START
            elif opens:
                state = next(carried)
                state.setflags(write=False)  # Pickling makes an array writable.
            try:
                state, *output = advances[pair](state, times[first:stop], values[first:stop])
                seal(state, self._analysis)
            except Exception as error:
                title = self._followers[self._owners[len(outputs)]].title
                subject = f"{title}, on series {self._samples.names[series]!r},"
                start = self._samples.edges[partition]
                raise failure(subject, start, error, self._analysis) from error
            outputs.append(tuple(output))
            digests.append(xxh3_64_intdigest(state.data, seed))
            if kept:
                kept_states.append(state)
        self._after["digest"] = np.array(digests, np.uint64)
        self._after["state"][self._kept] = np.fromiter(kept_states, object, len(kept_states))
        return outputs

    def leave_open(self, since: Floats) -> Floats:
        """Note where each piece's open rows start; return where those that it replaces do."""
        self._after["open_since"] = since
        return np.where(self.continues & ~self.resumes, self._before("open_since"), np.nan)

    def finish(self) -> tuple[dict[int, RuleStates], Digests]:
        """The states that are alive at each stop, and their digest at each edge but the first."""
        edges, partitions = self._samples.edges, self.bounds[:, PARTITION]
        known = self._places >= 0
        replaced_in = np.full(len(self._incoming), len(edges) - 1)
        replaced_in[self._places[known]] = partitions[self._opens][known]

        every = np.concatenate([self._incoming, self._after])
        first = np.concatenate([np.zeros(len(self._incoming), int), partitions + 1])
        owners = np.concatenate([self._incoming_owners, self._owners])
        incoming_gaps = self._analysis.max_gaps(self._incoming["series"].tolist())
        remembered = np.maximum(self._bridges[self._incoming_owners], incoming_gaps)
        memories = np.concatenate([remembered, self._memories])
        expires = edges.searchsorted(every["last_time"] + memories, "right")
        stop = np.minimum(np.concatenate([replaced_in, self._followed_in]) + 1, expires).clip(first)
        steps = np.zeros(len(edges) + 1, np.uint64)
        np.add.at(steps, first, every["digest"])
        np.subtract.at(steps, stop, every["digest"])
        alive = {edge: (first <= edge) & (edge < stop) for edge in self._samples.stops}
        states = {edge: self._by_rule(every[own], owners[own]) for edge, own in alive.items()}
        return states, steps.cumsum()[1:-1]

    def _by_rule(self, states: States, owners: Integers) -> RuleStates:
        order = np.lexsort((states["series"], owners))
        states, limits = states[order], owners[order].searchsorted(range(len(self._followers) + 1))
        return {
            each.rule: states[low:high]
            for each, (low, high) in zip(self._followers, pairwise(limits), strict=True)
            if low < high
        }

    def _before(self, field: str) -> Floats:
        """A field of the state before each piece; NaN where there is none."""
        before = np.roll(self._after[field], 1)
        before[self._opens] = np.append(self._incoming[field], np.nan)[self._places]
        return before


def seal(state: Floats, analysis: Analysis) -> None:
    state.setflags(write=False)
    if state.size > 2 * analysis.limits.look_back + 1000:  # A sample is a time and a value.
        raise SsdError(
            f"has to look back over {state.size // 2:,} samples, past limits.look_back "
            f"({analysis.limits.look_back:,}). Shorten the rule's length, or raise the limit."
        )


def failure(subject: str, partition_start: int, error: Exception, analysis: Analysis) -> SsdError:
    if isinstance(error, SsdError):
        return SsdError(f"{subject} {error}")
    start = to_datetime(partition_start, analysis.zone)
    return SsdError(
        f"{subject} failed in the partition from {start:%Y-%m-%d %H:%M}: "
        f"{type(error).__name__}: {str(error).rstrip('.')}. The partition was not changed. "
        "Correct the rule or the series, or narrow the rule's `series`."
    )
