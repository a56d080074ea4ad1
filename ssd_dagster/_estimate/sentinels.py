"""Sentinels: numbers that are customary for "no reading", and lie far from all the readings."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ssd_dagster._config.signals import Signal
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
# Any round number above zero may be a true setting.
_CODES = {sign * code for code in _NINES + _REGISTERS for sign in (-1, 1)} - set(_NINES[:4])
_CODES |= {-999.25, -273.15, -6999.0, -7999.0, -7777.0, -8888.0}
_CODES |= {float(np.float32(code)) for code in _CODES}
_TOO_HIGH = {*_NINES[:3]}
"""Codes in narrow fields, but also percentages."""
_ROUND = {
    *_TOO_HIGH,
    -9.0,
    -9.9,
    -9.99,
    -127.0,
    -200.0,
    -500.0,
    *(-(10.0**power) for power in range(3, 10)),
}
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


def is_code(value: str) -> str:
    """As SQL, whether the number is ever used as a sentinel."""
    codes = ", ".join(map(literal, sorted(_CODES | _ROUND)))
    return f"(abs({value}) >= {_HUGE} OR {value} IN (SELECT unnest([{codes}]::DOUBLE[])))"


def take_census(connection: Connection, rows: str) -> dict[str, Census]:
    """By series, in order."""
    series = connection.sql(
        f"""SELECT series, sum(readings), min(first), max(last),
                   min(low) FILTER (code IS NULL), max(high) FILTER (code IS NULL),
                   arg_min([code, readings], abs(code), 100) FILTER (code IS NOT NULL),
                   min(low), max(high), bool_or(measured) FILTER (code IS NULL)
            FROM (SELECT series, count(*) AS readings, min(time) AS first, max(time) AS last,
                         min(value) AS low, max(value) AS high,
                         bool_or(value != 5 * round(value / 5)) AS measured,
                         CASE WHEN {is_code("value")} THEN value END AS code
                  FROM ({rows}) GROUP BY series, code)
            GROUP BY series"""
    ).fetchall()
    return dict(sorted(_judged(series)))


def unlisted_codes(census: Census, given: Signal) -> list[float]:
    """The sentinels that a series' own settings let through."""
    low = -math.inf if given.valid_min is None else given.valid_min
    high = math.inf if given.valid_max is None else given.valid_max
    return [c for c in census.sentinels if low <= c <= high and c not in (given.invalid or ())]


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
        if (
            low is None and least == most and abs(least) in _NINES[4:]
        ):  # A sensor that is not there.
            found, low, high = [least], least, most
            suspects = ()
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
    if code in _TOO_HIGH:
        return code - high > max(high, high - low) and high > low
    if code < low:
        return low - code > high - low or code < 0 <= low
    return code - high > high - low > 0  # Above one other level, it is a state: on, and not off.
