"""Local clock times as instants, also on the nights when the clocks change."""

import numpy as np
import polars as pl
from numpy.typing import NDArray

from ssd_dagster._errors import SsdError

_NIGHT = 6 * 3_600_000_000


def to_utc(rows: pl.DataFrame, zone: str) -> pl.DataFrame:
    """Add ``ts``. It is null where the clock skipped the time or showed it twice."""
    if zone == "UTC":
        return rows.with_columns(ts="time")
    return rows.with_columns(ts=pl.when("local").then(_instant(zone, "null")).otherwise("time"))


def settle(rows: pl.DataFrame, zone: str, backwards: bool, repeated: str | None) -> pl.DataFrame:
    """Fill in ``ts`` for the rows that ``to_utc`` could not, from their order in the file."""
    rows = rows.with_columns(first=_instant(zone, "earliest"), second=_instant(zone, "latest"))
    skipped = rows.filter(pl.col("first").is_null(), pl.col("value").is_not_null())
    if not skipped.is_empty():
        raise SsdError(
            f"it has a reading at {_shown(skipped)}, which the clocks skipped in {zone}. If the "
            "logger ignores summer time, give a fixed zone: --timezone Etc/GMT-1 is UTC+1."
        )
    rows = rows.drop_nulls("first").sort("time")
    nights = rows.with_columns(night=(pl.col("time").diff().fill_null(0) > _NIGHT).cum_sum())
    settled = [rows.clear()]
    for night in nights.sort("row", descending=backwards).partition_by("night", include_key=False):
        places = night["row"].unique().sort()
        together = places[-1] - places[0] < 2 * len(places)
        shared = together and _steps_back(night["time"].to_numpy()).size == 1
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
    clock = pl.col("time").cast(pl.Datetime("us"))
    zoned = clock.dt.replace_time_zone(zone, ambiguous=pl.lit(ambiguous), non_existent="null")
    return zoned.dt.epoch("us")


def _shown(rows: pl.DataFrame) -> str:
    return str(rows["time"].cast(pl.Datetime("us"))[0])


def _steps_back(times: NDArray[np.int64]) -> NDArray[np.intp]:
    return np.flatnonzero(np.diff(times) < 0)


def _second_pass(times: NDArray[np.int64]) -> NDArray[np.bool_] | None:
    """Which rows were written after the clocks went back, if that shows."""
    order = np.arange(len(times))
    if (back := _steps_back(times)).size == 1:
        return order > back[0]
    _, firsts, counts = np.unique(times, return_index=True, return_counts=True)
    return ~np.isin(order, firsts) if (counts == 2).all() else None
