"""Scores and segments of a whole series."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._inputs import Clock, Extent, Floats, Integers, as_series, frozen
from detectors._tracking import START
from detectors._unstable.main_line import filtered_rates
from detectors._unstable.noise import ROUNDING, SILENCE, noise_levels
from detectors._unstable.scores import score_rates
from detectors._unstable.settings import Model, checked_scoring
from detectors._unstable.thresholds import Method
from detectors._unstable.tracker import UnstableTracker


class UnstableScores(NamedTuple):
    """One value per sample. While the first rates are learnt, scores are 0 and thresholds NaN."""

    score: Floats
    down: Floats
    up: Floats
    rate: Floats
    """The change per sample that was scored; NaN until the main line has two points."""
    stable_rate: Floats
    """As given, or as estimated from earlier samples; infinite until there are enough."""


def unstable_scores(
    x: ArrayLike,
    *,
    model: Model = "smoothed",
    stable_rate: float | None = None,
    window: int = 30,
    method: Method = "distance",
    multiplier: float | None = None,
    span: int = 5,
    balance: float = 5.0,
) -> UnstableScores:
    """How far each rate of change lies outside thresholds learnt from ``window`` rates.

    The score is ``max(rate - up, down - rate, 0) / (up - down)``, or 1 outside equal
    thresholds. It takes O(n · window).

    Args:
        model: ``"plain"`` learns from the rates just before. ``"gated"`` learns only from
            stable rates, the current one included. ``"smoothed"`` is gated, on the main line.
        stable_rate: Changes per sample below this are stable. By default it follows the noise
            of the last 256 samples.
        window: How many rates the thresholds are learnt from.
        method, multiplier: As in `threshold`.
        span, balance: A point of the main line is the last of `fit_main` over that sample
            and the ``span`` before it.

    >>> x = [0, 1, 0, 1, 0, 1, 6]
    >>> unstable_scores(x, model="plain", window=4).score.tolist()
    [0.0, 0.0, 0.0, 0.0, 0.0, 0.0, 2.0]
    """
    scoring = checked_scoring(model, stable_rate, window, method, multiplier, span, balance)
    values = as_series(x).copy()
    if scoring.stable_rate:
        stable = np.full(values.size, scoring.stable_rate)
    else:
        stable = scoring.rate_per_noise * noise_levels(values, 0)
    rates, first = filtered_rates(values, scoring.weights.copy())
    rates[:first] = np.nan
    thresholds = np.full((2, values.size), np.nan)
    learnt = np.empty(values.size)
    scores, _ = score_rates(rates, stable, first, learnt, 0, scoring.learning, thresholds)
    return UnstableScores(scores, thresholds[0], thresholds[1], rates, stable)


def unstable_segments(
    x: ArrayLike,
    *,
    model: Model = "smoothed",
    stable_rate: float | None = None,
    window: int = 30,
    method: Method = "distance",
    multiplier: float | None = None,
    span: int = 5,
    balance: float = 5.0,
    min_length: Extent | None = None,
    max_lull: Extent | None = None,
    min_score: float = 1.0,
    gentle: bool = True,
    times: ArrayLike | None = None,
) -> Integers:
    """The stretches ``[start, stop)`` where the series moves between plateaus, shape (k, 2).

    A segment is a run of scoring rates, or a gentle drift, that moves the level by more than
    five times the noise. It takes O(n), and O(window²) at most for each rate that is not stable.
    The first seven settings are those of `unstable_scores`.

    Args:
        min_length: Shorter segments are dropped. By default none is: a step is one sample long.
        max_lull: Segments no further apart are joined. By default 10 samples.
        min_score: The score that a run must reach.
        gentle: Whether to follow drifts too, in which no single rate need score.
        times: Makes ``min_length`` and ``max_lull`` durations. Rates stay changes per sample.

    >>> x = np.interp(np.arange(300), [100, 140], [20.0, 30.0])
    >>> unstable_segments(x).tolist()
    [[101, 141]]
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    tracker = UnstableTracker(
        model=model,
        stable_rate=stable_rate,
        window=window,
        method=method,
        multiplier=multiplier,
        span=span,
        balance=balance,
        min_length=None if min_length is None else clock.length(min_length, "min_length"),
        max_lull=None if max_lull is None else clock.length(max_lull, "max_lull", least=0),
        min_score=min_score,
        gentle=gentle,
    )
    if not values.size:
        return np.empty((0, 2), dtype=np.int64)
    ticks = clock.ticks if clock.given else frozen(np.arange(values.size, dtype=np.float64))
    _, rows, _ = tracker.advance(START, ticks, values)
    return np.searchsorted(ticks, rows[:, :2]).astype(np.int64) + np.array([0, 1])


def estimate_stable_rate(
    x: ArrayLike, *, model: Model = "smoothed", span: int = 5, balance: float = 5.0
) -> float | None:
    """One stable rate for a whole series: the median of the running estimate.

    Stretches without noise are left out; None if there is nothing else.
    """
    scoring = checked_scoring(model, None, 2, "distance", None, span, balance)
    values = as_series(x).copy()
    noise = noise_levels(values, 0)[1:]
    noise = noise[np.isfinite(noise) & (noise > 10 * (ROUNDING * np.abs(values[:-1]) + SILENCE))]
    return scoring.rate_per_noise * float(np.median(noise)) if noise.size else None
