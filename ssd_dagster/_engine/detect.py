"""What a worker does: run every detector over a share of the series, for a batch of partitions.

The result depends on the share's rows and incoming state alone. Each detector is fed one
partition at a time whatever the batch, so that the grouping changes not even the rounding.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from itertools import accumulate
from zoneinfo import ZoneInfo

import numpy as np

from detectors._inputs import frozen
from detectors._tracking import START
from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._config.fields import MICROSECOND, as_length
from ssd_dagster._engine.bounds import Demand
from ssd_dagster._engine.carries import JOINT, Carries, Carry, Key, digest
from ssd_dagster._engine.cleaning import Piece, Series, clean
from ssd_dagster._engine.episodes import episodes
from ssd_dagster._engine.readings import Readings, read
from ssd_dagster._engine.recorders import Frames, Recorder, SegmentRecorder, recorder_for
from ssd_dagster._errors import SsdError
from ssd_dagster._warehouse.source import Scope


@dataclass
class Share:
    """A scope that lists its names is the share of the joint rules."""

    scope: Scope
    readings: Readings | None
    """None if the worker is to read them."""

    def owns(self, key: Key) -> bool:
        if self.scope.names is not None:
            return key.joint
        return not key.joint and self.scope.holds(key.series)


@dataclass
class Findings:
    """Each is by task."""

    frames: dict[str, Frames] = field(default_factory=dict)
    carries: dict[str, Carries] = field(default_factory=dict)
    digests: dict[str, list[int]] = field(default_factory=dict)
    """Of the state after each partition."""
    series: list[str] = field(default_factory=list)


def detect(
    config: Config,
    demands: list[Demand],
    edges: list[int],
    share: Share,
    carries: dict[str, Carries],
    with_events: bool,
) -> Findings:
    """Run the tasks that ``carries`` names over the partitions between ``edges``."""
    readings = share.readings or read(config, edges[0], edges[-1], share.scope)
    every = clean(readings, edges, config)
    followers = {
        task: _Follower(task, config, edges, recorder_for(task, config, demands, edges), incoming)
        for task, incoming in carries.items()
        if share.scope.names is None or task == "steady"
    }
    if share.scope.names is None:
        for series in every:
            for follower in followers.values():
                follower.follow(series)
    else:
        followers["steady"].follow_jointly({series.name: series for series in every})
    findings = Findings(series=readings.names)
    for task, follower in followers.items():
        findings.carries[task], findings.digests[task] = follower.finish()
        findings.frames[task] = follower.recorder.frames()
    if with_events and "index" in followers:
        index = findings.frames["index"]
        pieces = ["series", "piece_start"]
        capped = index["witnesses"].join(index["capped"], pieces, "semi", maintain_order="left")
        findings.frames["events"] = {"episodes": episodes(config, index["pairs"], capped)}
    return findings


class _Follower:
    """Carries one task's states from piece to piece, and digests them at every edge."""

    def __init__(
        self, task: str, config: Config, edges: list[int], recorder: Recorder, incoming: Carries
    ) -> None:
        self.recorder = recorder
        self._task, self._config, self._edges = task, config, edges
        self._incoming, self._outgoing = dict(incoming), Carries()
        self._steps = [0] * (len(edges) + 1)  # Differences of the digests at the edges.

    def follow(self, series: Series) -> None:
        for key in self.recorder.begin(series):
            carry, since = self._thawed(key), 0
            for piece in series.pieces:
                if carry and piece.partition >= since:
                    self._hold(key, carry, since, piece.partition + 1)
                if carry and piece.times.item(0) - carry.last_time > self.recorder.memory:
                    carry = None
                try:
                    carry = self.recorder.record(key, piece, carry)
                except Exception as error:
                    raise self._failure(key, piece.partition, error) from error
                self._seal(key, carry)
                since = piece.partition + 1
            if carry:
                self._hold(key, carry, since, len(self._edges))

    def follow_jointly(self, every: dict[str, Series]) -> None:
        from detectors._steady import JointTracker

        assert isinstance(self.recorder, SegmentRecorder)
        for name, rule in self._config.steady.items():
            if not (rule.joint and rule.series):
                continue
            members = [rule.tracker(series) for series in rule.series]
            max_gap = self._config.source.max_gap / MICROSECOND
            tracker = JointTracker(members, as_length(rule.min_length), max_gap)
            key = Key(name, JOINT, joint=True)
            carry = self._thawed(key)
            days = [_by_partition(every.get(series)) for series in rule.series]
            for partition, until in enumerate(self._edges[1:]):
                if carry is None and not any(partition in each for each in days):
                    continue
                pieces = [_joined(each.get(partition, [])) for each in days]
                with self._blaming(key, partition):
                    before = carry.state if carry else START
                    state, rows, settled = tracker.advance(before, pieces, float(until))
                for member, series in enumerate(rule.series):
                    own = rows[rows[:, -1] == member, :-1]
                    self.recorder.keep(
                        Key(name, series), partition, carry, tracker.columns[:-1], own
                    )
                open_since = rows.item(settled, 0) if settled < len(rows) else None
                carry = Carry(float("inf"), open_since, state) if state.size else None
                if carry:
                    self._seal(key, carry)
                    self._hold(key, carry, partition + 1, partition + 2)

    def finish(self) -> tuple[Carries, list[int]]:
        for key, carry in self._incoming.items():  # Series with no rows in this batch.
            self._hold(key, carry, 0, len(self._edges))
        return self._outgoing, list(accumulate(self._steps))[1:-1]

    def _thawed(self, key: Key) -> Carry | None:
        carry = self._incoming.pop(key, None)
        if carry:
            carry.state.flags.writeable = False  # Pickling makes an array writable.
        return carry

    def _hold(self, key: Key, carry: Carry, first: int, stop: int) -> None:
        """Count ``carry`` into the edges ``first:stop``, as far as it could still be continued."""
        stop = min(stop, bisect_right(self._edges, carry.last_time + self.recorder.memory))
        if max(first, 1) < stop:
            amount = digest(key, carry)
            self._steps[first] += amount
            self._steps[stop] -= amount
            if stop == len(self._edges):
                self._outgoing[key] = carry

    def _seal(self, key: Key, carry: Carry) -> None:
        carry.state.flags.writeable = False
        limit = self._config.limits.look_back
        if carry.state.size > 2 * limit + 1000:  # A sample is a time and a value.
            raise SsdError(
                f"{self._name(key)} has to look back over {carry.state.size // 2:,} samples, past "
                f"limits.look_back ({limit:,}). Shorten the rule's length, or raise the limit."
            )

    @contextmanager
    def _blaming(self, key: Key, partition: int) -> Iterator[None]:
        try:
            yield
        except Exception as error:
            raise self._failure(key, partition, error) from error

    def _failure(self, key: Key, partition: int, error: Exception) -> SsdError:
        start = to_datetime(self._edges[partition], ZoneInfo(self._config.partitions.timezone))
        return SsdError(
            f"{self._name(key)} failed in the partition from {start:%Y-%m-%d %H:%M}: "
            f"{type(error).__name__}: {str(error).rstrip('.')}. The partition was not changed. "
            "Correct the rule or the series, or narrow the rule's `series`."
        )

    def _name(self, key: Key) -> str:
        rule = f"Rule {self._task}.{key.rule}" if key.rule else f"The {self._task}"
        return rule if key.joint else f"{rule}, on series {key.series!r},"


def _by_partition(series: Series | None) -> dict[int, list[Piece]]:
    pieces = defaultdict(list)
    for piece in series.pieces if series else ():
        pieces[piece.partition].append(piece)
    return pieces


def _joined(pieces: list[Piece]) -> tuple[np.ndarray, np.ndarray]:
    times = frozen(np.concatenate([START, *(piece.times for piece in pieces)]))
    return times, frozen(np.concatenate([START, *(piece.values for piece in pieces)]))
