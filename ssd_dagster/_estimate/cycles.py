"""Daily and weekly cycles, from a series' hourly means by the local clock.

Each day is a vector of changes from hour to hour, which a step spoils for one hour and a drift
only shifts. There is a daily cycle if the days have a mean shape, and a weekly one if the days of
the week have different ones: an analysis of variance, with a day as one observation.
"""

import math

import numpy as np

from ssd_dagster._config.calendar import DAY
from ssd_dagster._estimate.steps import Floats, Integers, median, quantiles

FEWEST_DAYS, _FEWEST_WEEKS = 4, 3
_CERTAIN = (4.5, 5.0)
"""In standard deviations, for a day and for a week, whose days are less independent."""
_MARKED = 0.15
"""The least share of the days' variance that a cycle explains."""


def find_cycle(times: Floats, means: Floats, slots: int) -> int:
    """A day, a week or 0, from the mean local time and value in each of ``slots`` a day."""
    days, counts = np.unique((times // DAY).astype(np.int64), return_counts=True)
    # A day at either end must be whole, since what it lacks cannot be interpolated.
    whole = (days * DAY > times[0] - DAY / slots) & ((days + 1) * DAY < times[-1] + DAY / slots)
    days = days[whole & (counts >= median(counts) / 2)]
    if days.size < FEWEST_DAYS or not (size := median(np.abs(means)) or np.abs(means).max()):
        return 0
    middles = (days[:, None] + (np.arange(-1, slots) + 0.5) / slots) * DAY
    changes = np.diff(np.interp(middles, times, (means / size).clip(-1e50, 1e50)))
    # A trend that bends gives each day the same bow, but one that is slight beside its slope.
    least = 0.2 * median(np.abs(changes.sum(axis=1)))
    led = middles[:, 0] > times[0]  # The first day may have no hour before it.
    if _is_weekly(changes[led], days[led] % 7, least):
        return 7 * DAY
    return DAY if median(counts) >= 2 and _is_daily(changes, least) else 0


def _is_daily(changes: Floats, least: float) -> bool:
    changes = changes - changes.mean(axis=1, keepdims=True)
    levels = changes.cumsum(axis=1)
    levels = _capped(levels - levels.mean(axis=1, keepdims=True))
    one = np.zeros(len(changes), np.int64)
    return bool(np.ptp(levels.mean(axis=0)) > least) and (
        _explains(levels, one, 0) or _explains(_capped(changes), one, 0)
    )


def _is_weekly(changes: Floats, weekdays: Integers, least: float) -> bool:
    often = np.bincount(weekdays, minlength=7) >= _FEWEST_WEEKS
    if often.sum() < 5:
        return False
    changes, groups = changes[often[weekdays]], (often.cumsum() - 1)[weekdays[often[weekdays]]]
    changes = changes - np.sort(changes, axis=0)[len(changes) // 2]
    views = [_capped(view) for view in (changes.cumsum(axis=1), changes)]
    return bool(np.ptp(views[0]) > least) and any(
        _explains(view - view.mean(axis=0), groups, 1) for view in views
    )


def _capped(days: Floats) -> Floats:
    """A day larger than four in five weighs the less the larger it is, whatever its shape."""
    sizes = np.sqrt((days**2).sum(axis=1, keepdims=True))
    [cap] = quantiles(sizes[:, 0], 0.8)
    return np.asarray(days * np.minimum(cap / sizes.clip(1e-200), 1) ** 2)


def _explains(days: Floats, groups: Integers, fitted: int) -> bool:
    """Whether the groups' mean days explain a marked share, beyond chance.

    ``fitted`` is 1 if the mean of all days was taken out before, and else 0.
    """
    members = groups == np.arange(groups.max() + 1)[:, None]
    residuals = days - (members @ days / members.sum(axis=1, keepdims=True))[groups]
    total, left = float((days**2).sum()), float((residuals**2).sum())
    between, within = len(members) - fitted, len(days) - len(members)
    if total < 1e-18 * days.size or left / within > (1 - _MARKED) * total / (between + within):
        return False
    if left < 1e-12 * total:
        return True
    # Hours that move together count as fewer (Greenhouse and Geisser).
    hours = 1 / float(((residuals.T @ residuals / left) ** 2).sum())
    ratio = (total - left) / between / (left / within)
    return _deviations(ratio, hours * between, hours * within) > _CERTAIN[fitted]


def _deviations(ratio: float, above: float, below: float) -> float:
    """An F statistic with these degrees of freedom as a normal deviate (Paulson)."""
    root, a, b = ratio ** (1 / 3), 2 / (9 * above), 2 / (9 * below)
    return float(((1 - b) * root - (1 - a)) / math.sqrt(b * root**2 + a))
