"""Which rules and series an edit of the settings reaches."""

from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

from pydantic import TypeAdapter, ValidationError

from ssd_dagster._config import Config, rules_of
from ssd_dagster._config.signals import Signal
from ssd_dagster._engine.planning.bounds import Bounds, Coverage, bounds_of
from ssd_dagster._engine.planning.tasks import settings_of
from ssd_dagster._fields import Selector
from ssd_dagster._kinds import KINDS, series_by_rule
from ssd_dagster._warehouse.history import read_settings

JOINT = ""
"""Stands for the series of a joint rule, which has one state for all its members."""


class Setup(NamedTuple):
    """Settings, with what the index holds under them."""

    config: Config
    coverage: list[Coverage]


def earlier_setup(now: Setup, settings_ids: dict[str, str]) -> Setup | None:
    """The setup that some tasks were computed with, from the id of each one's stored settings.

    It is None unless it differs from today's only in rules and signals. Any other difference,
    as in ``source.max_gap`` or in an algorithm, reaches every series.
    """
    config, coverage = now
    update: dict[str, Any] = {}
    try:
        for task, settings_id in settings_ids.items():
            stored = read_settings(config, settings_id)
            config = with_signals(config, stored.get("signals", ()))
            if task in KINDS:
                adapter = TypeAdapter(KINDS[task].rule)
                rules = stored.get("rules", {}).items()
                update[task] = {name: adapter.validate_python(rule) for name, rule in rules}
            elif task == "index":
                coverage = [_coverage(**each) for each in stored.get("bounds", ())]
    except ValidationError:
        return None
    before = Setup(config.model_copy(update=update), coverage)
    ids = {task: settings_of(before.config, task, coverage).id for task in settings_ids}
    return before if ids == settings_ids else None


def with_signals(config: Config, stored: Iterable[dict[str, Any]]) -> Config:
    """The configuration, with the signals of some stored settings in place of its own."""
    signals = {str(place): Signal.model_validate(each) for place, each in enumerate(stored)}
    return config.model_copy(update={"signals": signals})


def _coverage(series: list[str] | None, **bounds: Any) -> Coverage:
    return Coverage(None if series is None else tuple(series), Bounds(**bounds))


def altered_signals(before: Config, now: Config, series: Collection[str]) -> set[str]:
    """The series whose own entries under ``signals`` differ."""
    old, new = _entries(before, series), _entries(now, series)
    return {name for name in series if old[name] != new[name]}


def altered_rules(
    before: Setup, now: Setup, task: str, series: Collection[str]
) -> set[tuple[str, str]]:
    """Each rule and series for which a task's settings differ, or exist on one side only."""
    if task == "index":
        old, new = (bounds_of(series, each.coverage) for each in (before, now))
        return {("", name) for name, was, own in zip(series, old, new, strict=True) if was != own}
    was, own = (dict(_by_series(each.config, task, series)) for each in (before, now))
    return {pair for pair in {*was, *own} if was.get(pair) != own.get(pair)}


def with_dependents(
    series: Iterable[str], setups: Iterable[Setup], every: Collection[str]
) -> set[str]:
    """These series, and all whose results are computed from theirs, directly or not."""
    followers: dict[str, set[str]] = {}
    for setup in setups:
        for given, computed in _dependencies(setup.config, every):
            followers.setdefault(given, set()).add(computed)
    reached, waiting = set(), list(series)
    while waiting:
        if (name := waiting.pop()) not in reached:
            reached.add(name)
            waiting += followers.get(name, ())
    return reached


def _dependencies(config: Config, series: Collection[str]) -> Iterator[tuple[str, str]]:
    """Pairs of a series and another whose results depend on it. List any new sort here."""
    gated = [each for each in config.signals.values() if each.only_while]
    selector = Selector(each.series for each in gated)
    for name in series if gated else ():
        gates = (gated[place].only_while for place in selector(name))
        yield from ((gate.series, name) for gate in gates if gate)
    for section in KINDS:
        for rule in rules_of(config, section).values():
            yield from zip(rule.members, rule.members[1:] + rule.members[:1], strict=True)


def _entries(config: Config, series: Iterable[str]) -> dict[str, set[str]]:
    entries = list(config.signals.values())
    selector = Selector(each.series for each in entries)
    texts = [repr(each.settings() | {"series": None}) for each in entries]
    return {name: {texts[place] for place in selector(name)} for name in series}


def _by_series(
    config: Config, task: str, series: Collection[str]
) -> Iterator[tuple[tuple[str, str], dict[str, Any]]]:
    """What a task's results depend on, for each rule and series that it applies to."""
    rules = rules_of(config, task)
    for name, own in series_by_rule(rules, series).items():
        settings = rules[name].settings()
        if members := rules[name].members:
            yield from (((name, each), settings) for each in (JOINT, *members))
            continue
        settings.pop("series", None)
        for each in own:
            yield (
                (name, each),
                {k: v[each] if isinstance(v, dict) else v for k, v in settings.items()},
            )
