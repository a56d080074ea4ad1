"""Steady by the R-statistic, a ratio of two filtered variances (Cao and Rhinehart, 1995)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from detectors._compile import kernel
from detectors._inputs import Clock, Extent, Floats, Integers, Length, as_amount, as_series
from detectors._steady.filters import as_fraction, bounded, fading_time
from detectors._steady.runs import Flags, follow_runs, run_start, runs
from detectors._steady.summary import COLUMNS, SUMMARY
from detectors._steady.tails import head_of, sealed

# A state after its summary. _LEAD is how far the latest sample is above the filtered value,
# and _PATIENCE how many more repeats of it make the sensor stuck.
_BEGUN, _LATEST, _LEAD, _DEVIATION, _NOISE, _PATIENCE, _TRANSIENT = range(7)
_MEMORY = 7

_Filter = tuple[float, float, float, int]


def r_statistic(x: ArrayLike, lambdas: Sequence[float] = (0.2, 0.1, 0.1)) -> Floats:
    """R for each sample: near 1 on white noise, and larger while the level moves.

    ``lambdas`` are the filter factors of the value, of its squared deviation, and of the squared
    step. R is 0 until the value first changes, and again once it has been stuck for as long as
    the slowest filter takes to fade to 1% (44 steps by default). O(n).

    >>> from detectors import r_statistic
    >>> r_statistic([5, 5, 6, 7, 8]).round(1).tolist()
    [0.0, 0.0, 1.8, 3.9, 6.4]
    """
    return _ratios(np.zeros(_MEMORY), as_series(x), *_filter(lambdas))


def r_statistic_segments(
    x: ArrayLike,
    min_length: Extent,
    transient_above: float = 2.5,
    steady_below: float = 0.9,
    lambdas: Sequence[float] = (0.2, 0.1, 0.1),
    *,
    times: ArrayLike | None = None,
) -> Integers:
    """Runs of at least ``min_length`` that the R-statistic calls steady.

    A run begins where R is below ``steady_below``, as it is on the first sample, and ends before
    R is above ``transient_above``. The filters count samples, also with ``times``. O(n).

    >>> from detectors import r_statistic_segments
    >>> r_statistic_segments([1] * 100 + [2] * 100, min_length=10).tolist()
    [[0, 101], [144, 200]]
    """
    values = as_series(x)
    clock = Clock(times, values.size)
    length = clock.length(min_length, "min_length")
    limits = _limits(transient_above, steady_below)
    memory = np.zeros(_MEMORY)
    steady = _judge(memory, _ratios(memory, values, *_filter(lambdas)), *limits)
    return runs(steady, clock.ticks, *length)


@dataclass(frozen=True)
class RStatisticTracker:
    """``r_statistic_segments`` in pieces."""

    min_length: Length
    transient_above: float = 2.5
    steady_below: float = 0.9
    lambdas: Sequence[float] = (0.2, 0.1, 0.1)
    _settings: tuple[float, float, float, float, float, int] = field(init=False, repr=False)
    columns = COLUMNS

    def __post_init__(self) -> None:
        limits = _limits(self.transient_above, self.steady_below)
        object.__setattr__(self, "_settings", limits + _filter(self.lambdas))

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        samples, duration = self.min_length
        return sealed(*_advance(state, times, values, samples, float(duration), *self._settings))

    def earliest_start(self, state: Floats) -> float:
        """No segment that is still to be settled starts before this time."""
        return run_start(state)


def _filter(lambdas: Sequence[float]) -> _Filter:
    """The three factors, and the repeats that make a sensor stuck."""
    if np.shape(lambdas) != (3,):
        raise ValueError(f"lambdas must be three numbers, not {lambdas!r}")
    level, deviation, noise = (as_fraction(factor, "each of lambdas") for factor in lambdas)
    return level, deviation, noise, fading_time(math.log1p(-min(level, deviation, noise)), 0.01)


def _limits(transient_above: float, steady_below: float) -> tuple[float, float]:
    above = as_amount(transient_above, "transient_above", positive=True)
    below = as_amount(steady_below, "steady_below", positive=True)
    if below > above:
        raise ValueError(f"steady_below ({below:g}) must not exceed transient_above ({above:g})")
    return above, below


@kernel
def _ratios(
    memory: Floats,
    x: Floats,
    level_gain: float,
    deviation_gain: float,
    noise_gain: float,
    stuck: int,
) -> Floats:
    """R for each sample. ``memory`` is the filters, before and after."""
    ratios = np.empty(x.size)
    latest = x[0] if x.size and not memory[_BEGUN] else memory[_LATEST]
    lead, deviation, noise = memory[_LEAD], memory[_DEVIATION], memory[_NOISE]
    patience = int(memory[_PATIENCE])
    for index in range(x.size):
        step, latest = bounded(x[index] - latest), x[index]
        patience = stuck if step != 0 else max(patience - 1, 0)
        if patience == 0:
            # Both variances would fade together, and their ratio stay where the last step left it.
            lead = deviation = noise = ratios[index] = 0.0
            continue
        surprise = lead + step
        lead = (1 - level_gain) * surprise
        deviation = deviation_gain * surprise * surprise + (1 - deviation_gain) * deviation
        noise = noise_gain * step * step + (1 - noise_gain) * noise
        ratios[index] = (2 - level_gain) * deviation / noise if noise > 0 else 0.0
    memory[_BEGUN], memory[_LATEST], memory[_PATIENCE] = 1.0, latest, patience
    memory[_LEAD], memory[_DEVIATION], memory[_NOISE] = lead, deviation, noise
    return ratios


@kernel
def _judge(memory: Floats, ratios: Floats, above: float, below: float) -> Flags:
    steady = np.empty(ratios.size, np.bool_)
    transient = memory[_TRANSIENT] != 0
    for index in range(ratios.size):
        transient = (ratios[index] > above) | (transient & (ratios[index] >= below))
        steady[index] = not transient
    memory[_TRANSIENT] = transient
    return steady


@kernel
def _advance(
    state: Floats,
    times: Floats,
    values: Floats,
    samples: int,
    duration: float,
    above: float,
    below: float,
    level_gain: float,
    deviation_gain: float,
    noise_gain: float,
    stuck: int,
) -> tuple[Floats, Floats, int]:
    head = head_of(state, SUMMARY + _MEMORY)
    memory = head[SUMMARY:]
    ratios = _ratios(memory, values, level_gain, deviation_gain, noise_gain, stuck)
    steady = _judge(memory, ratios, above, below)
    rows, settled = follow_runs(head, steady, times, values, samples, duration)
    return head, rows, settled
