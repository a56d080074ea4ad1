"""A configuration as the queries of tables see it."""

from datetime import timedelta
from functools import partial

from ssd_dagster._config import Config, rules_of
from ssd_dagster._fields import MICROSECOND, has_wildcard
from ssd_dagster._kinds import KINDS, Relations
from ssd_dagster._source.zones import LocalDays
from ssd_dagster._sql import identifier, literal, matches_any

LEAST_CLOSE = timedelta(minutes=10) // MICROSECOND
"""Findings so near are close in time, however often their series are sampled."""


def relations_of(config: Config) -> Relations:
    """The whole tables, under their own names."""
    return Relations(
        stored=partial(identifier, config.store),
        public=partial(identifier, config.name),
        rules={section: rules_of(config, section) for section in KINDS} | {"alerts": config.alerts},
        days=LocalDays(config),
        close=max(LEAST_CLOSE, config.source.max_gap // MICROSECOND),
        max_gap=_max_gap(config),
    )


def _max_gap(config: Config) -> str:
    """``signals.max_gaps`` in SQL. Entries that share a series agree, so the first one decides."""
    default = f"{config.source.max_gap // MICROSECOND}::BIGINT"
    cases = " ".join(
        f"WHEN {matching(signal.series)} THEN {signal.max_gap // MICROSECOND}"
        for signal in config.signals.values()
        if signal.max_gap
    )
    return f"(CASE {cases} ELSE {default} END)" if cases else default


def matching(globs: tuple[str, ...] | None) -> str:
    """``_fields.matcher`` as a condition on ``series``."""
    if globs is None:
        return "true"
    named = f"series IN ({', '.join(map(literal, globs))})"
    wild = list(filter(has_wildcard, globs))
    return f"({named} OR {matches_any('series', wild)})" if wild else named
