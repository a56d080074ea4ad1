"""Angles: unwrapped for the detectors, and wrapped again in the levels that they report.

The count of turns has no bounded look-back, so it is part of each task's state.
"""

from collections.abc import Mapping
from functools import partial

import numpy as np
import polars as pl

from detectors._pipeline import Floats, frozen
from ssd_dagster._config.signals import Angle
from ssd_dagster._engine.planning.bounds import bounds_of
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.cleaning import FIRST, STOP, Samples
from ssd_dagster._engine.worker.finders import Found
from ssd_dagster._engine.worker.pieces import Follower, Pieces
from ssd_dagster._engine.worker.states import RuleStates
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import series_by_rule
from ssd_dagster._kinds.tables import LEVELS

TURNS = "\0turns"
"""Its place among the rules' states."""


def unwrap(
    task: str,
    analysis: Analysis,
    angles: Mapping[str, Angle],
    samples: Samples,
    states: RuleStates,
) -> tuple[Samples, Found]:
    """The samples, with each step of the task's angles taken the short way round."""
    rules, names = analysis.rules_of(task), list(angles)
    if task == "index":
        names = [
            name
            for name, own in zip(names, bounds_of(names, analysis.coverage), strict=True)
            if own
        ]
    else:
        names = sorted(set().union(*series_by_rule(rules, names).values()))
    bridges = max((rule.bridges / MICROSECOND for rule in rules.values()), default=0.0)
    pieces = Pieces(analysis, samples, [Follower(TURNS, "Counting turns", names, bridges)], states)
    outputs = pieces.run([partial(_advance, angles[name].turn) for name in names])
    if outputs:
        values = samples.values.copy()
        for piece, (unwrapped,) in zip(pieces.bounds.tolist(), outputs, strict=True):
            values[piece[FIRST] : piece[STOP]] = unwrapped
        samples = samples._replace(values=frozen(values))
    return samples, Found({}, *pieces.finish())


def _advance(turn: float, state: Floats, _: Floats, values: Floats) -> tuple[Floats, Floats]:
    """The state is the turns so far, and the last angle."""
    so_far, last = state if state.size else (0.0, values[0])
    moves = np.diff(values, prepend=last)
    turns = so_far + np.cumsum((moves < -turn / 2).astype(int) - (moves > turn / 2))
    return np.array([turns[-1], values[-1]]), values + turn * turns


def wrapped(values: Floats, turn: Floats | float, lowest: Floats | float) -> Floats:
    """In ``[lowest, lowest + turn)``, and unchanged if they were."""
    moved = values - turn * np.floor((values - lowest) / turn)
    return np.where((moved < lowest) | (moved >= lowest + turn), lowest, moved)


def wrap_levels(rows: pl.DataFrame, angles: Mapping[str, Angle]) -> pl.DataFrame:
    """``min`` and ``max`` move with the mean, so that they stay on either side of it."""
    levels = [name for name in LEVELS if name in rows.columns]
    if not levels or rows.is_empty():
        return rows
    turn, lowest = (
        rows["series"].replace_strict(list(angles), part, default=np.nan).to_numpy()
        for part in zip(*angles.values(), strict=True)
    )
    new = {name: wrapped(rows[name].to_numpy(), turn, lowest) for name in levels}
    if "mean" in new:
        mean, low, high = (rows[name].to_numpy() for name in ("mean", "min", "max"))
        shift = turn * np.round((new["mean"] - mean) / turn)
        new["min"], top = low + shift, high + shift
        # Rounding must not make a segment wider than its rule allows.
        new["max"] = np.where(top - new["min"] > high - low, np.nextafter(top, -np.inf), top)
        new["min"], new["max"] = np.fmin(new["min"], new["mean"]), np.fmax(new["max"], new["mean"])
    return rows.with_columns(
        rows[name].zip_with(pl.Series(np.isnan(turn) | np.isnan(own)), pl.Series(own))
        for name, own in new.items()
    )
