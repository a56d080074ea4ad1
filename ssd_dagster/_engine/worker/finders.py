"""For each kind of task: its rows and its outgoing state, from a shard's samples."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np
import polars as pl
from xxhash import xxh3_64_intdigest

from detectors._pipeline import START, Floats, IndexTracker, Length, frozen
from ssd_dagster._config import Config, rules_of
from ssd_dagster._config.signals import resolver
from ssd_dagster._engine.planning.bounds import Bounds, Coverage, bounds_of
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
from ssd_dagster._kinds import KINDS, series_by_rule


class Found(NamedTuple):
    frames: Frames
    states: RuleStates
    digests: Digests


def find(
    task: str, config: Config, coverage: list[Coverage], samples: Samples, states: RuleStates
) -> Iterator[Found]:
    """Everything but the joint rules."""
    max_gap = config.source.max_gap / MICROSECOND
    if task == "source":
        yield _quality(config, samples, states, max_gap)
    elif task == "index":
        yield _index(config, coverage, samples, states, max_gap)
    else:
        yield _segments(task, config, samples, states)


def _quality(config: Config, samples: Samples, states: RuleStates, max_gap: float) -> Found:
    """Each series' last time is remembered for ever, to count a gap where the series returns."""
    pieces = Pieces(samples, [Follower("", "The source", samples.names, np.inf)], states)
    silence = pieces.first_time - pieces.previous_time
    covered = pieces.labels.with_columns(
        start_time=np.where(silence <= max_gap, pieces.previous_time, pieces.first_time),
        end_time=pieces.last_time,
    )
    keys = pieces.labels.columns
    gaps = pieces.labels.filter(silence > max_gap).group_by(keys).len("gaps")
    quality = (
        labels_of(samples, samples.counts)
        .hstack(pl.DataFrame(samples.counts[:, 2:], schema=COUNTS, orient="row"))
        .join(gaps, keys, "left", maintain_order="left")
        .fill_null(0)
    )
    if samples.dropped is not None:
        signal_of = resolver(config.signals)
        gated = pl.col("series").is_in(
            [name for name in samples.names if signal_of(name).only_while]
        )
        quality = (
            quality.join(samples.dropped, keys, "full", coalesce=True)
            .fill_null(0)
            .with_columns(gaps=pl.col("gaps") * ~gated)  # Its silences are meant.
        )
    return Found({"quality": quality, "covered": covered}, *pieces.finish())


def _index(
    config: Config, coverage: list[Coverage], samples: Samples, states: RuleStates, max_gap: float
) -> Found:
    @cache
    def advance(bounds: Bounds) -> Advance:
        span = Length(bounds.steps, float(bounds.span))
        return IndexTracker(span, bounds.change, config.limits.pairs_per_sample).advance

    every = bounds_of(samples.names, coverage)
    names = [name for name, bounds in zip(samples.names, every, strict=True) if bounds]
    pieces = Pieces(samples, [Follower("", "The index", names, max_gap)], states)
    outputs = pieces.run([advance(bounds) for bounds in every if bounds], config)
    pairs, witnesses, capped = ([output[k] for output in outputs] for k in range(3))
    starts = pieces.labels.with_columns(piece_start=pieces.first_time)
    frames = {
        "pairs": stacked(pieces.labels, pairs, ("start_time", "end_time", "change", "steps")),
        "witnesses": stacked(starts, witnesses, ("time", "value", "position")),
        "capped": starts.filter(np.array(capped, bool)),
    }
    return Found(frames, *pieces.finish())


def _segments(task: str, config: Config, samples: Samples, states: RuleStates) -> Found:
    """All the rules of a kind at once: their trackers have the same columns."""
    rules = {name: rule for name, rule in rules_of(config, task).items() if not rule.members}
    followers, trackers = [], []
    for name, series in series_by_rule(rules, samples.names).items():
        rule = rules[name]
        silence = rule.longest_silence(config) / MICROSECOND
        followers.append(Follower(name, f"Rule {task}.{name}", series, silence))
        if rule.varies_by_series:
            trackers += [rule.tracker(each, config) for each in series]
        elif series:
            trackers += [rule.tracker(series[0], config)] * len(series)
    pieces = Pieces(samples, followers, states)
    if not trackers:
        return Found({}, *pieces.finish())
    outputs = pieces.run([tracker.advance for tracker in trackers], config)
    since = pieces.leave_open(np.array([_open_since(*output) for output in outputs]))
    labels, rows = pieces.labels.with_columns(rule=pieces.rules), [rows for rows, _ in outputs]
    # Revisions hide only earlier partitions' rows, so what this one restates is left out here.
    for piece in np.flatnonzero(pieces.resumes) - 1:
        rows[piece] = rows[piece][: outputs[piece][1]]
    return Found(_frames(task, labels, rows, trackers[0].columns, since), *pieces.finish())


def find_jointly(
    task: str, config: Config, samples: Samples, states: RuleStates
) -> Iterator[Found]:
    """A joint rule has one state, and takes a whole partition of all its series at a time."""
    for name, rule in rules_of(config, task).items():
        if rule.members:
            yield _joint(task, name, config, samples, states.get(name, NO_STATES))


def _joint(task: str, name: str, config: Config, samples: Samples, incoming: States) -> Found:
    rule = rules_of(config, task)[name]
    members, tracker = rule.members, rule.joint_tracker(config)
    spans: dict[tuple[str, int], slice] = {}
    for piece in samples.pieces.tolist():
        key = samples.names[piece[SERIES]], piece[PARTITION]
        spans[key] = slice(spans[key].start if key in spans else piece[FIRST], piece[STOP])
    state, open_since = START, np.nan
    if len(incoming):
        state, open_since = frozen(incoming["state"][0]), incoming["open_since"][0]
    seed = xxh3_64_intdigest(name.encode())
    digests = np.zeros(len(samples.edges) - 1, np.uint64)
    labels, arrays, since = [], [], []
    for partition, start in enumerate(samples.edges[:-1].tolist()):
        parts = [spans.get((series, partition), slice(0)) for series in members]
        pieces = [(samples.times[part], samples.values[part]) for part in parts]
        try:
            state, rows, settled = tracker.advance(
                state, pieces, float(samples.edges[partition + 1])
            )
            seal(state, config)
        except Exception as error:
            raise failure(f"Rule {task}.{name}", start, error, config) from error
        # With no new samples, the rows are those that an earlier partition left open.
        for member, series in enumerate(members if any(part.stop for part in parts) else ()):
            labels.append((start, series))
            arrays.append(rows[rows[:, -1] == member, :-1])
            since.append(open_since)
        open_since = _open_since(rows, settled) if state.size else np.nan
        digests[partition] = xxh3_64_intdigest(state.data, seed) if state.size else 0
    schema = {"partition_start": pl.Int64, "series": pl.String}
    owners = pl.DataFrame(labels, schema=schema, orient="row").with_columns(rule=pl.lit(name))
    frames = _frames(task, owners, arrays, tracker.columns[:-1], np.array(since))
    states = np.array([("", np.inf, open_since, digests[-1], state)], STATE)
    return Found(frames, {name: states} if state.size else {}, digests)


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
