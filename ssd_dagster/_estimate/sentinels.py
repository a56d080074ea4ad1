"""Sentinels: numbers that are customary for "no reading", and lie far from all the readings."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ssd_dagster._connection import Connection
from ssd_dagster._sql import literal

_HUGE = 1e15
"""From here on, numbers stand for overflow, as 9.9e37 and 1e308 do."""
_MOST = 8
"""More different sentinels than this are a heavy tail."""

_NINES = [round(10**digits - last, 3) for digits in range(2, 11) for last in (1, 0.1, 0.01, 0.001)]
_REGISTERS = [
    limit / scale
    for limit in (2**15 - 1, 2**15, 2**16 - 1, 2**31 - 1, 2**31, 2**32 - 1)
    for scale in (1, 10, 100)
]
# 99.9 may be a true percentage, and any round number above zero a true setting.
_CODES = {sign * code for code in _NINES + _REGISTERS for sign in (-1, 1)} - set(_NINES[:4])
_CODES |= {-999.25, -273.15, -6999.0, -7999.0, -7777.0, -8888.0}
_CODES |= {float(np.float32(code)) for code in _CODES}
_ROUND = {-127.0, -200.0, -500.0, *(-(10.0**power) for power in range(3, 10))}
"""Used as codes too, but also as settings."""


class Census(NamedTuple):
    """Of all the readings of a series, and not of a sample, which would miss rare ones."""

    readings: int
    first: int
    last: int
    """The earliest and latest times."""
    low: float
    high: float
    """``low`` and ``high`` leave the sentinels out."""
    sentinels: list[float]


def take_census(connection: Connection, rows: str) -> dict[str, Census]:
    """By series, in order."""
    codes = ", ".join(map(literal, sorted(_CODES | _ROUND)))
    series = connection.sql(
        f"""SELECT series, sum(readings), min(first), max(last),
                   min(low) FILTER (code IS NULL), max(high) FILTER (code IS NULL),
                   arg_min([code, readings], abs(code), 100) FILTER (code IS NOT NULL),
                   min(low), max(high), bool_or(measured) FILTER (code IS NULL)
            FROM (SELECT series, count(*) AS readings, min(time) AS first, max(time) AS last,
                         min(value) AS low, max(value) AS high,
                         bool_or(value != 5 * round(value / 5)) AS measured,
                         if(abs(value) >= {_HUGE} OR value IN (
                             SELECT unnest([{codes}]::DOUBLE[])), value, NULL) AS code
                  FROM ({rows}) GROUP BY series, code)
            GROUP BY series"""
    ).fetchall()
    return dict(sorted(_judged(series)))


def without_sentinels(rows: str, census: Mapping[str, Census]) -> str:
    pairs = ", ".join(
        f"({literal(name)}, {literal(code)}::DOUBLE)"
        for name, own in census.items()
        for code in own.sentinels
    )
    if not pairs:
        return rows
    return f"FROM ({rows}) ANTI JOIN (VALUES {pairs}) AS codes(series, value) USING (series, value)"


def _judged(series: list[tuple]) -> Iterator[tuple[str, Census]]:
    for name, readings, first, last, low, high, suspects, least, most, measured in series:
        found = []
        for code, count in suspects if suspects and low is not None else ():
            if _is_apart(code, low, high) and (code not in _ROUND or (count > 1 and measured)):
                found.append(code)
            else:
                low, high = min(low, code), max(high, code)
        if not 0 < len(found) <= _MOST:
            found, low, high = [], least, most
        yield name, Census(int(readings), first, last, low, high, sorted(found))


def _is_apart(code: float, low: float, high: float) -> bool:
    """Further from the other readings than they are from each other, or alone below zero."""
    if abs(code) >= _HUGE:
        return abs(code) > 1e6 * max(-low, high)
    if code < low:
        return low - code > high - low or code < 0 <= low
    return code - high > high - low > 0  # Above one other level, it is a state: on, and not off.
