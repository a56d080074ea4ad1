"""Local clock times as instants, also on the nights when the clocks change."""

import re
from collections.abc import Collection
from contextlib import suppress
from datetime import datetime, timedelta, timezone, tzinfo
from functools import cache, partial
from zoneinfo import ZoneInfo

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ssd_dagster._errors import SsdError
from ssd_dagster._source.zones import instants_of

_NIGHT = 6 * 3_600_000_000
_OFFSET = re.compile(r"(?i)(?:utc|gmt)? ?([-+−]) ?(\d\d?)(?::?([0-5]\d)|(\.\d+))?")
_PLACES = (
    *(f"Europe/{city}" for city in ("Berlin", "London", "Lisbon", "Athens", "Moscow", "Dublin")),
    *(f"America/{city}" for city in ("New_York", "Chicago", "Denver", "Los_Angeles", "Anchorage")),
    *("America/Halifax", "America/St_Johns", "Pacific/Honolulu", "Pacific/Auckland"),
    *(f"Australia/{city}" for city in ("Sydney", "Adelaide", "Perth")),
    *(f"Asia/{city}" for city in ("Kolkata", "Shanghai", "Hong_Kong", "Tokyo", "Seoul")),
    "Africa/Johannesburg",
)
"""One for each abbreviation in common use."""
_GERMAN = {"MEZ": "CET", "MESZ": "CEST"}


def parse(text: str) -> str | None:
    """A zone is the name of a place, or an offset such as +05:30 if no name stands for it."""
    if found := _OFFSET.fullmatch(text):
        sign, hours, minutes, fraction = found.groups()
        seconds = round(float(hours + (fraction or "")) * 3600) + int(minutes or 0) * 60
        return fixed(seconds if sign == "+" else -seconds)
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(text).key
    return None


def fixed(seconds: int) -> str | None:
    if not -12 * 3600 <= seconds <= 14 * 3600 or seconds % 900:
        return None
    if seconds % 3600:
        return as_offset(seconds)
    return f"Etc/GMT{-seconds // 3600:+}" if seconds else "UTC"


def as_offset(seconds: int) -> str:
    return f"{'-' if seconds < 0 else '+'}{abs(seconds) // 3600:02}:{abs(seconds) // 60 % 60:02}"


def is_fixed(zone: str | None) -> bool:
    return bool(zone and re.match(r"UTC$|[-+]|Etc/GMT", zone))


def is_named(zone: str) -> bool:
    return zone[0] not in "+-"


def info(zone: str) -> tzinfo:
    if is_named(zone):
        return ZoneInfo(zone)
    return timezone(timedelta(hours=int(zone[:3]), minutes=int(zone[0] + zone[4:])))


def offset(zone: str) -> int:
    """Of a fixed zone, in microseconds."""
    return min(abbreviations(zone).values()) * 10**6


def shown(zone: str) -> str:
    """A fixed zone by its offset, since Etc/GMT+5 is five hours behind."""
    return "UTC" + as_offset(offset(zone) // 10**6) if is_fixed(zone) and zone != "UTC" else zone


@cache
def abbreviations(zone: str) -> dict[str, int]:
    """Those of winter and summer, with their offsets in seconds."""
    moments = [datetime(2024, month, 15, tzinfo=info(zone)) for month in (1, 7)]
    return {str(m.tzname()): int((m.utcoffset() or timedelta()).total_seconds()) for m in moments}


def uses(zone: str, *marks: str) -> bool:
    return all(english(mark) in abbreviations(zone) for mark in marks)


def english(mark: str) -> str:
    return _GERMAN.get(mark, mark)


def places_of(mark: str) -> list[str]:
    return [place for place in _PLACES if mark != "GMT" and uses(place, mark)]


def summer_time(offsets: Collection[int]) -> str | None:
    """If the offsets are those of a winter and a summer, says so, and suggests a place."""
    pair = sorted(set(offsets) - {0} if len(offsets) > 2 else offsets)
    if len(pair) != 2 or pair[1] - pair[0] != 3600:
        return None
    places = [place for place in _PLACES if sorted(abbreviations(place).values()) == pair]
    change = f"offsets change between {' and '.join(map(as_offset, pair))}, as with summer time"
    return change + "".join(f" in {place}" for place in places[:1])


def to_utc(rows: pl.DataFrame, zone: str) -> pl.DataFrame:
    """Add ``ts``. It is null where the clock skipped the time or showed it twice."""
    if zone == "UTC":
        return rows.with_columns(ts="time")
    local = pl.col("time") - offset(zone) if is_fixed(zone) else _instant(zone, "null")
    return rows.with_columns(ts=pl.when("local").then(local).otherwise("time"))


def settle(rows: pl.DataFrame, zone: str, backwards: bool, repeated: str | None) -> pl.DataFrame:
    """Fill in ``ts`` for the rows that ``to_utc`` could not, from their order in the file."""
    rows = rows.with_columns(first=_instant(zone, "earliest"), second=_instant(zone, "latest"))
    skipped = rows.filter(pl.col("first").is_null(), pl.col("value").is_not_null())
    if not skipped.is_empty():
        winter = as_offset(min(abbreviations(zone).values()))
        winter += f" (which is {parse(winter)})" * winter.endswith("00")
        raise SsdError(
            f"it has a reading at {_shown(skipped)}, which the clocks skipped in {zone}. If the "
            f"logger ignores summer time, give its offset, as in --timezone {winter}."
        )
    rows = rows.drop_nulls("first").sort("time")
    nights = rows.with_columns(night=(pl.col("time").diff().fill_null(0) > _NIGHT).cum_sum())
    settled = [rows.clear()]
    for night in nights.sort("row", descending=backwards).partition_by("night", include_key=False):
        places = night["row"].unique().sort()
        together = places[-1] - places[0] < 2 * len(places)
        shared = together and (night["time"].diff() < 0).sum() == 1
        for part in [night] if shared else night.partition_by("series"):
            later = _second_pass(part["time"].to_numpy())
            if later is None and repeated is None and part["value"].count():
                raise SsdError(
                    f"the clocks showed {_shown(part)} twice in {zone}, and the order of the rows "
                    "does not tell which is meant. Give --repeated-hour first or second."
                )
            if later is None:
                later = np.full(len(part), repeated == "second")
            chosen = pl.when(pl.Series(later)).then("second").otherwise("first")
            settled.append(part.with_columns(ts=chosen))
    return pl.concat(settled)


def _instant(zone: str, ambiguous: str) -> pl.Expr:
    convert = partial(instants_of, zone=ZoneInfo(zone), repeated=ambiguous)
    return pl.col("time").map_batches(convert, pl.Int64)


def _shown(rows: pl.DataFrame) -> str:
    return str(rows["time"].cast(pl.Datetime("us"))[0])


def _second_pass(times: NDArray[np.int64]) -> NDArray[np.bool_] | None:
    """Which rows were written after the clocks went back, if that shows."""
    order = np.arange(len(times))
    if (back := np.flatnonzero(np.diff(times) < 0)).size == 1:
        return order > back[0]
    _, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    return ~np.isin(order, firsts) if (counts == 2).all() else None
