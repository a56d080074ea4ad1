"""Choosing some of the series, in Python and in SQL alike."""

from collections.abc import Sequence
from itertools import pairwise
from typing import NamedTuple

from ssd_dagster._sql import literal


class Scope(NamedTuple):
    """The names in ``[low, high)``, or exactly ``names``."""

    low: str | None = None
    high: str | None = None
    names: tuple[str, ...] | None = None

    def holds(self, series: str) -> bool:
        if self.names is not None:
            return series in self.names
        return (self.low is None or self.low <= series) and (
            self.high is None or series < self.high
        )

    def condition(self, series: str) -> str:
        if self.names is not None:
            return f"{series} IN ({', '.join(map(literal, self.names))})" if self.names else "false"
        limits = ((">=", self.low), ("<", self.high))
        tests = [f"{series} {op} {literal(name)}" for op, name in limits if name is not None]
        return " AND ".join(tests) or "true"

    def cut(
        self, names: Sequence[str], sizes: Sequence[int], most: int
    ) -> list[tuple["Scope", int, int]]:
        """Cut sorted names into runs of about ``most`` rows: ``(scope, first, stop)``.

        The scopes tile this one, so a series with state but no rows belongs to one as well.
        """
        runs = runs_of(sizes, most)
        limits = pairwise([self.low, *(names[first] for first, _ in runs[1:]), self.high])
        return [(Scope(*own), *run) for own, run in zip(limits, runs, strict=True)]


EVERY_SERIES = Scope()


def runs_of(sizes: Sequence[int], most: int) -> list[tuple[int, int]]:
    """``(first, stop)`` of runs that add up to at most ``most``, or have one size above zero."""
    cuts, total = [0], 0
    for index, size in enumerate(sizes):
        if total and total + size > most:
            cuts.append(index)
            total = 0
        total += size
    return list(pairwise([*cuts, len(sizes)]))
