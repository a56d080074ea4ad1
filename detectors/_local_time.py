"""A time zone as an array that a kernel can read."""

from datetime import UTC, datetime, timedelta, tzinfo
from functools import lru_cache

import numpy as np

from detectors._inputs import Floats, frozen

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_DAY = 86_400
_ERA = 512 * _DAY
"""Clock changes are looked up, and kept, for this many seconds at a time."""
_NEVER = frozen(np.array([-np.inf, 0.0, np.inf]))


def clock_changes(zone: tzinfo | None, first: float, last: float) -> Floats:
    """Instants, and between each two the UTC offset in force, to cover ``first`` to ``last``.

    All are in microseconds.
    """
    if zone is None:
        return _NEVER
    return _changes(zone, int(first / 1e6 // _ERA), int(last / 1e6 // _ERA))


@lru_cache(maxsize=256)
def _changes(zone: tzinfo, first_era: int, last_era: int) -> Floats:
    def offset(second: int) -> float:
        local = (_EPOCH + timedelta(seconds=second)).astimezone(zone)
        return (local.utcoffset() or timedelta()).total_seconds()

    changes = [-np.inf, offset(first_era * _ERA)]
    for before in range(first_era * _ERA, (last_era + 1) * _ERA, _DAY):
        after = before + _DAY
        if offset(after) != changes[-1]:
            while after - before > 1:
                middle = (before + after) // 2
                before, after = (
                    (middle, after) if offset(middle) == changes[-1] else (before, middle)
                )
            changes += [after, offset(after)]
    return frozen(np.array([*changes, np.inf]) * 1e6)
