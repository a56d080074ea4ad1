"""Where detector work runs: threads, or a Dask cluster."""

import os
import pickle
import time
import uuid
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.source import kind_of
from ssd_dagster._engine.planning.plan import Plan, fingerprint
from ssd_dagster._engine.running.compiling import cores
from ssd_dagster._engine.running.release import RELEASE
from ssd_dagster._errors import SsdError
from ssd_dagster._source import Fingerprint


class Workers(NamedTuple):
    submit: Callable[..., Callable[[], Any]]
    """Starts a call, and returns a function that waits for its result."""
    size: int
    read: bool = False
    """Whether they read the source for themselves."""
    can_write: Callable[[Path], bool] | None = None
    """Of remote workers: whether all of them can write to a folder."""

    def scan(self, config: Config, edges: list[int]) -> list[Fingerprint]:
        """The fingerprints of some partitions, of which each worker takes a share."""
        each = -(-(len(edges) - 1) // self.size)
        shares = [edges[first : first + each + 1] for first in range(0, len(edges) - 1, each)]
        waiting = [self.submit(fingerprint, config, share) for share in shares]
        return [own for result in waiting for own in result()]


@contextmanager
def working_for(plan: Plan) -> Iterator[Workers]:
    """Meanwhile the workers also take the plan's fingerprints, if they can."""
    before = plan.scan
    with open_workers(plan.config) as workers:
        plan.scan = workers.scan if workers.read else before
        try:
            yield workers
        finally:
            plan.scan = before


@contextmanager
def open_workers(config: Config) -> Iterator[Workers]:
    if config.compute.scheduler:
        with _cluster(
            config.compute.scheduler, config.compute.connect_timeout.total_seconds()
        ) as workers:
            yield workers._replace(read=kind_of(config.source) == "parquet")
        return
    size = config.compute.threads or cores()
    pool = ThreadPoolExecutor(size, thread_name_prefix="ssd-detect")
    try:
        yield Workers(lambda *call: pool.submit(*call).result, size)
    finally:
        pool.shutdown(cancel_futures=True)


@contextmanager
def _cluster(address: str, patience: float) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise SsdError(
            "compute.scheduler needs Dask. Install the `dask` extra, or remove the setting."
        ) from None
    try:
        client = distributed.Client(address, timeout=patience, set_as_default=False)
    except (OSError, ValueError) as error:
        raise SsdError(
            f"No Dask scheduler answered at {address} within {patience:g} s "
            f"(compute.connect_timeout): {error}. Start it, or correct compute.scheduler."
        ) from error

    def threads() -> int:
        """How many the cluster has, once it has any."""
        deadline = time.monotonic() + patience
        while not (count := sum(client.nthreads().values())):
            if time.monotonic() > deadline:
                raise SsdError(
                    f"The Dask scheduler at {address} has had no workers for {patience:g} s "
                    "(compute.connect_timeout). Start some, and run again."
                )
            time.sleep(0.2)
        return int(count)

    def accepted(worker: str, release: str, result: Any) -> Any:
        if release != RELEASE:
            raise SsdError(
                f"The Dask worker at {worker} has another release of ssd-dagster ({release}) than "
                f"this run ({RELEASE}), and could give other results. Nothing of its work was "
                "stored. Install the same release on both, restart the worker, and run again."
            )
        return result

    def wait_for(future: Any) -> Any:
        """The scheduler keeps each call's arguments, and repeats it if its worker dies."""
        try:
            while True:
                try:
                    return accepted(*future.result(max(patience, 60) if future.done() else 1))
                except TimeoutError:
                    threads()
        except (OSError, distributed.CancelledError, distributed.KilledWorker) as error:
            raise SsdError(
                f"The Dask cluster at {address} could not finish the work ({error}). "
                "Finished partitions are kept; run again when it is back."
            ) from error
        finally:
            future.release()

    def submit(function: Callable[..., Any], *arguments: Any) -> Callable[[], Any]:
        # As bytes, which only this release unpacks, and in which Dask does not search for tasks.
        call = pickle.dumps((function, arguments), pickle.HIGHEST_PROTOCOL)
        key = f"ssd_{function.__name__}-{uuid.uuid4().hex}"
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "Sending large graph")
            future = client.submit(_guarded(RELEASE), call, key=key)
        return lambda: wait_for(future)

    def can_write(folder: Path) -> bool:
        answers = client.run(os.access, folder, os.W_OK | os.X_OK, on_error="ignore")
        return all(answers.values())

    with client:
        size = threads()
        # Those that are there are asked before anything is written, and later ones with each call.
        for worker, answer in client.run(_guarded(RELEASE), on_error="ignore").items():
            accepted(worker, *answer[1:])
        yield Workers(submit, size, can_write=can_write)


def _guarded(expected: str) -> Callable[..., tuple[str, str, Any]]:
    """A function for a worker. Being local it is sent as code, which any release can run."""

    def guarded(call: bytes = b"") -> tuple[str, str, Any]:
        """The worker's address and release, and the call's result if that is the one expected."""
        import distributed

        try:
            from ssd_dagster._engine.running.release import RELEASE as release
        except Exception as error:
            release = f"an older one, or none that loads: {error}"
        if not call:
            return "", release, None
        address = distributed.get_worker().address
        if release != expected:
            return address, release, None
        function, arguments = pickle.loads(call)
        return address, release, function(*arguments)

    return guarded
