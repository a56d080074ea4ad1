"""What a kind of source provides: a connection, and relations with their columns' types."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection, borrow_scratch


class Part(NamedTuple):
    """Some of the source's rows. A source whose rows differ in their type of time has several."""

    relation: str
    """As it stands after FROM."""
    types: dict[str, str]
    """DuckDB's name for the type of each column."""


class Origin(ABC):
    """Where the readings lie. What their columns mean is settled in ``Layout``."""

    isolated = True
    """Whether a reader is safe from seeing a loader's work half done."""

    def __init__(self, config: Config) -> None:
        self.config = config

    def refresh(self, edges: Sequence[int]) -> None:  # noqa: B027
        """Catch up with what changed elsewhere between the edges, before it is fingerprinted."""

    def open(self) -> AbstractContextManager[Connection]:
        """A read-only connection of its own, on which the parts can be read."""
        return borrow_scratch()

    def attach(self, connection: Connection) -> AbstractContextManager[None]:
        """Make the parts readable on a connection to the results, outside any transaction."""
        return nullcontext()

    @abstractmethod
    def parts(self, connection: Connection, beside_results: bool, lasting: bool) -> list[Part]:
        """``lasting`` parts go into a view, so they should take in rows that come later."""


def described(connection: Connection, relation: str) -> dict[str, str]:
    return {row[0]: row[1] for row in connection.sql(f"DESCRIBE FROM {relation}").fetchall()}
