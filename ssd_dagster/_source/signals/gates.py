"""When the conditions of ``only_while`` hold."""

from collections.abc import Mapping
from datetime import timedelta

from ssd_dagster._config.signals import Gate
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source.scope import Scope
from ssd_dagster._source.signals.shaping import IN_ORDER, Shaping, wrapped

_BY_GATE = "PARTITION BY gate ORDER BY time"


def longest_wait(gates: Mapping[Gate, timedelta]) -> int:
    """How long before a moment the samples lie that decide whether a gate is open."""
    waits = (
        (gate.settle // MICROSECOND if gate.settle else 0)
        + (gate.steady.min_length // MICROSECOND if gate.steady else 0)
        + 3 * (max_gap // MICROSECOND)
        for gate, max_gap in gates.items()
    )
    return max(waits, default=0)


def openings(
    gates: Mapping[Gate, timedelta], shaping: Shaping, start: int, stop: int, scope: Scope
) -> str:
    """For each gated ``series``, each ``time`` from which all its gates are ``open``, or not.

    Looking back less far could only keep a gate shut for longer, and never past ``start``.
    """
    watched = Scope(names=tuple(sorted({gate.series for gate in gates})))
    samples = shaping.samples(start - longest_wait(gates), stop, watched, "true")
    links = f"""SELECT series, unnest(gates) AS gate, len(gates) AS needed
                FROM ssd_signals WHERE {scope.condition("series")}"""
    steps = f"""SELECT *, coalesce(time - lag(time) OVER ({_BY_GATE}) <= max_gap, false) AS joined,
                       lag(value) OVER ({_BY_GATE}) AS before,
                       least(lead(time) OVER ({_BY_GATE}), time + max_gap + 1) AS ends
                FROM ({samples}) JOIN ssd_gates USING (series)
                WHERE isfinite(value) AND gate IN (SELECT gate FROM ({links}))"""
    steady = _is_steady(shaping.angles) if any(gate.steady for gate in gates) else "true"
    met = f"""SELECT gate, time, ends, joined, settle, coalesce(value > above, true)
                     AND coalesce(value < below, true) AND {steady} AS met FROM ({steps})"""
    runs = f"""SELECT *, max(time) FILTER (begins) OVER ({_BY_GATE}) AS since
               FROM (SELECT *, NOT (joined AND lag(met) OVER ({_BY_GATE})) AS begins
                     FROM ({met}))"""
    spans = f"""SELECT gate, since + settle AS opens, max(ends) AS closes FROM ({runs})
                WHERE met GROUP BY ALL HAVING opens < closes"""
    return f"""SELECT series, time, sum(sum(step)) {IN_ORDER} = needed AS open
               FROM (SELECT series, needed, unnest([opens, closes]) AS time, unnest([1, -1]) AS step
                     FROM ({spans}) JOIN ({links}) USING (gate))
               GROUP BY series, time, needed"""


def _is_steady(angles: bool) -> str:
    """Whether the steps that end in the last ``min_length`` stay within ``max_range``."""
    recent = f"OVER ({_BY_GATE} RANGE BETWEEN min_length - 1 PRECEDING AND CURRENT ROW)"

    def narrow(value: str, before: str) -> str:
        return f"""max(greatest({value}, {before})) {recent}
                   - min(least({value}, {before})) {recent} <= max_range"""

    tests = narrow("value", "before")
    # The readings may wrap anywhere, but a narrow arc crosses only one of two opposite cuts.
    for shift in ("0", "angle / 2") if angles else ():
        turned = (wrapped(f"({each} + {shift})", "0") for each in ("value", "before"))
        tests += f" OR coalesce({narrow(*turned)}, false)"
    return f"(max_range IS NULL OR bool_and(joined) {recent} AND ({tests}))"
