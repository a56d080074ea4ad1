"""One series at a time: valid readings, merged, as rates or angles, and held."""

from collections.abc import Callable

from ssd_dagster._config import Config
from ssd_dagster._config.signals import longest_gap
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source.scope import Scope

Rows = Callable[[int, int, Scope], str]
"""A query for the source's rows from one instant up to another, of some series."""

IS_INVALID = """coalesce(isfinite(value) AND (
    value < valid_min OR value > valid_max OR list_contains(invalid, value)), false)"""
IS_USABLE = f"coalesce(isfinite(value), false) AND NOT {IS_INVALID}"
IN_ORDER = "OVER (PARTITION BY series ORDER BY time)"


class Shaping:
    """A step that no entry asks for is left out of the SQL."""

    def __init__(self, config: Config, rows: Rows) -> None:
        entries = config.signals.values()
        self._rows, self._duplicates = rows, config.source.duplicates
        self.hold = max((each.hold // MICROSECOND for each in entries if each.hold), default=0)
        counters = [glob for each in entries if each.counter for glob in each.series or ("*",)]
        self.counters = bool(counters)
        self.angles = any(each.angle for each in entries)
        gap = longest_gap(config.signals, config.source.max_gap, counters)
        self.look_back = self.hold + gap // MICROSECOND
        """How long before a sample the readings lie that it is made from, in any series."""

    def samples(self, start: int, stop: int, scope: Scope, chosen: str) -> str:
        """``series``, ``time``, ``value``, ``angle`` and ``copies``, of the ``chosen`` signals.

        A counter's value is null where it has no rate.
        """
        value = self._rate() if self.counters else "value"
        if self.angles:
            value = f"coalesce({wrapped('value', 'angle_min')}, {value})"
        ends = f", least(time + hold + 1, lead(time) {IN_ORDER}, {stop}) AS ends" * bool(self.hold)
        readings = f"""FROM (SELECT series, time, {value} AS value, angle, copies, per, every {ends}
                             FROM ({self._merged(start, stop, scope, chosen)})) WHERE copies > 0"""
        if not self.hold:
            return f"{readings} AND time >= {start}"
        first = f"time + (greatest({start} - time, 0) + every - 1) // every * every"
        return f"""
            SELECT series, moment AS time, angle,
                   CASE WHEN moment = time OR per IS NULL THEN value ELSE 0 END AS value,
                   CASE WHEN moment = time THEN copies ELSE 1 END AS copies
            FROM (SELECT *, unnest(range({first}, ends, every)) AS moment FROM ({readings}))"""

    def _merged(self, start: int, stop: int, scope: Scope, chosen: str) -> str:
        """One row for each time. One with no usable reading stays, because it ends a hold."""
        # Summed in order of value, so that no fingerprint depends on the order of the rows.
        near_low = "lambda each: each - angle * round((each - low) / angle)"
        mean = f"""CASE WHEN copies < 2 THEN low
            WHEN angle IS NULL THEN least(greatest(list_avg(list_sort(readings)), low), high)
            ELSE list_avg(list_transform(list_sort(readings), {near_low})) END"""
        value = {"min": "low", "max": "high"}.get(self._duplicates, mean)
        rows = self._rows(start - self.look_back, stop, scope)
        return f"""
            SELECT series, time, {value} AS value, copies,
                   per, rollover, angle, angle_min, hold, every, max_gap
            FROM (SELECT series, time, min(value) AS low, max(value) AS high,
                         count(value) AS copies, list(value) FILTER (value IS NOT NULL) AS readings
                  FROM (SELECT series, time, CASE WHEN {IS_USABLE} THEN value END AS value
                        FROM ({rows}) JOIN ssd_signals USING (series)
                        WHERE {chosen} AND value IS NOT NULL
                          AND time >= {start} - hold - (per IS NOT NULL)::BIGINT * max_gap)
                  GROUP BY series, time)
            JOIN ssd_signals USING (series)"""

    def _rate(self) -> str:
        """A fall is a rollover if the rise that this implies is small, and else a reset."""
        rise = f"(value - lag(value IGNORE NULLS) {IN_ORDER})"
        took = f"(time - lag(CASE WHEN copies > 0 THEN time END IGNORE NULLS) {IN_ORDER})"
        return f"""CASE
            WHEN per IS NULL THEN value
            WHEN {took} <= hold + max_gap THEN CASE
                WHEN {rise} >= 0 THEN {rise}
                WHEN {rise} + rollover BETWEEN 0 AND rollover / 10 THEN {rise} + rollover
            END * (per / CASE WHEN hold > 0 THEN least({took}, every) ELSE {took} END) END"""


def wrapped(value: str, lowest: str) -> str:
    return f"({value} - angle * floor(({value} - {lowest}) / angle))"
