"""Where machine code is kept."""

import hashlib
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

PYTHON = f"py{sys.version_info.major}{sys.version_info.minor}"


def folders(source: Path) -> list[Path]:
    """For the modules in the folder ``source``, best first. These are Numba's places on Linux.

    One that is read-only may still hold an image's kernels.
    """
    source = source.absolute()
    own = f"{source.name}_{hashlib.sha1(os.fsencode(source), usedforsecurity=False).hexdigest()}"
    found = [source / "__pycache__"]
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        found.insert(0, Path(chosen, own))
    with suppress(RuntimeError):  # A container's user may have no home.
        found.append(Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "numba", own))
    return found


def writable_folder() -> Path | None:
    """The first folder for the code of ``detectors`` that takes a file."""
    for folder in folders(Path(__file__).parents[1]):
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


def has_kernels(source: Path) -> bool:
    """Whether this Python ever compiled a kernel of the modules in the folder ``source``."""
    for folder in folders(source):
        with suppress(OSError):
            if any(folder.glob(f"*-{PYTHON}-*.kernel")):
                return True
    return False
