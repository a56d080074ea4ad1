"""The folder in which a cluster's workers store the detectors' state.

Each run has a folder of its own in it, and each checkpoint one that is named by its serial
number. Files pass between the two as links, while the database is held. So a checkpoint may be
dropped under a run that resumed from it. It is all a cache: what is missing is computed again.
"""

import os
import shutil
import uuid
from collections.abc import Collection, Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from ssd_dagster._config import Config
from ssd_dagster._connection import explained, log
from ssd_dagster._engine.running.workers import Workers
from ssd_dagster._engine.worker.state_files import Held, StateFile, StateFiles
from ssd_dagster._warehouse.history import Checkpoint

Shared = Path | None
"""A run's own folder, if its workers are remote and can all write there."""


@contextmanager
def open_shared(config: Config, workers: Workers) -> Iterator[Shared]:
    if workers.can_write is None:
        yield None
        return
    from filelock import FileLock

    folder = _root(config) / f"run-{uuid.uuid4().hex}"
    with ExitStack() as stack:
        with suppress(OSError):
            folder.parent.mkdir(parents=True, exist_ok=True)
            _remove_abandoned(folder.parent)
            stack.callback(_remove, folder)
            stack.enter_context(FileLock(_lock_of(folder)))
            folder.mkdir()
        if folder.exists() and workers.can_write(folder):
            yield folder
        else:
            log.info(
                "Not all workers can write to %s (compute.state_folder), so the detectors' state "
                "passes through this process",
                folder.parent,
            )
            yield None


def drop_others(folder: Path, needed: Iterable[Held]) -> None:
    """Delete the files of a run's folder that its tasks have moved on from."""
    names = {file.name for each in needed if isinstance(each, StateFiles) for file in each.files}
    with explained(folder):
        for name in set(os.listdir(folder)) - names:  # noqa: PTH208
            (folder / name).unlink()


def keep(config: Config, checkpoint: Checkpoint, held: StateFiles) -> None:
    folder = _root(config) / str(checkpoint.serial)
    with explained(folder):
        folder.mkdir(exist_ok=True)
    linked(held, folder)


def kept(config: Config, checkpoint: Checkpoint, files: list[StateFile]) -> StateFiles | None:
    """A checkpoint's files, if they are all there and whole."""
    folder = _root(config) / str(checkpoint.serial)
    with suppress(OSError):
        if all((folder / file.name).stat().st_size == file.length for file in files):
            return StateFiles(folder, files)
    return None


def linked(held: StateFiles, folder: Path) -> StateFiles:
    with explained(folder):
        for file in held.files:
            try:
                os.link(held.folder / file.name, folder / file.name)
            except OSError:  # The file system has no links, or the file is another user's.
                shutil.copyfile(held.folder / file.name, folder / file.name)
    return StateFiles(folder, held.files)


def sweep(config: Config, stored: Collection[Checkpoint]) -> None:
    """Delete the files of checkpoints that were dropped or never committed. Hold the database."""
    serials = {str(each.serial) for each in stored}
    for folder in _root(config).glob("[0-9]*"):
        if folder.name.isdigit() and folder.name not in serials:
            shutil.rmtree(folder, ignore_errors=True)


def _root(config: Config) -> Path:
    """Several pipelines may share a database, and several databases the setting."""
    beside = config.compute.state_folder or config.database.parent
    return beside / f"{config.database.name}.state" / config.name


def _remove_abandoned(root: Path) -> None:
    """A live run holds its lock."""
    from filelock import FileLock

    for folder in root.glob("run-" + "[0-9a-f]" * 32):
        with suppress(OSError):  # A timeout is one.
            with FileLock(_lock_of(folder), timeout=0):
                shutil.rmtree(folder, ignore_errors=True)
            _remove(folder)


def _remove(folder: Path) -> None:
    shutil.rmtree(folder, ignore_errors=True)
    with suppress(OSError):
        _lock_of(folder).unlink()


def _lock_of(folder: Path) -> Path:
    return folder.with_suffix(".lock")
