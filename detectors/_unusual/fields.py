"""Named numbers, laid over a part of a flat array."""

from typing import Any

import numpy as np

Fields = Any
"""A record of floats, or an array of them."""


def fields(*names: str) -> Any:
    """A dtype of floats. Its ``len`` is how many numbers a record takes."""
    return np.dtype([(name, np.float64) for name in names])
