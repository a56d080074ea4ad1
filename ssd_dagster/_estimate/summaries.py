"""Hourly means of every series, over a longer span than a sample of its readings covers."""

from collections.abc import Iterator, Mapping
from zoneinfo import ZoneInfo

import numpy as np

from ssd_dagster._config.calendar import DAY, offset_changes
from ssd_dagster._connection import Connection
from ssd_dagster._estimate.cycles import FEWEST_DAYS, find_cycle
from ssd_dagster._estimate.sample import by_series
from ssd_dagster._estimate.sentinels import Census
from ssd_dagster._sql import literal

BUDGET = 3_000_000
"""Means in all. Past it, they are of each series' latest days, and then of three hours each."""
_FEWEST_DAYS, _MOST_DAYS = 35, 1100


def cycles_of(
    connection: Connection, rows: str, census: Mapping[str, Census], zone: str
) -> Iterator[tuple[str, int]]:
    """The cycle of those series in ``census`` that are long enough to show one."""
    spans = {name: (own.last - own.first) // DAY + 1 for name, own in census.items()}
    names = [name for name, days in spans.items() if days >= FEWEST_DAYS]
    if not names:
        return
    slots = 24 if 24 * sum(min(spans[name], _FEWEST_DAYS) for name in names) <= BUDGET else 8
    days = min(max(BUDGET // (slots * len(names)), _FEWEST_DAYS), _MOST_DAYS)
    starts = [max(census[name].last - days * DAY, census[name].first) for name in names]
    last = max(census[name].last for name in names)
    changes, offsets = np.array(offset_changes(ZoneInfo(zone), min(starts), last)).T
    means = connection.sql(
        f"""SELECT series, avg(time) AS time, avg(least(greatest(value, -1e150), 1e150)) AS value
            FROM ({rows}) AS readings
            JOIN (SELECT unnest([{", ".join(map(literal, names))}]) AS series,
                         unnest({starts}) AS start) USING (series)
            WHERE readings.time >= start
            GROUP BY series, (readings.time + {offsets[0] + 100_000 * DAY}) // {DAY // slots}
            ORDER BY 1, 2"""
    ).pl()
    for name, (times, values) in by_series(means, "time", "value"):
        local = times + offsets[changes[1:].searchsorted(times, "right")]
        yield name, find_cycle(np.maximum.accumulate(local), values, slots)
