"""What ``ssd init`` measures of a series, for each kind to make its settings from."""

import math
from bisect import bisect_left
from typing import NamedTuple

WINDOW = 20
"""Samples in which steadiness and sudden moves are judged."""

_SECOND = 1_000_000
_DURATIONS = [
    *(count * 10**power for power in range(6) for count in (1, 2, 3, 5)),
    *(count * unit * _SECOND for unit in (1, 60) for count in (1, 2, 3, 5, 10, 15, 20, 30, 45)),
    *(count * 3600 * _SECOND for count in (1, 2, 3, 4, 6, 8, 12, 18)),
    *(
        count * 86_400 * _SECOND
        for count in (1, 2, 3, 5, 7, 10, 14, 21, 30, 45, 60, 90, 120, 180, 270, 365)
    ),
    *(count * 365 * 86_400 * _SECOND for count in (2, 3, 5, 10, 20, 30, 50, 100)),
]


class Scales(NamedTuple):
    """Durations are in microseconds."""

    samples: int
    step: float
    gap: int
    """A longer silence is unusual for this series."""
    window: int
    band: float
    """The range that the series keeps within while nothing happens."""
    change: float
    """A rise or fall within ``window`` that is rare, and more than noise."""
    cycle: int = 0
    """A day or a week, if the series repeats by the local clock; else 0."""

    @property
    def least_move(self) -> float:
        """The smallest move that is more than wavering."""
        return self.band or self.change


def round_up(amount: float) -> float:
    """To two digits, the second 0 or 5 once the first is 3 or more."""
    if amount <= 0:
        return 0.0
    amount = max(amount, 1e-300)
    unit = 10.0 ** (math.floor(math.log10(amount)) - 1)
    digits = math.ceil(amount / unit - 1e-9)
    return float(f"{(digits if digits < 30 else -(-digits // 5) * 5) * unit:.2g}")


def round_duration(duration: float) -> int:
    """The nearest round duration."""
    above = bisect_left(_DURATIONS, duration, 1, len(_DURATIONS) - 1)
    return min(_DURATIONS[above - 1 : above + 1], key=lambda known: abs(known - duration))
