"""The offsets by which wall-clock times became the copy's instants.

A local table is read by today's table of time zones. So that a copy gives the same, it notes the
offsets that it used, and is fetched again once the table says otherwise.
"""

import json
import time
from zoneinfo import ZoneInfo

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import Calendar, offset_changes
from ssd_dagster._source.zones import first_disagreement, whole_years

Span = tuple[int, int]

NO_WALL_CLOCKS = "[]"


def is_outdated(note: str | None, config: Config) -> bool:
    """A copy without a note is from a release that went by DuckDB's table."""
    zone = ZoneInfo(config.partitions.timezone)
    if note is None:
        return first_disagreement(zone, *_until_now(config)) is not None
    return note != extended(note, [], config)


def extended(note: str | None, spans: list[Span], config: Config) -> str:
    """The note once the wall clocks of these ``spans`` are converted too."""
    earlier = [_until_now(config)] if note is None else [own[:2] for own in json.loads(note)]
    if not (every := earlier + spans):
        return NO_WALL_CLOCKS
    start, stop = min(start for start, _ in every), max(stop for _, stop in every)
    return json.dumps(
        [[start, stop, offset_changes(ZoneInfo(config.partitions.timezone), start, stop)]]
    )


def _until_now(config: Config) -> Span:
    now = time.time_ns() // 1000
    return whole_years(min(Calendar(config.partitions, now=-(2**62)).edges[0], now), now)
