"""The one way a kernel is compiled."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
import numpy as np

from detectors._cache import KernelCache

Function = TypeVar("Function", bound=Callable[..., Any])

plain = cast(Callable[[int], int], np.int64)
"""Hides a constant from Numba, which would compile the kernel it is passed to once more for it."""


def _compiled(function: Function, **options: Any) -> Function:
    # Left unsaid, fastmath would be that of whichever kernel happens to call this one first.
    options.setdefault("fastmath", False)
    options.update(nogil=True, error_model="numpy")
    dispatcher: Any = numba.njit(**options)(function)
    dispatcher._cache = KernelCache(function, options)
    return cast(Function, dispatcher)


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    return _compiled(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is inlined into its callers, which spares arrays' reference counts."""
    return _compiled(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, which lets its sums compile to vector code."""
    return _compiled(function, fastmath={"reassoc", "contract"})
