"""What all sources that are read through a copy have in common."""

import os
from abc import abstractmethod
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, contextmanager, suppress
from importlib.util import find_spec
from pathlib import Path
from typing import NamedTuple, TypeVar

from ssd_dagster._config.addresses import without_secrets
from ssd_dagster._connection import Connection, borrow, log
from ssd_dagster._errors import SsdError
from ssd_dagster._fields import format_duration
from ssd_dagster._source.copy.spool import turn
from ssd_dagster._source.copy.tables import Change, Tables
from ssd_dagster._source.copy.watch import Silence, Watch
from ssd_dagster._source.memory import with_memory_limit
from ssd_dagster._source.origin import Origin, Part
from ssd_dagster._source.query import READINGS, queried
from ssd_dagster._source.signals import look_back
from ssd_dagster._temporary import temporary_folder

Result = TypeVar("Result")


class Visit(NamedTuple):
    """What talking to the source needs."""

    folder: Path
    """For what is fetched."""
    beat: Callable[[], None]
    """To be called whenever something has arrived."""


class Sample(NamedTuple):
    """Some of the source's rows with all their columns, for `ssd init`."""

    relations: list[str]
    table: str | None = None
    """The table that was chosen, if the source has several."""


class Copied(Origin):
    """``changes`` and ``sample`` run on a thread of their own, and may raise anything."""

    extra: str
    module: str
    """What the extra installs."""
    queries_itself = False
    """Whether the source runs ``source.query``. Otherwise DuckDB runs it on the copy."""

    @property
    @abstractmethod
    def label(self) -> str:
        """What messages call the source."""

    @abstractmethod
    def changes(
        self, visit: Visit, held: Mapping[int, str], start: int, stop: int
    ) -> Generator[Change, None, None]:
        """How the source differs from the tokens ``held``, at least in ``[start, stop)``."""

    @abstractmethod
    def sample(self, visit: Visit, time: str | None) -> Sample:
        """``time`` is the time column, if the user has named it."""

    def secrets(self) -> Iterable[str]:
        """Beyond the variables that the clients read by themselves."""
        return ()

    def advice(self, problem: str) -> str:
        return "Check the address, the credentials and the network."

    @property
    def every_column(self) -> bool:
        return bool(self.config.source.query) and not self.queries_itself

    def open(self) -> AbstractContextManager[Connection]:
        if not self.config.database.exists():
            raise self._not_copied()
        return borrow(self.config.database, wait=self.config.limits.lock_wait)

    def parts(self, connection: Connection, beside_results: bool, lasting: bool) -> list[Part]:
        tables = Tables(connection, self.config, self.every_column)
        if not tables.exist():
            raise self._not_copied()
        if not self.every_column:
            return [tables.part()]
        return [queried(connection, self.config, {READINGS: tables.part().relation})]

    def refresh(self, edges: Sequence[int]) -> None:
        config = self.config
        with turn(config) as folder:
            held = self._held()
            watch = Watch(config.limits.source_wait, lambda: os.utime(folder))
            start = edges[0] - look_back(config)
            changes = self.changes(Visit(folder, watch.beat), held or {}, start, edges[-1])
            rows = 0
            try:
                while change := self.ask(watch, lambda: next(changes, None)):
                    if change.tokens or change.gone:
                        rows += self._apply(change, held or {})
                        held = held or {}
                        log.info("Copied %s rows from %s", f"{rows:,}", self.label)
            finally:
                with suppress(Exception):  # It says goodbye to the server, if that still listens.
                    watch.call(changes.close)
            if held is None:
                self._apply(Change({}, (), ()), {})

    @contextmanager
    def peek(self, connection: Connection, time: str | None) -> Iterator[tuple[str, str | None]]:
        """A relation with some of the rows, and the name of the table that they are from."""
        watch = Watch(self.config.limits.source_wait)
        with temporary_folder() as folder:
            sample = self.ask(watch, lambda: self.sample(Visit(folder, watch.beat), time))
            if not sample.relations:
                raise SsdError(f"There is nothing to estimate from: {self.label} is empty.")
            rows = f"({' UNION ALL BY NAME '.join(f'FROM {each}' for each in sample.relations)})"
            if self.every_column:
                rows = queried(connection, self.config, {READINGS: rows}).relation
            yield rows, sample.table

    def ask(self, watch: Watch, work: Callable[[], Result]) -> Result:
        """The library's own error is not passed on, not even as a cause: it may hold a secret."""
        if find_spec(self.module) is None:
            raise SsdError(
                f"Reading {self.label} needs the extra `{self.extra}`. "
                f"Install it with: pip install 'ssd-dagster[{self.extra}]'"
            )
        try:
            return watch.call(work)
        except (SsdError, KeyboardInterrupt, SystemExit):
            raise
        except Silence:
            problem = f"nothing arrived for {format_duration(self.config.limits.source_wait)}"
            advice = "Check the server and the network, or raise limits.source_wait."
        except BaseException as error:
            if not isinstance(error, Exception) and "Panic" not in type(error).__name__:
                raise  # Dagster ends a run with one of its own.
            said = without_secrets(str(error).strip() or type(error).__name__, self.secrets())
            problem = " ".join(said.split())[:500].rstrip(".")
            advice = self.advice(problem)
        raise SsdError(
            f"Cannot read {self.label}: {problem}. {advice} Stored results are unchanged."
        )

    def _held(self) -> dict[int, str] | None:
        if not self.config.database.exists():
            return None
        with self.open() as connection:
            tables = Tables(connection, self.config, self.every_column)
            return tables.tokens() if tables.exist() else None

    def _apply(self, change: Change, held: Mapping[int, str]) -> int:
        config = self.config
        replaced = [piece for piece in (*change.tokens, *change.gone) if piece in held]
        with borrow(config.database, write=True, wait=config.limits.lock_wait) as connection:
            tables = Tables(connection, config, self.every_column)
            return with_memory_limit(connection, lambda: tables.apply(change, replaced))

    def _not_copied(self) -> SsdError:
        return SsdError(
            f"{self.config.database} has no copy of {self.label} with these columns yet. "
            "`ssd run` makes it."
        )
