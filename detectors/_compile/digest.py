"""A digest of all that goes into a kernel's machine code.

Numba freezes into a kernel whatever its body names: other kernels, constants, named tuples. The
digest follows the same names, through any module. It reads the objects in memory, never files,
so it also describes the code of a process whose installation was replaced while it ran.
"""

import hashlib
import sys
from collections.abc import Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numba
import numpy as np

_LIBRARIES = sys.stdlib_module_names | {"numba", "numpy"}
"""These count by their versions."""


def digest(*values: Any) -> str:
    """Equal for two sets of values only if Numba would compile them alike, in any process."""
    words = _words((numba.__version__, np.__version__, *values), {})
    return hashlib.sha256("\0".join(words).encode()).hexdigest()[:20]


def _words(value: Any, seen: dict[FunctionType, int]) -> Iterator[str]:
    """``value`` spelled out. A function that was ``seen`` before is given by its number."""
    yield type(value).__name__
    if isinstance(value, FunctionType):
        if value in seen:
            yield str(seen[value])
            return
        seen[value] = len(seen)
    for part in _parts(value):
        yield from [part] if type(part) is str else _words(part, seen)
    yield ")"


def _parts(value: Any) -> list[Any]:
    """What ``value`` consists of, down to text."""
    match value:
        case _ if hasattr(value, "py_func"):  # A kernel.
            return [value.py_func, value.targetoptions]
        case FunctionType() if not _in_library(value.__module__):
            cells = [cell.cell_contents for cell in value.__closure__ or ()]
            named = _named(value.__globals__, _names(value.__code__))
            return [*_name(value), value.__code__, value.__defaults__, cells, named]
        case CodeType():
            names = value.co_argcount, value.co_varnames, value.co_names
            return [value.co_code.hex(), value.co_consts, names]
        case type() if issubclass(value, tuple):
            return [
                *_name(value),
                getattr(value, "_fields", ()),
                vars(value).get("_field_defaults"),
            ]
        case ModuleType():
            return [value.__name__]
        case FunctionType():
            return _name(value)
        case numba.types.BaseTuple():
            return [getattr(value, "instance_class", None), *getattr(value, "types", ())]
        case tuple() | list():
            return [type(value), *value] if hasattr(value, "_fields") else list(value)
        case dict():
            return list(value.items())
        case set() | frozenset():
            return sorted(map(repr, value))
        case np.ndarray():
            return [value.dtype, value.shape, value.strides, value.tobytes().hex()]
        case _:
            return [repr(value)]


def _names(code: CodeType) -> list[str]:
    """The globals and attributes that ``code`` mentions, also in its comprehensions."""
    inner = (_names(each) for each in code.co_consts if isinstance(each, CodeType))
    return [*code.co_names, *(name for names in inner for name in names)]


def _named(namespace: dict[str, Any], names: list[str]) -> dict[str, Any]:
    """The values of ``names``, also where they are attributes of a module of ours."""
    found: dict[str, Any] = {}
    namespaces = [namespace]
    for each in namespaces:
        for name in filter(each.__contains__, names):
            value = found[f"{each['__name__']}.{name}"] = each[name]
            ours = isinstance(value, ModuleType) and not _in_library(value.__name__)
            if ours and not any(vars(value) is known for known in namespaces):
                namespaces.append(vars(value))
    return found


def _name(value: FunctionType | type) -> list[str]:
    return [value.__module__, value.__qualname__]


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES
