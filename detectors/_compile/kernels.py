"""The one way a kernel is compiled. Numba is imported when the first one is called."""

import functools
import gc
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar, cast

import numpy as np

from detectors._compile.failures import LinkingError, NotCompiled
from detectors._compile.parallel import turn

Function = TypeVar("Function", bound=Callable[..., Any])

plain = cast(Callable[[int], int], np.int64)
"""Hides a constant from Numba, which would compile the kernel it is passed to once more for it."""

_making = threading.RLock()


class Kernel:
    """A function that Python calls as machine code, and that other kernels take in as a part.

    Numba reads ``py_func`` and ``targetoptions`` to inline it, and ``_numba_type_`` to call it.
    """

    _linking = True

    def __init__(self, function: Callable[..., Any], **options: Any) -> None:
        functools.update_wrapper(self, function)
        self.py_func = function
        # Left unsaid, fastmath would be that of whichever kernel happens to call this one first.
        self.targetoptions = {"fastmath": False, "nogil": True, "error_model": "numpy"} | options
        self._whole: Any = None
        self._parts: dict[bool, Any] = {}

    def __call__(self, *arguments: Any, **named: Any) -> Any:
        try:
            whole = self._whole or self._make_whole()
            try:
                return whole(*arguments, **named)
            except NotCompiled as missing:
                name, compile_it = missing.args
            with turn(name), _no_collection():
                compile_it()
            return whole(*arguments, **named)
        except LinkingError:  # If the kernel itself is at fault, Numba's own way will say so.
            Kernel._linking, self._whole = False, None
        return self(*arguments, **named)

    def _make_whole(self) -> Any:
        with _making:
            from detectors._compile.dispatchers import whole

            self._whole = self._whole or whole(self.py_func, self.targetoptions, self._linking)
            return self._whole

    @property
    def _numba_type_(self) -> Any:
        import numba

        from detectors._compile.dispatchers import part

        if self._linking not in self._parts:
            self._parts[self._linking] = part(self.py_func, self.targetoptions, self._linking)
        return numba.typeof(self._parts[self._linking])


@contextmanager
def _no_collection() -> Iterator[None]:
    """The compiler makes so many objects that searching them for cycles is a tenth of its time."""
    enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if enabled:
            gc.enable()


def _compiled(function: Function, **options: Any) -> Function:
    return cast(Function, Kernel(function, **options))


def kernel(function: Function) -> Function:
    """Compile on first call, release the GIL, and keep the machine code on disk."""
    return _compiled(function)


def inline_kernel(function: Function) -> Function:
    """A small kernel that is inlined into its callers, which spares arrays' reference counts."""
    return _compiled(function, inline="always")


def summing_kernel(function: Function) -> Function:
    """A kernel that may add in any order, which lets its sums compile to vector code."""
    return _compiled(function, fastmath={"reassoc", "contract"})
