"""Talking to a server in bounded time, whatever its client library does."""

import threading
import time
from collections.abc import Callable
from datetime import timedelta
from typing import TypeVar

Result = TypeVar("Result")


class Silence(Exception):
    """The work made no progress for too long, or nobody waits for it any more."""


class Watch:
    """Runs work on another thread, and gives up on it once it stops reporting progress.

    A call that hangs inside a library cannot be interrupted, so its thread is left behind. It
    ends at its next ``beat``, and does not keep the process alive.
    """

    def __init__(self, patience: timedelta, while_waiting: Callable[[], None] = lambda: None):
        self._patience, self._while_waiting = patience.total_seconds(), while_waiting
        self._last = 0.0
        self.abandoned = False

    def beat(self) -> None:
        """For the work to call whenever something has arrived."""
        if self.abandoned:
            raise Silence
        self._last = time.monotonic()

    def call(self, work: Callable[[], Result]) -> Result:
        results: list[Result] = []
        errors: list[BaseException] = []

        def run() -> None:
            try:
                results.append(work())
            except BaseException as error:  # A panic in Rust is no Exception.
                errors.append(error)

        self.beat()
        thread = threading.Thread(target=run, name="ssd-source", daemon=True)
        thread.start()
        try:
            while thread.is_alive() and time.monotonic() - self._last < self._patience:
                self._while_waiting()
                thread.join(0.2)
        finally:
            self.abandoned = thread.is_alive()
        if self.abandoned:
            raise Silence
        if errors:
            raise errors.pop()
        return results[0]
