"""Showing the engine's messages while it works."""

import logging
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager

import click

_SECONDS_BETWEEN_LINES = 5


class _Progress(logging.Handler):
    """Warnings stay. Progress is one changing line on a terminal, and a rare line in a log."""

    def __init__(self) -> None:
        super().__init__()
        self._live, self._shown = sys.stderr.isatty(), time.monotonic()

    def emit(self, record: logging.LogRecord) -> None:
        text = record.getMessage()
        done, total = getattr(record, "progress", (0, 0))
        if total:
            text = f"{done / total:4.0%}  {text}"
        self.erase()
        if record.levelno >= logging.WARNING:
            click.echo(text, err=True)
        elif self._live:
            click.echo(text[:79], err=True, nl=False)
        elif time.monotonic() - self._shown > _SECONDS_BETWEEN_LINES:
            self._shown = time.monotonic()
            click.echo(text, err=True)

    def erase(self) -> None:
        if self._live:
            click.echo("\r\x1b[K", err=True, nl=False)


@contextmanager
def showing_progress() -> Iterator[None]:
    log, handler = logging.getLogger("ssd_dagster"), _Progress()
    log.addHandler(handler)
    try:
        yield
    finally:
        log.removeHandler(handler)
        handler.erase()
