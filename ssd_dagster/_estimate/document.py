"""A plan as the text of ``ssd.yaml``."""

import glob
import re
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta

import yaml

from ssd_dagster._estimate.plan import Group, Plan
from ssd_dagster._fields import MICROSECOND, format_duration, has_wildcard, matcher
from ssd_dagster._kinds import KINDS

_RESERVED = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
_WIDTH = 100


def render(database: str, source: Mapping[str, str | list[str]], zone: str, plan: Plan) -> str:
    lines = [
        "# Written by `ssd init`. The settings are estimates from the data: look at `ssd report`,",
        "# then adjust them. Thresholds are in each series' own unit. Lengths are durations",
        "# (90s, 30m, 7d) or numbers of samples. `ssd run` recomputes what a change affects.",
        "",
        f"database: {_text(database)}  # results go to its schema `ssd`",
        "",
        "source:",
        *(
            f"  {key}: {_text(value) if isinstance(value, str) else _list(value, 4)}"
            for key, value in source.items()
        ),
        f"  max_gap: {_value(plan.max_gap * MICROSECOND)}  # no result spans a longer silence",
        "  duplicates: mean  # of one series at one time: mean, min, max or error",
        "",
        "partitions:",
        f"  start: {plan.start}  # earlier readings are not read",
        f"  timezone: {_text(zone)}",
        f"  grain: {plan.grain}",
    ]
    listed: set[str] = set()
    for section, kind in KINDS.items():
        if kind.estimate is None:
            continue
        groups, shared = (plan.by_change, None) if kind.from_index else (plan.by_band, listed)
        lines += ["", *(f"# {line}" for line in kind.estimate.comment), f"{section}:"]
        for group in groups:
            settings = {k: _value(v) for k, v in kind.estimate.settings(group.scales).items()}
            lines += _rule(group, settings, plan.series, shared)
    return "\n".join(lines) + "\n"


def _rule(
    group: Group, settings: dict[str, str], every: list[str], listed: set[str] | None
) -> Iterator[str]:
    """``listed`` holds the groups whose names an earlier section gave, under a YAML anchor."""
    patterns = [_pattern(name, every) for name in group.series]
    if group.series == [group.name]:
        pairs = [f"{key}: {value}" for key, value in settings.items()]
        name = _text(group.name) if len(group.name) <= 100 else f"rule_{every.index(group.name)}"
        yield f"  {name}: {{{', '.join(pairs)}, series: {_list(patterns, 4)}}}"
        return
    yield f"  {group.name}:"
    yield from (f"    {key}: {value}" for key, value in settings.items())
    if listed is None:
        yield f"    series: {_list(patterns, 6)}"
    elif group.name in listed:
        yield f"    series: *{group.name}"
    else:
        listed.add(group.name)
        yield f"    series: &{group.name} {_list(patterns, 6)}"


def _pattern(name: str, every: list[str]) -> str:
    """The name, escaped if as a glob it could match another series too."""
    if not has_wildcard(name):
        return name
    loose = "*" in name or "?" in name or len(every) > 200 or sum(map(matcher((name,)), every)) > 1
    return glob.escape(name) if loose else name


def _text(text: str) -> str:
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII) and text.lower() not in _RESERVED:
        return text
    return str(yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30)).strip()


def _list(texts: Sequence[str], indent: int) -> str:
    lines = [""]
    for text in map(_text, texts):
        if lines[-1] and len(lines[-1]) + len(text) > _WIDTH - 25:
            lines.append("")
        lines[-1] += f"{text}, "
    return "[" + f"\n{' ' * indent}".join(line.rstrip() for line in lines).rstrip(",") + "]"


def _value(value: bool | int | float | str | timedelta) -> str:
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, float):  # YAML takes an exponent for a number only after a point.
        return re.sub(r"^(\d)e", r"\1.0e", f"{value:g}")
    return _text(value) if isinstance(value, str) else str(value).lower()
