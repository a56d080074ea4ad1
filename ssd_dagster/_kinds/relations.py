"""All that the SQL of a table is made from."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol


class Days(Protocol):
    """The days of the partitions' time zone, as SQL."""

    def of(self, timestamp: str) -> str:
        """The DATE of a TIMESTAMPTZ."""

    def start(self, day: str) -> str:
        """The instant of a DATE's midnight."""


@dataclass(frozen=True)
class Relations:
    """A query names no table by itself, so it can be given some of a table's rows in its place."""

    stored: Callable[[str], str]
    """From the name of a private table to SQL that can follow ``FROM``."""
    public: Callable[[str], str]
    """The same for a public table."""
    rules: Mapping[str, Mapping[str, Any]]
    """By section, then by name. The alert rules are among them."""
    days: Days
    close: int
    """Findings that start at most so many microseconds apart are close in time."""
    max_gap: str
    """SQL for the longest silence inside a stretch of a row's ``series``, in microseconds."""
