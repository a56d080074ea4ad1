"""Which special pairs the index holds for each series."""

from collections.abc import Iterable
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._fields import MICROSECOND, has_wildcard, matcher


class Bounds(NamedTuple):
    """Pairs at most ``span`` microseconds or ``steps`` samples apart, of at least ``change``."""

    span: int
    steps: int
    change: float

    def covers(self, other: "Bounds") -> bool:
        return self.span >= other.span and self.steps >= other.steps and self.change <= other.change


class Coverage(NamedTuple):
    """Bounds for the series that match some globs, or for all."""

    series: tuple[str, ...] | None
    bounds: Bounds


def asked(config: Config) -> list[Coverage]:
    """What the configuration needs the index to hold."""
    rules = [(rule.series, rule.within, rule.change) for rule in config.events.values()]
    if index := config.index:
        least = index.min_change
        if least is None:
            least = min((change for _, _, change in rules), default=0.0)
        spans = [index.max_span] if index.max_span else [within for _, within, _ in rules]
        rules = [(None, span, least) for span in spans]
    coverage = (
        Coverage(series, Bounds(0, span, change))
        if isinstance(span, int)
        else Coverage(series, Bounds(span // MICROSECOND, 0, change))
        for series, span, change in rules
    )
    return sorted(set(coverage), key=repr)


def held(config: Config, stored: list[Coverage]) -> list[Coverage]:
    """What the index is built with. Unless ``index:`` says otherwise, a wide enough one stays."""
    coverage = asked(config)
    if config.index is None and coverage and all(_is_met(wanted, stored) for wanted in coverage):
        return stored
    return coverage


def bounds_of(series: str, coverage: list[Coverage]) -> Bounds | None:
    return _widest(each.bounds for each in coverage if matcher(each.series)(series))


def _widest(every: Iterable[Bounds]) -> Bounds | None:
    columns = list(zip(*every, strict=True))
    return Bounds(max(columns[0]), max(columns[1]), min(columns[2])) if columns else None


def _is_met(wanted: Coverage, stored: list[Coverage]) -> bool:
    for glob in wanted.series or ("*",):
        widest = _widest(each.bounds for each in stored if _includes(each.series, glob))
        if widest is None or not widest.covers(wanted.bounds):
            return False
    return True


def _includes(globs: tuple[str, ...] | None, glob: str) -> bool:
    """Whether every name that ``glob`` matches, now or later, is sure to match ``globs``."""
    if globs is None or glob in globs or "*" in globs:
        return True
    return not has_wildcard(glob) and matcher(globs)(glob)
