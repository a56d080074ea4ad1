"""Compiling on several cores. Numba compiles under one lock, so that takes processes.

A job is a function that calls kernels. Helper processes run the jobs that this one expects to need,
and leave the machine code in the cache. A lock file for each kernel keeps two processes, of any
runs, from compiling the same. One that finds a kernel taken goes on with another job.

Helpers only save time. Whatever they have not done, the process that needs it compiles itself.
"""

import atexit
import gc
import os
import pickle
import subprocess
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from typing import NamedTuple

from detectors._compile.folders import writable_folder

Job = Callable[[], object]

_PATIENCE = 120
"""Seconds to wait for a kernel that another process compiles. That one may have been suspended."""


class _Taken(BaseException):
    """Ends a job whose next kernel another process is compiling."""


class Work(NamedTuple):
    jobs: Sequence[Job]
    """Longest first."""
    cores: int


class _State:
    lock = threading.RLock()
    """Held while compiling, so that no thread takes a kernel that it cannot start on."""
    expected: Callable[[], Work] | None = None
    spare_jobs: list[Job] = []
    waits = True


def expect(work: Callable[[], Work], now: bool = False) -> None:
    """Have helpers do ``work`` once a kernel turns out to be missing, or ``now``."""
    _State.expected = work
    if now:
        _start_expected()


@contextmanager
def turn(kernel: str) -> Iterator[None]:
    """The right to compile ``kernel``, which another process may have done meanwhile."""
    with _State.lock, ExitStack() as held:
        _start_expected()
        if not _take(held, kernel, 0):
            if not _State.waits:
                raise _Taken
            while _State.spare_jobs:
                with suppress(Exception):  # The real data decide whether a run fails.
                    _attempt(_State.spare_jobs.pop())
            _take(held, kernel, _PATIENCE)
        yield


def _take(held: ExitStack, name: str, patience: float) -> bool:
    """False if another process keeps the lock. Where there can be no locks, all go ahead."""
    import filelock

    if folder := writable_folder():
        # One lock for all versions of a kernel, so that upgrades leave no more files behind.
        file = folder / "locks" / "-".join(name.split("-")[:2])
        try:
            file.parent.mkdir(exist_ok=True)
            held.enter_context(filelock.FileLock(file, patience, thread_local=False))
        except filelock.Timeout:
            return False
        except (OSError, NotImplementedError):
            pass
    return True


def _attempt(job: Job) -> bool:
    """Whether ``job`` came to its end without meeting a kernel that is taken."""
    _State.waits = False
    try:
        job()
    except _Taken:
        return False
    finally:
        _State.waits = True
    return True


def _start_expected() -> None:
    # Whatever goes wrong here, the kernels are still compiled as they are called.
    with _State.lock, ExitStack() as held, suppress(Exception):
        work, _State.expected = _State.expected, None
        if work is None:
            return
        jobs, cores = work()
        count = min(cores - 1, len(jobs))
        if count < 1 or not writable_folder() or getattr(sys, "frozen", False):
            return
        _State.spare_jobs += jobs
        if _take(held, "helpers", 0):  # Of many runs that start at once, one has helpers.
            helpers = start_helpers(jobs, count, {})
            threading.Thread(target=_reap, args=(helpers, held.pop_all()), daemon=True).start()


def _reap(helpers: list["subprocess.Popen[bytes]"], held: ExitStack) -> None:
    with held:
        for helper in helpers:
            finish(helper)


def start_helpers(
    jobs: Sequence[Job], count: int, variables: Mapping[str, str]
) -> list["subprocess.Popen[bytes]"]:
    """Each begins with another job. They end with this process, or else when the jobs are done."""
    # Not multiprocessing, which a daemonic process may not use and which imports __main__ again.
    command = [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"]
    path = os.pathsep.join(os.path.abspath(each) for each in sys.path)  # noqa: PTH100
    environment = {**os.environ, "PYTHONPATH": path, "OPENBLAS_NUM_THREADS": "1", **variables}
    helpers = []
    for first in range(count):
        with tempfile.TemporaryFile(dir=writable_folder()) as orders:
            # Older protocols make arrays writable, which to Numba is another type.
            pickle.dump([*jobs[first:], *jobs[:first]], orders, protocol=5)
            orders.seek(0)
            helper = subprocess.Popen(
                command,
                stdin=orders,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.PIPE,
                env=environment,
            )
        atexit.register(helper.kill)
        helpers.append(helper)
    return helpers


def finish(helper: "subprocess.Popen[bytes]") -> str | None:
    """Wait for a helper, and say why it failed if it did."""
    lines = helper.communicate()[1].decode(errors="replace").strip().splitlines()
    if helper.returncode == 0:
        return None
    return lines[-1] if lines else f"it ended with status {helper.returncode}"


def serve() -> None:
    """A helper's life: first what nobody else is at, and then the rest in step with the others."""
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)  # Else Python would search all of the compiler's objects at its end.
    for job in [job for job in pickle.load(sys.stdin.buffer) if not _attempt(job)]:
        job()
