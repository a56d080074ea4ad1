"""Machine code on disk, in place of Numba's cache, which watches only a kernel's own file.

Each compiled signature is one file, named for all that it depends on and replaced atomically.
There is no index for two processes to disagree about.
"""

import pickle
import uuid
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize, sigutils
from numba.core.compiler import CompileResult
from numba.core.runtime import rtsys

from detectors._compile.digest import digest
from detectors._compile.failures import NotCompiled, warn_of_no_cache
from detectors._compile.folders import PYTHON, folders
from detectors._compile.processors import portable_targets

_SETTINGS = (
    "BOUNDSCHECK",
    "DEBUGINFO_DEFAULT",
    "DISABLE_INTEL_SVML",
    "LOOP_VECTORIZE",
    "OPT",
    "SLP_VECTORIZE",
)
"""Numba's settings that change machine code. Those that choose a processor are in its target."""


class KernelCache(caching.NullCache):
    """Files named ``module-kernel-python-code-variant.kernel``.

    Variants (signatures, processors and settings) live side by side. Other code is deleted.
    """

    def __init__(
        self, dispatcher: Any, function: Callable[..., Any], options: dict[str, Any]
    ) -> None:
        self._dispatcher, self._function, self._options = dispatcher, function, options
        self._source = Path(function.__code__.co_filename)
        self._allowed: set[Any] = set()

    def load_overload(self, sig: Any, target_context: Any, *_: Any, **__: Any) -> Any:
        """Raises ``NotCompiled`` at first, so that the caller can wait for its turn to compile."""
        try:
            names = self._names(sig, target_context.codegen())
            found = self._load(names, target_context)
        except Exception:
            warn_of_no_cache()
            return None
        if found is None and sig not in self._allowed:
            raise NotCompiled(names[0], partial(self._compile, sig))
        return found

    def save_overload(self, *arguments: Any, **_: Any) -> None:
        # The base classes disagree on the names, and Numba passes both by position.
        sig, cres = arguments
        try:
            if cres.library.has_dynamic_globals:  # It holds addresses of this process.
                return
            name, payload = self._names(sig, cres.codegen)[0], serialize.dumps(cres._reduce())
        except Exception:
            warn_of_no_cache()
            return
        for folder in folders(self._source.parent):
            with suppress(OSError):
                _write(folder / name, payload)
                self._prune(folder, name)
                return

    def _compile(self, sig: Any) -> None:
        self._allowed.add(sig)
        self._dispatcher.compile(sig)

    def _load(self, names: list[str], target_context: Any) -> Any:
        for name in names:
            for folder in folders(self._source.parent):
                # A power cut can leave a file short.
                with suppress(OSError, EOFError, pickle.UnpicklingError):
                    payload = pickle.loads((folder / name).read_bytes())
                    # Machine code needs Numba's runtime, but none of its compiler's modules.
                    rtsys.initialize(target_context)
                    return CompileResult._rebuild(target_context, *payload)
        return None

    @cached_property
    def _code(self) -> str:
        return digest(self._function, self._options)

    def _names(self, sig: Any, codegen: Any) -> list[str]:
        """The name of this processor's code, then those of portable code that it can run."""
        arguments, _ = sigutils.normalize_signature(sig)
        call = digest(arguments, [getattr(config, name, None) for name in _SETTINGS])
        triple, processor, features = codegen.magic_tuple()
        targets = [(processor, features), *((name, "") for name in portable_targets(features))]
        kernel = f"{self._source.stem}-{self._function.__name__}-{PYTHON}-{self._code}"
        return [f"{kernel}-{digest(call, triple, *target)}.kernel" for target in targets]

    def _prune(self, folder: Path, saved: str) -> None:
        """Delete this kernel's older code, that of kernels that are gone, and Numba's own files."""
        module, kernel, python, code, _ = saved.rsplit("-", 4)
        for file in folder.glob("*-*-*-*-*.kernel*"):
            its_module, its_kernel, its_python, its_code, _ = file.name.rsplit("-", 4)
            if its_module != module:
                stale = self._source.exists() and not self._source.with_stem(its_module).exists()
            elif its_kernel != kernel:
                stale = its_kernel not in self._function.__globals__
            else:
                stale = its_python == python and its_code != code
            if stale:
                file.unlink(missing_ok=True)
        for file in folder.glob(f"{module}.*.nb[ic]"):
            file.unlink(missing_ok=True)


def _write(file: Path, payload: bytes) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    draft = file.with_name(f"{file.name}.{uuid.uuid4().hex[:8]}")
    try:
        draft.write_bytes(payload)
        draft.replace(file)
    finally:
        draft.unlink(missing_ok=True)
