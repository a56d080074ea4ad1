"""For each kind of task: its rows and its outgoing state, from a shard's samples."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from xxhash import xxh3_64_intdigest

from detectors._pipeline import START, Floats, IndexTracker, Length, Tracker, frozen
from ssd_dagster._config.signals import resolver
from ssd_dagster._engine.planning.bounds import Bounds, bounds_of
from ssd_dagster._engine.planning.edits import JOINT
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.cleaning import COUNTS, FIRST, PARTITION, SERIES, STOP, Samples
from ssd_dagster._engine.worker.pieces import (
    Advance,
    Digests,
    Follower,
    Pieces,
    failure,
    labels_of,
    seal,
)
from ssd_dagster._engine.worker.rows import Frames, stacked
from ssd_dagster._engine.worker.states import NO_STATES, STATE, RuleStates, States
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import KINDS, Rule, Timing, series_by_rule


class Found(NamedTuple):
    frames: Frames
    states: dict[int, RuleStates]
    """At each of the samples' stops."""
    digests: Digests


def find(task: str, analysis: Analysis, samples: Samples, states: RuleStates) -> Iterator[Found]:
    """Everything but the joint rules."""
    if task == "source":
        yield _quality(analysis, samples, states)
    elif task == "index":
        yield _index(analysis, samples, states)
    else:
        yield _segments(task, analysis, samples, states)


def _quality(analysis: Analysis, samples: Samples, states: RuleStates) -> Found:
    """Each series' last time is remembered for ever, to count a gap where the series returns."""
    pieces = Pieces(analysis, samples, [Follower("", "The source", samples.names, np.inf)], states)
    silence = pieces.first_time - pieces.previous_time
    covered = pieces.labels.with_columns(
        start_time=np.where(silence <= pieces.max_gaps, pieces.previous_time, pieces.first_time),
        end_time=pieces.last_time,
    )
    keys = pieces.labels.columns
    gaps = pieces.labels.filter(silence > pieces.max_gaps).group_by(keys).len("gaps")
    quality = (
        labels_of(samples, samples.counts)
        .hstack(pl.DataFrame(samples.counts[:, 2:], schema=COUNTS, orient="row"))
        .join(gaps, keys, "left", maintain_order="left")
        .fill_null(0)
    )
    if samples.dropped is not None:
        signal_of = resolver(analysis.signals)
        gated = pl.col("series").is_in(
            [name for name in samples.names if signal_of(name).only_while]
        )
        quality = (
            quality.join(samples.dropped, keys, "full", coalesce=True)
            .fill_null(0)
            .with_columns(gaps=pl.col("gaps") * ~gated)  # Its silences are meant.
        )
    return Found({"quality": quality, "covered": covered}, *pieces.finish())


def _index(analysis: Analysis, samples: Samples, states: RuleStates) -> Found:
    @cache
    def advance(bounds: Bounds) -> Advance:
        span = Length(bounds.steps, float(bounds.span))
        return IndexTracker(span, bounds.change, analysis.limits.pairs_per_sample).advance

    every = bounds_of(samples.names, analysis.coverage)
    names = [name for name, bounds in zip(samples.names, every, strict=True) if bounds]
    pieces = Pieces(analysis, samples, [Follower("", "The index", names)], states)
    outputs = pieces.run([advance(bounds) for bounds in every if bounds])
    pairs, witnesses, capped = ([output[k] for output in outputs] for k in range(3))
    starts = pieces.labels.with_columns(piece_start=pieces.first_time)
    frames = {
        "pairs": stacked(pieces.labels, pairs, ("start_time", "end_time", "change", "steps")),
        "witnesses": stacked(starts, witnesses, ("time", "value", "position")),
        "capped": starts.filter(np.array(capped, bool)),
    }
    return Found(frames, *pieces.finish())


def _segments(task: str, analysis: Analysis, samples: Samples, states: RuleStates) -> Found:
    """All the rules of a kind at once: their trackers have the same columns."""
    rules = {name: rule for name, rule in analysis.rules_of(task).items() if not rule.members}
    timings = dict(zip(samples.names, analysis.timings(samples.names), strict=True))
    followers, trackers = [], []
    for name, series in series_by_rule(rules, samples.names).items():
        rule = rules[name]
        followers.append(Follower(name, f"Rule {task}.{name}", series, rule.bridges / MICROSECOND))
        trackers += _trackers(rule, series, timings)
    pieces = Pieces(analysis, samples, followers, states)
    if not trackers:
        return Found({}, *pieces.finish())
    outputs = pieces.run([tracker.advance for tracker in trackers])
    since = pieces.leave_open(np.array([_open_since(*output) for output in outputs]))
    labels, rows = pieces.labels.with_columns(rule=pieces.rules), [rows for rows, _ in outputs]
    # Revisions hide only earlier partitions' rows, so what this one restates is left out here.
    for piece in np.flatnonzero(pieces.resumes) - 1:
        rows[piece] = rows[piece][: outputs[piece][1]]
    return Found(_frames(task, labels, rows, trackers[0].columns, since), *pieces.finish())


def _trackers(rule: Rule, series: list[str], timings: dict[str, Timing]) -> list[Tracker]:
    """One for each series. Series with the same settings share it."""
    if rule.varies_by_series:
        return [rule.tracker(name, timings[name]) for name in series]
    examples = {timings[name]: name for name in series}
    shared = {timing: rule.tracker(name, timing) for timing, name in examples.items()}
    return [shared[timings[name]] for name in series]


def find_jointly(
    task: str, analysis: Analysis, samples: Samples, states: RuleStates
) -> Iterator[Found]:
    """A joint rule has one state, and takes a whole partition of all its series at a time."""
    for name, rule in analysis.rules_of(task).items():
        if rule.members:
            yield _joint(task, name, analysis, samples, states.get(name, NO_STATES))


def _joint(task: str, name: str, analysis: Analysis, samples: Samples, incoming: States) -> Found:
    rule = analysis.rules_of(task)[name]
    members, tracker = rule.members, rule.joint_tracker(analysis.timings(rule.members))
    spans: dict[tuple[str, int], slice] = {}
    for piece in samples.pieces.tolist():
        key = samples.names[piece[SERIES]], piece[PARTITION]
        spans[key] = slice(spans[key].start if key in spans else piece[FIRST], piece[STOP])
    state, open_since = START, np.nan
    if len(incoming):
        state, open_since = frozen(incoming["state"][0]), incoming["open_since"][0]
    seed = xxh3_64_intdigest(name.encode())
    digests = np.zeros(len(samples.edges) - 1, np.uint64)
    labels, arrays, since, states = [], [], [], {}
    for partition, start in enumerate(samples.edges[:-1].tolist()):
        parts = [spans.get((series, partition), slice(0)) for series in members]
        pieces = [(samples.times[part], samples.values[part]) for part in parts]
        try:
            state, rows, settled = tracker.advance(
                state, pieces, float(samples.edges[partition + 1])
            )
            seal(state, analysis)
        except Exception as error:
            raise failure(f"Rule {task}.{name}", start, error, analysis) from error
        # With no new samples, the rows are those that an earlier partition left open.
        for member, series in enumerate(members if any(part.stop for part in parts) else ()):
            labels.append((start, series))
            arrays.append(rows[rows[:, -1] == member, :-1])
            since.append(open_since)
        open_since = _open_since(rows, settled) if state.size else np.nan
        digests[partition] = xxh3_64_intdigest(state.data, seed) if state.size else 0
        if state.size and partition + 1 in samples.stops:
            record = JOINT, np.inf, open_since, digests[partition], state
            states[partition + 1] = {name: np.array([record], STATE)}
    schema = {"partition_start": pl.Int64, "series": pl.String}
    owners = pl.DataFrame(labels, schema=schema, orient="row").with_columns(rule=pl.lit(name))
    frames = _frames(task, owners, arrays, tracker.columns[:-1], np.array(since))
    return Found(frames, states, digests)


def _open_since(rows: Floats, settled: int) -> float:
    return rows.item(settled, 0) if settled < len(rows) else np.nan


def _frames(
    task: str,
    labels: pl.DataFrame,
    rows: list[Floats],
    columns: tuple[str, ...],
    since: Floats,
) -> Frames:
    """``since`` says, for each array of rows, from where it replaces earlier partitions' rows."""
    revisions = labels.with_columns(since=since).filter(~np.isnan(since))
    converted = (pl.col(name).fill_nan(None) * by for name, by in KINDS[task].factors.items())
    return {task: stacked(labels, rows, columns).with_columns(converted), "revisions": revisions}
