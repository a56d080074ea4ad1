"""Steady by exponentially weighted variance (after Glass and others, 1995)."""

import math
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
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
from detectors._steady.runs import Flags, follow_runs, run_start, runs
from detectors._steady.summary import COLUMNS, SUMMARY
from detectors._steady.tails import head_of, sealed


class Weights(NamedTuple):
    """The sums of the α and the β weights, the past's share of each, and the latest's β share."""

    sum_a: float
    sum_b: float
    past_a: float
    past_b: float
    gain_b: float


class Moments(NamedTuple):
    """How far the latest sample is above the α and the β mean, and the variance about the latter.

    These depend on steps alone, so an offset cancels nothing.
    """

    lead_a: float
    lead_b: float
    scatter: float


# A state after its summary.
_SUM_A, _SUM_B, _LEAD_A, _LEAD_B, _SCATTER, _LATEST, _WARMED, _MEMORY = range(8)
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


@kernel
def _weigh(sum_a: float, sum_b: float, alpha: float, beta: float) -> Weights:
    """The weights after one more sample."""
    past_a, past_b = alpha * sum_a, beta * sum_b
    sum_a, sum_b = past_a + 1, past_b + 1
    return Weights(sum_a, sum_b, past_a / sum_a, past_b / sum_b, 1 / sum_b)


@kernel
def _update(moments: Moments, weights: Weights, step: float) -> tuple[Moments, float]:
    """The moments and the variance after a sample ``step`` above the one before."""
    lead_a, lead_b, scatter = moments
    _, _, past_a, past_b, gain_b = weights
    surprise = lead_b + step
    lead_a, lead_b = past_a * (lead_a + step), past_b * surprise
    scatter = past_b * (scatter + gain_b * surprise * surprise)
    return Moments(lead_a, lead_b, scatter), scatter + (lead_a - lead_b) * (lead_a - lead_b)


@kernel
def _flushed(moments: Moments) -> Moments:
    """On a flat series the moments would stall among the denormal numbers, which are slow."""
    lead_a, lead_b, scatter = moments
    lead_a = 0.0 if abs(lead_a) < 1e-150 else lead_a
    lead_b = 0.0 if abs(lead_b) < 1e-150 else lead_b
    return Moments(lead_a, lead_b, 0.0 if scatter < 1e-300 else scatter)


@kernel
def _update_block(
    moments: Moments, weights: Weights, x: Floats, mean: Floats, variance: Floats
) -> Moments:
    """``_update`` for constant weights with α = β. ``x`` begins with the sample before the block.

    The recursion's latency is what limits the speed, so it takes two samples in one stride.
    """
    _, lead, scatter = moments
    past, gain = weights.past_b, weights.gain_b
    twice = past * past
    for pair in range(_BLOCK // 2):
        one, two = 2 * pair, 2 * pair + 1
        step_one, step_two = x[one + 1] - x[one], x[two + 1] - x[two]
        lead_one = past * (lead + step_one)
        added_one = gain * lead_one * (lead + step_one)
        lead = twice * lead + (twice * step_one + past * step_two)
        added_two = gain * lead * (lead_one + step_two)
        mean[one], mean[two] = x[one + 1] - lead_one, x[two + 1] - lead
        variance[one] = past * scatter + added_one
        variance[two] = scatter = twice * scatter + (past * added_one + added_two)
    return Moments(lead, lead, scatter)


@kernel
def _moments(x: Floats, alpha: float, beta: float, mean: Floats, variance: Floats) -> None:
    weights, moments = Weights(0.0, 0.0, 0.0, 0.0, 0.0), Moments(0.0, 0.0, 0.0)
    for start in range(0, x.size, _BLOCK):
        stop = min(start + _BLOCK, x.size)
        constant = _weigh(weights.sum_a, weights.sum_b, alpha, beta) == weights
        if constant and alpha == beta and stop - start == _BLOCK:
            moments = _update_block(
                moments, weights, x[start - 1 :], mean[start:], variance[start:]
            )
        else:
            for index in range(start, stop):
                weights = _weigh(weights.sum_a, weights.sum_b, alpha, beta)
                moments, variance[index] = _update(
                    moments, weights, x[index] - x[max(index - 1, 0)]
                )
                mean[index] = x[index] - moments.lead_a
        moments = _flushed(moments)


@kernel
def _judge(memory: Floats, x: Floats, eps: float, alpha: float, beta: float, warmup: int) -> Flags:
    """Which samples are steady. ``memory`` is the filter, before and after."""
    steady = np.empty(x.size, np.bool_)
    weights = Weights(memory[_SUM_A], memory[_SUM_B], 0.0, 0.0, 0.0)
    moments = Moments(memory[_LEAD_A], memory[_LEAD_B], memory[_SCATTER])
    latest, cold = memory[_LATEST], warmup - int(memory[_WARMED])
    for block in range(0, x.size, _BLOCK):
        for index in range(np.uint64(block), np.uint64(min(block + _BLOCK, x.size))):
            weights = _weigh(weights.sum_a, weights.sum_b, alpha, beta)
            moments, variance = _update(moments, weights, bounded(x[index] - latest))
            steady[index] = variance < eps
            latest = x[index]
        moments = _flushed(moments)
    for index in range(min(cold, x.size)):
        steady[index] = False
    memory[_SUM_A], memory[_SUM_B] = weights.sum_a, weights.sum_b
    memory[_LEAD_A], memory[_LEAD_B], memory[_SCATTER] = moments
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
    head = head_of(state, SUMMARY + _MEMORY)
    steady = _judge(head[SUMMARY:], values, eps, alpha, beta, warmup)
    rows, settled = follow_runs(head, steady, times, values, samples, duration)
    return head, rows, settled
