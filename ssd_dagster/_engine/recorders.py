"""For each kind of task: feed its detectors one piece, and keep the rows."""

from collections.abc import Iterator
from typing import Any, Protocol

import polars as pl

from detectors._events import IndexTracker
from detectors._inputs import Floats, Length
from detectors._tracking import START, Tracker
from ssd_dagster._config import Config
from ssd_dagster._config.fields import MICROSECOND
from ssd_dagster._engine.bounds import Bounds, Demand, bounds_of
from ssd_dagster._engine.carries import Carry, Key
from ssd_dagster._engine.cleaning import COUNTS, Piece, Series
from ssd_dagster._engine.rows import Rows, labelled
from ssd_dagster._engine.tasks import rules_of

Frames = dict[str, pl.DataFrame]


class Recorder(Protocol):
    memory: float
    """How long a silence its state survives, in microseconds."""

    def begin(self, series: Series) -> Iterator[Key]:
        """The keys to run on this series. Each gets all its pieces before the next is taken."""

    def record(self, key: Key, piece: Piece, carry: Carry | None) -> Carry: ...

    def frames(self) -> Frames:
        """All rows, by stored table."""


def recorder_for(task: str, config: Config, demands: list[Demand], edges: list[int]) -> Recorder:
    if task == "source":
        return QualityRecorder(config, edges)
    if task == "index":
        return IndexRecorder(config, demands, edges)
    return SegmentRecorder(task, config, edges)


class SegmentRecorder:
    """Any task whose rules make trackers."""

    def __init__(self, task: str, config: Config, edges: list[int]) -> None:
        self.memory = config.source.max_gap / MICROSECOND
        self._task, self._edges = task, edges
        rules = rules_of(config, task).items()
        self._rules = {name: rule for name, rule in rules if not getattr(rule, "joint", False)}
        self._trackers: dict[tuple[str, str | None], Tracker] = {}
        self._rows: Rows | None = None
        self._revisions: list[tuple[int, str, str, float]] = []

    def begin(self, series: Series) -> Iterator[Key]:
        for name, rule in self._rules.items():
            if rule.applies_to(series.name):
                kind = name, series.name if rule.varies_by_series else None
                if kind not in self._trackers:
                    self._trackers[kind] = rule.tracker(series.name)
                self._tracker = self._trackers[kind]
                yield Key(name, series.name)

    def record(self, key: Key, piece: Piece, carry: Carry | None) -> Carry:
        state, rows, settled = self._tracker.advance(carry.state if carry else START, *piece[1:])
        self.keep(key, piece.partition, carry, self._tracker.columns, rows)
        open_since = rows.item(settled, 0) if settled < len(rows) else None
        return Carry(piece.times.item(-1), open_since, state)

    def keep(
        self, key: Key, partition: int, carry: Carry | None, columns: tuple[str, ...], rows: Floats
    ) -> None:
        """Keep rows, which take the place of those that ``carry`` left open."""
        self._rows = self._rows or Rows(columns)
        self._rows.add(key, self._edges[partition], rows)
        if carry and carry.open_since is not None:
            self._revisions.append((self._edges[partition], *key[:2], carry.open_since))

    def frames(self) -> Frames:
        if self._rows is None:
            return {}
        revisions = labelled(self._revisions, since=pl.Float64)
        return {self._task: self._rows.frame(), "revisions": revisions}


class IndexRecorder:
    def __init__(self, config: Config, demands: list[Demand], edges: list[int]) -> None:
        self.memory = config.source.max_gap / MICROSECOND
        self._demands, self._edges = demands, edges
        self._allowance = config.limits.pairs_per_sample
        self._trackers: dict[Bounds, IndexTracker] = {}
        self._pairs = Rows(("start_time", "end_time", "change", "steps"))
        self._witnesses = Rows(("time", "value", "position"), "piece_start")
        self._capped: list[tuple[int, str, str, float]] = []

    def begin(self, series: Series) -> Iterator[Key]:
        if bounds := bounds_of(series.name, self._demands):
            if bounds not in self._trackers:
                span = Length(bounds.steps, float(bounds.span))
                self._trackers[bounds] = IndexTracker(span, bounds.change, self._allowance)
            self._tracker = self._trackers[bounds]
            yield Key("", series.name)

    def record(self, key: Key, piece: Piece, carry: Carry | None) -> Carry:
        before = carry.state if carry else START
        state, pairs, witnesses, capped = self._tracker.advance(before, *piece[1:])
        start = self._edges[piece.partition]
        self._pairs.add(key, start, pairs)
        self._witnesses.add(key, start, witnesses, piece.times.item(0))
        if capped:
            self._capped.append((start, *key[:2], piece.times.item(0)))
        return Carry(piece.times.item(-1), None, state)

    def frames(self) -> Frames:
        frames = {
            "pairs": self._pairs.frame(),
            "witnesses": self._witnesses.frame(),
            "capped": labelled(self._capped, piece_start=pl.Float64),
        }
        return {table: frame.drop("rule") for table, frame in frames.items()}


class QualityRecorder:
    """Remembers each series' last sample for ever, to count a gap where the series returns."""

    memory = float("inf")

    def __init__(self, config: Config, edges: list[int]) -> None:
        self._max_gap, self._edges = config.source.max_gap / MICROSECOND, edges
        self._counts = Rows(("partition", *COUNTS))
        self._covered: list[tuple[Any, ...]] = []

    def begin(self, series: Series) -> Iterator[Key]:
        key = Key("", series.name)
        self._counts.add(key, 0, series.counts)
        yield key

    def record(self, key: Key, piece: Piece, carry: Carry | None) -> Carry:
        first, last = piece.times.item(0), piece.times.item(-1)
        gap = carry is not None and first - carry.last_time > self._max_gap
        since = carry.last_time if carry and not gap else first
        self._covered.append((self._edges[piece.partition], *key[:2], since, last, gap))
        return Carry(last, None, START)

    def frames(self) -> Frames:
        covered = labelled(self._covered, start_time=pl.Float64, end_time=pl.Float64, gaps=pl.Int64)
        counts = self._counts.frame()
        starts = pl.Series(self._edges).gather(counts["partition"].cast(pl.Int64))
        keys = ["partition_start", "series"]
        quality = (
            counts.with_columns(partition_start=starts)
            .join(covered.group_by(keys).agg(pl.sum("gaps")), keys, "left", maintain_order="left")
            .select(*keys, *COUNTS, pl.col("gaps").fill_null(0))
        )
        return {"quality": quality, "covered": covered.drop("rule", "gaps")}
