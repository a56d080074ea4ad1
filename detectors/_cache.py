"""Machine code on disk, in place of Numba's cache, which watches only a kernel's own file.

Each compiled signature is one file, named for all that it depends on and replaced atomically.
There is no index for two processes to disagree about.
"""

import pickle
import sys
import uuid
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from numba.core import caching, config, serialize, sigutils
from numba.core.compiler import CompileResult

from detectors._digest import digest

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

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        self._function, self._options = function, options

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        target_context.refresh()
        name = self._name(sig, target_context.codegen())
        for folder in self._folders():
            # A power cut can leave a file short.
            with suppress(OSError, EOFError, pickle.UnpicklingError):
                payload = pickle.loads((folder / name).read_bytes())
                return CompileResult._rebuild(target_context, *payload)
        return None

    def save_overload(self, sig: Any, cres: Any) -> None:
        if cres.library.has_dynamic_globals:  # It holds addresses of this process.
            return
        name, payload = self._name(sig, cres.codegen), serialize.dumps(cres._reduce())
        for folder in self._folders():
            with suppress(OSError):
                _write(folder / name, payload)
                self._prune(folder, name)
                return

    @property
    def _source(self) -> Path:
        return Path(self._function.__code__.co_filename)

    def _folders(self) -> list[Path]:
        """Numba's own, best first. One that is read-only may still hold an image's kernels."""
        locators: list[Any] = [caching.InTreeCacheLocator, caching.UserWideCacheLocator]
        if getattr(config, "CACHE_DIR", ""):
            locators.insert(0, caching.UserProvidedCacheLocator)
        return [Path(each(self._function, str(self._source)).get_cache_path()) for each in locators]

    def _name(self, sig: Any, codegen: Any) -> str:
        arguments, _ = sigutils.normalize_signature(sig)
        settings = [getattr(config, name, None) for name in _SETTINGS]
        code = digest(self._function, self._options)
        variant = digest(arguments, codegen.magic_tuple(), settings)
        kernel = f"{self._source.stem}-{self._function.__name__}"
        return (
            f"{kernel}-py{sys.version_info.major}{sys.version_info.minor}-{code}-{variant}.kernel"
        )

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
