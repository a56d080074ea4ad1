"""Alerts as one short text, worst first."""

import re
from collections import Counter
from collections.abc import Collection, Iterable
from typing import NamedTuple
from zoneinfo import ZoneInfo

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_datetime

LINES = 20
"""The most alerts that a digest lists. It counts the rest, and names as many of their series."""
_LONGEST_NAME = 100


class Alert(NamedTuple):
    """Instants are microseconds since 1970."""

    id: str
    series: str
    time: int
    end_time: int
    known_time: int
    score: float
    summary: str


ALERT_COLUMNS = ", ".join(
    f"epoch_us({name})" if name.endswith("time") else name for name in Alert._fields
)


def ranked(alerts: Iterable[Alert]) -> list[Alert]:
    return sorted(alerts, key=lambda alert: (-alert.score, alert.time, alert.series, alert.id))


def shown(alerts: Iterable[Alert], most: int = LINES) -> list[Alert]:
    """Worst first. Each series has a place before any has two, so a busy one hides no other."""
    seen: Counter[str] = Counter()

    def turn(alert: Alert) -> int:
        seen[alert.series] += 1
        return seen[alert.series]

    return ranked(sorted(ranked(alerts), key=turn)[:most])


def title(config: Config, alerts: Collection[Alert]) -> str:
    names = list(dict.fromkeys(alert.series for alert in ranked(alerts)))
    others = f" and {len(names) - 1:,} other series" * (len(names) > 1)
    return f"{config.name}: {counted(len(alerts))} in {as_text(names[0])}{others}"


def body(config: Config, alerts: Collection[Alert], most: int = LINES) -> str:
    zone, listed = ZoneInfo(config.partitions.timezone), shown(alerts, most)
    lines = [
        f"{place}. {as_text(alert.series)}: {alert.summary} "
        f"({to_datetime(alert.time, zone):%Y-%m-%d %H:%M %Z}, score {alert.score:.0f})"
        for place, alert in enumerate(listed, 1)
    ]
    if rest := ranked(set(alerts) - set(listed)):
        names = list(dict.fromkeys(alert.series for alert in rest))
        others = f" and {len(names) - most:,} other series" * (len(names) > most)
        lines.append(
            f"And {len(rest):,} more, in {', '.join(map(as_text, names[:most]))}{others}. "
            f"All are in {config.name}.alerts."
        )
    return "\n".join(lines)


def counted(alerts: int) -> str:
    return f"{alerts:,} alert{'s' * (alerts != 1)}"


def printable(name: str) -> str:
    """On one line of bounded length, with nothing that a terminal obeys."""
    text = "".join(letter if letter.isprintable() else " " for letter in name)
    return text if len(text) <= _LONGEST_NAME else text[: _LONGEST_NAME - 1] + "…"


def as_text(name: str) -> str:
    """Apprise escapes markup. A space of no width undoes mentions, and mail's encoded words."""
    return re.sub(r"(?<!\w)@|=(?=\?)", "\\g<0>\u200b", printable(name))
