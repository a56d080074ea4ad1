"""Temporary folders and drafts. The next command removes those of one that was killed."""

import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ssd_dagster._connection import explained

_PREFIX = ".ssd-work-"


@contextmanager
def temporary_folder(parent: Path | None = None) -> Iterator[Path]:
    """A folder is locked while it is in use, and the lock ends with its process."""
    from filelock import FileLock  # It is slow to import, and most commands need no folder.

    parent = parent or Path(tempfile.gettempdir())
    for work in list(parent.glob(f"{_PREFIX}*/work")):
        with suppress(OSError), FileLock(work.with_name("lock"), timeout=0):
            shutil.rmtree(work.parent)
    with tempfile.TemporaryDirectory(prefix=_PREFIX, dir=parent) as own, FileLock(f"{own}/lock"):
        (work := Path(own, "work")).mkdir()  # Only now, or it would look abandoned.
        yield work


@contextmanager
def drafted(path: Path, unless_there: bool = False) -> Iterator[Path]:
    """A file that takes the place of ``path`` if nothing is raised, and else leaves no trace."""
    if unless_there and path.exists():
        yield path
        return
    nearest = next(folder for folder in path.absolute().parents if folder.exists())
    with explained(path), temporary_folder(nearest) as folder:
        yield (draft := folder / path.name)
        path.parent.mkdir(parents=True, exist_ok=True)
        draft.replace(path)
