"""Steady by exponentially weighted variance (after Glass and others, 1995)."""

import math
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import inline_kernel, kernel
from detectors._inputs import (
    Clock,
    Extent,
    Floats,
    Integers,
    Length,
    as_count,
    as_numbers,
    as_series,
    require_finite,
)
from detectors._steady.columns import as_columns, per_column
from detectors._steady.filters import as_fraction, bounded, fading_time
from detectors._steady.lengths import plain
from detectors._steady.runs import Flags, follow_runs, run_start, runs
from detectors._steady.summary import COLUMNS, SUMMARY
from detectors._steady.tails import head_of, sealed

# The sum of the α weights, and how far the latest sample is above the α mean; the same for β;
# the β variance about the β mean. All depend on steps alone, so an offset cancels nothing.
Moments = tuple[float, float, float, float, float]

# A state after its summary: the moments, the latest sample, the samples of warm-up done.
_LATEST, _WARMED, _MEMORY = 5, 6, 7
_BLOCK = 512


def weighted_variance(
    x: ArrayLike, alpha: float, beta: float | None = None
) -> tuple[Floats, Floats]:
    """The running ``(mean, variance)``, each shaped like ``x``, which is (n,) or (n, d).

    A sample k steps back weighs ``alpha**k`` in the mean, and ``beta**k`` (by default the same)
    in the variance about that mean. O(n·d).

    >>> from detectors import weighted_variance
    >>> mean, variance = weighted_variance([0, 3], alpha=0.5)
    >>> mean.round(9).tolist(), variance.round(9).tolist()
    ([0.0, 2.0], [0.0, 2.0])
    """
    values = as_numbers(x, columns=True)
    alpha, beta = _decays(alpha, beta)
    columns = as_columns(values)
    mean, variance = np.empty(columns.shape), np.empty(columns.shape)
    for index, column in enumerate(columns):
        _moments(column, alpha, beta, mean[index], variance[index])
    # Whatever is not finite stays in the recursion, so the input needs no pass of its own.
    if not np.isfinite(variance[:, -1:]).all():
        require_finite(values)
        raise ValueError("x has steps so large that their variance overflows: rescale it")
    return mean.T.reshape(values.shape), variance.T.reshape(values.shape)


def variance_segments(
    x: ArrayLike,
    min_length: Extent,
    eps: ArrayLike,
    alpha: float,
    beta: float | None = None,
    warmup: int | None = None,
    *,
    times: ArrayLike | None = None,
) -> Integers:
    """Runs of at least ``min_length`` where the weighted variance is below ``eps``.

    For ``x`` of shape (n, d) it must be so in every column, and ``eps`` may give one limit for
    each. The first ``warmup`` samples are never steady: by default, as many as it takes a weight
    to fade to 5%. The weights count samples, also with ``times``. O(n·d).

    >>> from detectors import variance_segments
    >>> variance_segments([1] * 10 + [2] * 20, min_length=5, eps=1e-3, alpha=0.3).tolist()
    [[3, 10], [15, 30]]
    """
    values = as_series(x, columns=True)
    clock = Clock(times, len(values))
    length = clock.length(min_length, "min_length")
    columns = as_columns(values)
    settings = _settings(alpha, beta, warmup)
    steady = np.ones(len(values), np.bool_)
    for column, limit in zip(columns, per_column(eps, "eps", len(columns), True), strict=True):
        steady &= _judge(np.zeros(_MEMORY), column, limit, *settings)
    return runs(steady, clock.ticks, *length)


@dataclass(frozen=True)
class VarianceTracker:
    """``variance_segments`` in pieces. ``warmup`` counts samples."""

    min_length: Length
    eps: float
    alpha: float
    beta: float | None = None
    warmup: int | None = None
    _settings: tuple[float, float, int] = field(init=False, repr=False)
    columns = COLUMNS

    def __post_init__(self) -> None:
        object.__setattr__(self, "_settings", _settings(self.alpha, self.beta, self.warmup))

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        samples, duration = self.min_length
        limits = samples, float(duration), float(self.eps)
        return sealed(*_advance(state, times, values, *limits, *self._settings))

    def earliest_start(self, state: Floats) -> float:
        """No segment that is still to be settled starts before this time."""
        return run_start(state)


def _decays(alpha: float, beta: float | None) -> tuple[float, float]:
    return as_fraction(alpha, "alpha"), as_fraction(alpha if beta is None else beta, "beta")


def _settings(alpha: float, beta: float | None, warmup: int | None) -> tuple[float, float, int]:
    alpha, beta = _decays(alpha, beta)
    if warmup is None:
        warmup = fading_time(math.log(max(alpha, beta)), 0.05)
    return alpha, beta, as_count(warmup, "warmup", least=0)


@inline_kernel
def _update(moments: Moments, step: float, alpha: float, beta: float) -> tuple[Moments, float]:
    """The moments and the variance after a sample ``step`` above the one before."""
    weight_a, lead_a, weight_b, lead_b, scatter = moments
    past_a, past_b = alpha * weight_a, beta * weight_b
    gain_a, gain_b = 1 / (past_a + 1), 1 / (past_b + 1)
    surprise = lead_b + step
    lead_a, lead_b = past_a * gain_a * (lead_a + step), past_b * gain_b * surprise
    scatter = past_b * gain_b * (scatter + gain_b * surprise * surprise)
    apart = lead_a - lead_b
    return (past_a + 1, lead_a, past_b + 1, lead_b, scatter), scatter + apart * apart


@inline_kernel
def _flushed(moments: Moments) -> Moments:
    """On a flat series the moments would stall among the denormal numbers, which are slow."""
    weight_a, lead_a, weight_b, lead_b, scatter = moments
    lead_a = 0.0 if abs(lead_a) < 1e-150 else lead_a
    lead_b = 0.0 if abs(lead_b) < 1e-150 else lead_b
    return weight_a, lead_a, weight_b, lead_b, 0.0 if scatter < 1e-300 else scatter


@kernel
def _moments(x: Floats, alpha: float, beta: float, mean: Floats, variance: Floats) -> None:
    moments = (0.0, 0.0, 0.0, 0.0, 0.0)
    latest = x[0] if x.size else 0.0
    for block in range(0, x.size, _BLOCK):
        for index in range(np.uint64(block), np.uint64(min(block + _BLOCK, x.size))):
            value = x[index]
            moments, variance[index] = _update(moments, value - latest, alpha, beta)
            mean[index] = value - moments[1]
            latest = value
        moments = _flushed(moments)


@kernel
def _judge(memory: Floats, x: Floats, eps: float, alpha: float, beta: float, warmup: int) -> Flags:
    """Which samples are steady. ``memory`` is the filter, before and after."""
    steady = np.empty(x.size, np.bool_)
    moments = (memory[0], memory[1], memory[2], memory[3], memory[4])
    latest, cold = memory[_LATEST], warmup - int(memory[_WARMED])
    for block in range(0, x.size, _BLOCK):
        for index in range(np.uint64(block), np.uint64(min(block + _BLOCK, x.size))):
            moments, variance = _update(moments, bounded(x[index] - latest), alpha, beta)
            steady[index] = variance < eps
            latest = x[index]
        moments = _flushed(moments)
    for index in range(min(cold, x.size)):
        steady[index] = False
    memory[0], memory[1], memory[2], memory[3], memory[4] = moments
    memory[_LATEST], memory[_WARMED] = latest, min(memory[_WARMED] + x.size, warmup)
    return steady


@kernel
def _advance(
    state: Floats,
    times: Floats,
    values: Floats,
    samples: int,
    duration: float,
    eps: float,
    alpha: float,
    beta: float,
    warmup: int,
) -> tuple[Floats, Floats, int]:
    head = head_of(state, plain(SUMMARY + _MEMORY))
    steady = _judge(head[SUMMARY:], values, eps, alpha, beta, warmup)
    rows, settled = follow_runs(head, steady, times, values, samples, duration)
    return head, rows, settled
