"""Numba's functions for a kernel.

The cache and the shortcuts build on Numba's internals. Where a release of Numba has moved
those, the kernels are compiled by its public ``njit`` alone: slower to start, the same to run.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numba

from detectors._compile.failures import warn_of_no_cache


def whole(function: Callable[..., Any], options: dict[str, Any], linking: bool) -> Any:
    """For calls from Python."""
    pipeline: dict[str, Any] = {}
    if linking:
        with suppress(Exception):
            from detectors._compile.linking import WholeCompiler

            pipeline["pipeline_class"] = WholeCompiler
    dispatcher: Any = numba.njit(**pipeline, **options)(function)
    try:
        from detectors._compile.cache import KernelCache

        dispatcher._cache = KernelCache(dispatcher, function, options)
    except Exception:
        warn_of_no_cache()
    return dispatcher


def part(function: Callable[..., Any], options: dict[str, Any], linking: bool) -> Any:
    """For calls from other kernels."""
    if linking:
        with suppress(Exception):
            from detectors._compile.linking import Part, PartCompiler

            strict = options | {"nopython": True}
            return Part(function, targetoptions=strict, pipeline_class=PartCompiler)
    return numba.njit(**options)(function)
