"""The entries of ``signals`` as tables, so that a query's size does not grow with their number."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import timedelta

from ssd_dagster._config import Config
from ssd_dagster._config.signals import USUAL_SPACING, Gate, Signal, max_gaps
from ssd_dagster._fields import MICROSECOND, has_wildcard
from ssd_dagster._sql import literal, matches_any

_SIGNAL_COLUMNS = {
    "entry": "INTEGER",
    "gate": "INTEGER",
    "counter": "BOOLEAN",
    **dict.fromkeys(("per", "hold", "every", "max_gap"), "BIGINT"),
    **dict.fromkeys(("rollover", "angle", "angle_min", "valid_min", "valid_max"), "DOUBLE"),
    "invalid": "DOUBLE[]",
}
_GATE_COLUMNS = {
    "gate": "INTEGER",
    "series": "VARCHAR",
    **dict.fromkeys(("above", "below", "max_range"), "DOUBLE"),
    **dict.fromkeys(("min_length", "settle", "max_gap"), "BIGINT"),
}


def gates_of(config: Config) -> dict[Gate, timedelta]:
    """Each gate, with the ``max_gap`` of the series that it watches."""
    gates = [each.only_while for each in config.signals.values() if each.only_while]
    gaps = max_gaps(config.signals, config.source.max_gap, (gate.series for gate in gates))
    return dict(zip(gates, gaps, strict=True))


def tables(config: Config, rows: str) -> str:
    """Common table expressions for the series in ``rows``. Durations are microseconds.

    ``ssd_signals`` has one row for each series that some entry applies to, with the numbers of
    its ``gates``. ``ssd_gates`` has the conditions by those numbers.
    """
    entries, gates = list(config.signals.values()), gates_of(config)
    if gates:  # A series that is watched needs a row, also if no entry is about it.
        entries.append(Signal(series=tuple(gate.series for gate in gates)))
    numbers = {gate: number for number, gate in enumerate(gates)}
    own = [
        (place, each.only_while and numbers[each.only_while], *_fields(each))
        for place, each in enumerate(entries)
    ]
    conditions = [
        (number, gate.series, gate.above, gate.below, *_steadiness(gate), gate.settle or 0, gap)
        for number, (gate, gap) in enumerate(gates.items())
    ]
    max_gap = f"coalesce(max(max_gap), {_constant(config.source.max_gap)})"
    spacing = f"least({max_gap}, {_constant(USUAL_SPACING)})"
    return f"""
        ssd_gates AS ({_table(_GATE_COLUMNS, conditions)}),
        ssd_signals AS MATERIALIZED (
            SELECT series, CASE WHEN bool_or(counter) THEN coalesce(max(per), 1000000) END AS per,
                   max(rollover) AS rollover, max(angle) AS angle,
                   coalesce(max(angle_min), 0) AS angle_min, coalesce(max(hold), 0) AS hold,
                   coalesce(max(every), {spacing}) AS every, {max_gap} AS max_gap,
                   max(valid_min) AS valid_min, min(valid_max) AS valid_max,
                   flatten(list(invalid)) AS invalid,
                   list_distinct(list(gate)) AS gates, count(gate) > 0 AS gated,
                   bool_or(counter) OR count(angle) + count(hold) > 0 AS shaped
            FROM ({_matches(entries, rows)}) JOIN ({_table(_SIGNAL_COLUMNS, own)}) USING (entry)
            GROUP BY series)"""


def _fields(entry: Signal) -> Iterator[object]:
    yield bool(entry.counter)
    yield from (getattr(entry, key) for key in list(_SIGNAL_COLUMNS)[3:-1])
    marks = list(entry.invalid or ())
    for mark in entry.invalid or ():  # As a FLOAT column holds it.
        with suppress(OverflowError):
            marks += struct.unpack("<f", struct.pack("<f", mark))
    yield sorted(set(marks))


def _steadiness(gate: Gate) -> tuple[float | None, timedelta | int]:
    return (gate.steady.max_range, gate.steady.min_length) if gate.steady else (None, 1)


def _matches(entries: Sequence[Signal], rows: str) -> str:
    """Each series with each entry that applies to it, as a ``Selector`` decides."""
    named, tests = [], []
    for place, entry in enumerate(entries):
        globs = entry.series or ("*",)
        named += [(glob, place) for glob in globs]
        if wild := list(filter(has_wildcard, globs)):
            tests.append(f"CASE WHEN {matches_any('series', wild)} THEN {place} END")
    exact = _table({"series": "VARCHAR", "entry": "INTEGER"}, named)
    if not tests:
        return exact
    return f"""{exact} UNION ALL SELECT series, unnest([{", ".join(tests)}])
               FROM (SELECT series FROM ({rows}) UNION SELECT series FROM ssd_gates)"""


def _table(columns: dict[str, str], rows: Iterable[Sequence[object]]) -> str:
    """From one list for each column, which DuckDB binds much faster than VALUES."""
    cells = list(zip(*rows, strict=True)) or [()] * len(columns)
    lists = (
        f"unnest([{', '.join(map(_constant, own))}]::{kind}[]) AS {name}"
        for (name, kind), own in zip(columns.items(), cells, strict=True)
    )
    return f"SELECT {', '.join(lists)}"


def _constant(value: object) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_constant, value))}]"
    if isinstance(value, timedelta):
        return str(value // MICROSECOND)
    if isinstance(value, float):
        return f"{value:.17e}"  # Without an exponent, it would be a DECIMAL first.
    return "NULL" if value is None else literal(value) if isinstance(value, str) else str(value)
