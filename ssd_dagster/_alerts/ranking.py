"""The top findings, as text."""

import time
from datetime import timedelta
from zoneinfo import ZoneInfo

from ssd_dagster._alerts.digest import printable
from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._fields import MICROSECOND, format_duration
from ssd_dagster._sql import identifier
from ssd_dagster._warehouse.reading import open_view
from ssd_dagster._warehouse.relations import matching


def ranking(config: Config, since: timedelta | None, globs: tuple[str, ...], most: int) -> str:
    zone = ZoneInfo(config.partitions.timezone)

    def clock(instant: int) -> str:
        return f"{to_datetime(instant, zone):%Y-%m-%d %H:%M}"

    view, chosen = identifier(config.name, "findings"), matching(globs or None)
    recent = "true"
    if since:
        recent = f"epoch_us(known_time) >= {time.time_ns() // 1000 - since // MICROSECOND}"
    with open_view(config, "findings") as connection:
        rows = connection.sql(
            f"""SELECT score, epoch_us(time), series, kind, summary,
                       CASE WHEN first_series != series AND led_at < time THEN first_series END,
                       count(*) OVER ()
                FROM (SELECT *, max(time) FILTER (id = incident) OVER (PARTITION BY incident)
                          AS led_at FROM {view})
                WHERE {chosen} AND {recent}
                ORDER BY score DESC, time, id LIMIT {most}"""
        ).fetchall()
        if not rows:
            latest = f"SELECT epoch_us(max(known_time)) FROM {view} WHERE {chosen}"
            [(last,)] = connection.sql(latest).fetchall()
            if since and last is not None:
                period = format_duration(since)
                return f"No findings in the last {period}. The latest was known at {clock(last)}."
            return "No findings" + " in these series" * bool(globs) + "."
    table = [("score", f"time ({zone.key})", "series", "kind", "summary")]
    for score, instant, series, kind, summary, first, _ in rows:
        after = f" ({printable(first)} moved first)" if first else ""
        table.append((f"{score:5.0f}", clock(instant), printable(series), kind, summary + after))
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = ["  ".join(map(str.ljust, row, widths)).rstrip() for row in table]
    if rest := rows[0][-1] - len(rows):
        lines.append(f"And {rest:,} more, which --top shows.")
    return "\n".join(lines)
