"""Which special pairs the index holds for each series."""

from collections.abc import Iterable
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._fields import MICROSECOND, Selector, has_wildcard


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
    return stored if config.index is None and coverage and _is_met(coverage, stored) else coverage


def bounds_of(series: Iterable[str], coverage: list[Coverage]) -> list[Bounds | None]:
    selector = Selector(each.series for each in coverage)
    return [_widest(coverage[place].bounds for place in selector(name)) for name in series]


def _widest(every: Iterable[Bounds]) -> Bounds | None:
    columns = list(zip(*every, strict=True))
    return Bounds(max(columns[0]), max(columns[1]), min(columns[2])) if columns else None


def _is_met(coverage: list[Coverage], stored: list[Coverage]) -> bool:
    """Whether ``stored`` is sure to hold enough for every name that may match, now or later."""
    by_glob: dict[str, list[Bounds | None]] = {}
    for each in stored:
        for glob in each.series or ("*",):
            by_glob.setdefault(glob, []).append(each.bounds)
    wanted = [(glob, each.bounds) for each in coverage for glob in each.series or ("*",)]
    as_names = bounds_of((glob for glob, _ in wanted), stored)
    for (glob, bounds), as_name in zip(wanted, as_names, strict=True):
        sure = by_glob.get(glob, []) + by_glob.get("*", []) if has_wildcard(glob) else [as_name]
        widest = _widest(filter(None, sure))
        if widest is None or not widest.covers(bounds):
            return False
    return True
