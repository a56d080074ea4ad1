"""Choosing some of the series, in Python and in SQL alike."""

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
            return f"{series} IN ({', '.join(map(literal, self.names))})"
        limits = ((">=", self.low), ("<", self.high))
        tests = [f"{series} {op} {literal(name)}" for op, name in limits if name is not None]
        return " AND ".join(tests) or "true"


EVERY_SERIES = Scope()
