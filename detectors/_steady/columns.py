"""Input of shape (n,) or (n, d)."""

import numpy as np
from numpy.typing import ArrayLike

from detectors._inputs import Floats, as_amount, as_array, frozen


def as_columns(values: Floats) -> Floats:
    """The same numbers with shape (d, n), each column contiguous."""
    if values.ndim == 1:
        return values[np.newaxis]
    if values.shape[1] == 0:
        raise ValueError(f"x must have at least one column, not shape {values.shape}")
    return frozen(values.T)


def per_column(value: ArrayLike, name: str, columns: int, positive: bool = False) -> list[float]:
    """A setting that is given once for all columns, or once for each."""
    given = as_array(value, name)
    if given.ndim == 0:
        return [as_amount(given.item(), name, positive)] * columns
    if given.shape != (columns,):
        raise ValueError(f"{name} must be one number or one for each of the {columns} columns")
    return [as_amount(amount, name, positive) for amount in given.tolist()]
