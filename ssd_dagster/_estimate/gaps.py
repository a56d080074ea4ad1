"""Which ``max_gap`` each series gets. Series of like rate share one."""

from collections import Counter
from collections.abc import Iterator, Mapping
from datetime import timedelta
from typing import NamedTuple

import numpy as np

from ssd_dagster._config.calendar import SECOND
from ssd_dagster._estimate.steps import Integers, quantiles
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds.scales import WINDOW, round_duration

LIKE = 2.25
"""Rates within this factor are alike: the faster one's gap still spans two steps of the slower."""
_FEWEST = 5
"""Samples, below which a series shows no rate."""


class Pace(NamedTuple):
    """How one series is sampled. Durations are in microseconds."""

    samples: int
    step: float
    gap: int
    """A longer silence is unusual for this series."""


Paces = Mapping[str, Pace]


def pace_of(blocks: Integers, times: Integers) -> Pace:
    """From blocks of a series' consecutive samples."""
    steps = np.diff(times)[np.diff(blocks) == 0]
    step, slow = quantiles(steps, 0.5, 0.95) if steps.size else (60.0 * SECOND,) * 2
    return Pace(times.size, step, round_duration(max(6 * step, 3 * min(slow, 20 * step))))


def well_sampled(paces: Paces) -> dict[str, Pace]:
    """The series with a window of samples, or else the longest."""
    least = min(max((own.samples for own in paces.values()), default=0), WINDOW)
    return {name: own for name, own in paces.items() if own.samples >= least}


def commonest_gap(paces: Paces) -> int:
    """The gap for the rate that most series have."""
    _, group = next(_by_rate(well_sampled(paces)))
    return _shared_gap(group)


def own_gaps(new: Paces, established: Paces, default: int) -> dict[str, int]:
    """Gaps for the series that the default does not suit.

    The default was chosen for the rates of the established series, or else for the commonest rate.
    It stays for a new series of such a rate, however unlike our estimate it is. An established
    series keeps it too, unless most of its steps are gaps.
    """
    rates = [rate for rate, _ in _by_rate(well_sampled(established or new))]
    intended = rates if established else rates[:1]

    def keeps_default(own: Pace) -> bool:
        if any(_alike(own.step, rate) for rate in intended):
            return own.step <= default
        # A few samples that are close together do not show that the series always is so fast.
        too_long = default > LIKE * own.gap and own.samples >= WINDOW
        return LIKE * own.step <= default and not too_long

    unsuited = {name: own for name, own in new.items() if not keeps_default(own)}
    unsuited |= {name: own for name, own in established.items() if own.step > default}
    groups = _by_rate({name: own for name, own in unsuited.items() if own.samples >= _FEWEST})
    gaps = ((group, _shared_gap(group)) for _, group in groups)
    return {name: gap for group, gap in gaps if gap != default for name in sorted(group)}


def series_by_gap(gaps: Mapping[str, int]) -> dict[timedelta, list[str]]:
    """From the shortest gap to the longest."""
    return {
        gap * MICROSECOND: [name for name, own in gaps.items() if own == gap]
        for gap in sorted(set(gaps.values()))
    }


def _by_rate(paces: Paces) -> Iterator[tuple[float, Paces]]:
    """The commonest step with the series that are like it, then the same of the rest."""
    while paces:
        rounded = [(round_duration(own.step), own.step) for own in paces.values()]
        counts = Counter(key for key, _ in rounded)
        commonest = max(sorted(counts), key=counts.__getitem__)  # In a tie, the faster.
        [rate] = quantiles(np.array([step for key, step in rounded if key == commonest]), 0.5)
        yield rate, {name: own for name, own in paces.items() if _alike(own.step, rate)}
        paces = {name: own for name, own in paces.items() if not _alike(own.step, rate)}


def _alike(step: float, other: float) -> bool:
    return step <= LIKE * other and other <= LIKE * step


def _shared_gap(group: Paces) -> int:
    """It suits the slow and the irregular series, short of the last tenth."""
    gaps = [own.gap for own in well_sampled(group).values()]
    return int(np.quantile(gaps, 0.9, method="higher"))
