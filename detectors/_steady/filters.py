"""What the exponential filters share."""

import math
from typing import Any

from detectors._compile import inline_kernel
from detectors._inputs import as_amount

_HUGE_STEP = 1e150


def as_fraction(value: Any, name: str) -> float:
    """A number above 0 and below 1."""
    number = as_amount(value, name, positive=True)
    if number >= 1:
        raise ValueError(f"{name} must be above 0 and below 1, not {value!r}")
    return number


def fading_time(log_decay: float, share: float) -> int:
    """The steps after which a weight that shrinks by ``exp(log_decay)`` a step is ``share``."""
    return math.ceil(min(math.log(share) / log_decay, 2.0**53))


@inline_kernel
def bounded(step: float) -> float:
    """A step whose square is finite. A filter would never recover from infinity."""
    return min(max(step, -_HUGE_STEP), _HUGE_STEP)
