"""The whole query: series that signals derive, beside those that they only check."""

from collections.abc import Callable

from ssd_dagster._config import Config
from ssd_dagster._source.scope import Scope
from ssd_dagster._source.signals.entries import gates_of, tables
from ssd_dagster._source.signals.gates import longest_wait, openings
from ssd_dagster._source.signals.shaping import IN_ORDER, IS_INVALID, IS_USABLE, Rows, Shaping

KEPT, INVALID, EXCLUDED = range(3)
"""A row's ``status``. One that is not kept has no value, so correcting that changes nothing."""


def look_back(config: Config) -> int:
    """How long before a span the source's rows lie that its own rows are derived from."""
    shaping = Shaping(config, lambda *_: "")
    return shaping.look_back + longest_wait(gates_of(config))


class Signals:
    def __init__(self, config: Config, rows: Rows) -> None:
        self._config, self._rows = config, rows
        self._gates = gates_of(config)
        self._shaping = shaping = Shaping(config, rows)
        self._shapes = bool(shaping.hold or shaping.counters or shaping.angles)
        self.derives = self._shapes or bool(self._gates)
        """Whether some rows must be sorted, which takes memory."""

    def rows(self, start: int, stop: int, scope: Scope) -> str:
        """``series``, ``time``, ``value``, ``status``, and the ``copies`` that each row merges."""
        parts = [self._plain(start, stop, scope), *self._derived(start, stop, scope)]
        return f"""WITH {self._tables(start, stop, scope)}
                   SELECT series, time, value, status::UTINYINT AS status, copies::INTEGER AS copies
                   FROM ({" UNION ALL ".join(parts)})"""

    def samples(self, start: int, stop: int, scope: Scope, merged: Callable[[str], str]) -> str:
        """The rows that are kept, with angles unwrapped. ``merged`` gets those not derived."""
        samples = merged(f"FROM ({self._plain(start, stop, scope)}) WHERE status = {KEPT}")
        if derived := " UNION ALL ".join(self._derived(start, stop, scope)):
            kept = f"SELECT series, time, value FROM ({derived}) WHERE isfinite(value)"
            samples += f" UNION ALL {self._unwrapped(kept) if self._shaping.angles else kept}"
        return f"WITH {self._tables(start, stop, scope)} {samples}"

    def _tables(self, start: int, stop: int, scope: Scope) -> str:
        return tables(self._config, self._rows(start - self._shaping.hold, stop, scope))

    def _plain(self, start: int, stop: int, scope: Scope) -> str:
        """The rows that need no neighbour: those of other series, and all that are not usable."""
        return f"""SELECT series, time, CASE WHEN NOT {IS_INVALID} THEN value END AS value,
                          CASE WHEN {IS_INVALID} THEN {INVALID} ELSE {KEPT} END AS status,
                          1 AS copies
                   FROM ({self._rows(start, stop, scope)}) LEFT JOIN ssd_signals USING (series)
                   WHERE NOT (coalesce(shaped OR gated, false) AND {IS_USABLE})"""

    def _derived(self, start: int, stop: int, scope: Scope) -> list[str]:
        shaping, parts = self._shaping, []
        if self._shapes:
            parts.append(shaping.samples(start, stop, scope, "shaped AND NOT gated"))
        if self._gates:
            parts.append(
                f"""SELECT series, time, CASE WHEN open THEN value END AS value, copies
                    FROM ({shaping.samples(start, stop, scope, "gated")})
                    ASOF LEFT JOIN ({openings(self._gates, shaping, start, stop, scope)})
                    USING (series, time)"""
            )
        status = f"CASE WHEN value IS NULL THEN {EXCLUDED} ELSE {KEPT} END AS status"
        return [f"SELECT series, time, value, {status}, copies FROM ({part})" for part in parts]

    def _unwrapped(self, rows: str) -> str:
        """Within a stretch, each step of an angle goes the short way round, as in a run."""
        move = f"value - lag(value) {IN_ORDER}"
        steps = f"""
            SELECT *, ({move} < -angle / 2)::INTEGER - ({move} > angle / 2)::INTEGER AS turn,
                   time - lag(time) {IN_ORDER} <= max_gap AS joined
            FROM ({rows}) JOIN (SELECT series, angle, max_gap FROM ssd_signals) USING (series)"""
        turns = "sum(turn) FILTER (joined) OVER (PARTITION BY series, stretch ORDER BY time)"
        # A running count(*) FILTER takes DuckDB quadratic time.
        return f"""SELECT series, time, value + coalesce(angle * {turns}, 0) AS value
                   FROM (SELECT *, sum((joined IS NOT true)::INTEGER) {IN_ORDER} AS stretch
                         FROM ({steps}))"""
