"""A plan as the text of ``ssd.yaml``."""

import glob
import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from datetime import timedelta

import yaml

from ssd_dagster._estimate.plan import Group, Plan
from ssd_dagster._estimate.scales import WINDOW, Scales, round_duration, round_up
from ssd_dagster._fields import format_duration, has_wildcard, matcher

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
        f"  max_gap: {_duration(plan.max_gap)}  # no result spans a longer silence",
        "  duplicates: mean  # of one series at one time: mean, min, max or error",
        "",
        "partitions:",
        f"  start: {plan.start}  # earlier readings are not read",
        f"  timezone: {_text(zone)}",
        f"  grain: {plan.grain}",
    ]
    listed: set[str] = set()
    for section, comment, settings in _SECTIONS:
        groups, anchor = (plan.by_change, "") if section == "events" else (plan.by_band, "&")
        lines += ["", *(f"# {line}" for line in comment), f"{section}:"]
        for group in groups:
            lines += _rule(group, settings(group.scales), plan.series, listed if anchor else None)
    return "\n".join(lines) + "\n"


def _steady(scales: Scales) -> dict[str, str]:
    return {"max_range": _number(scales.band), "min_length": _duration(scales.window)}


def _events(scales: Scales) -> dict[str, str]:
    return {
        "change": _number(scales.change),
        "within": _duration(scales.window),
        "direction": "both",
    }


def _unstable(scales: Scales) -> dict[str, str]:
    # Faster than this, a series crosses its steady band within a window. For so gentle a rate to
    # stand out from the noise, the line must be smoothed over a whole window too.
    span = min(max(round(scales.window / scales.step), 2), WINDOW)
    rate = _number(round_up(_least_move(scales) / span))
    return {"stable_rate": rate, "span": str(span), "balance": str((span // 2) ** 2)}


def _breakouts(scales: Scales) -> dict[str, str]:
    bend = _least_move(scales) / (10 * scales.window / 1e6)
    return {
        "min_size": _duration(round_duration(max(scales.window, 4 * scales.step))),
        "min_shift": _number(round_up(_least_move(scales) / 4)),
        "min_slope_change": _number(round_up(bend)),
    }


def _least_move(scales: Scales) -> float:
    return scales.band or scales.change


_SECTIONS: Sequence[tuple[str, tuple[str, ...], Callable[[Scales], dict[str, str]]]] = (
    (
        "steady",
        (
            "Stretches of at least min_length in which max - min <= max_range.",
            "max_range is about how much the series wavers while nothing happens.",
        ),
        _steady,
    ),
    (
        "events",
        (
            "Rises and falls of at least `change`, taking at most `within`.",
            "`change` is above the noise, and was reached about 2% of the time or less.",
        ),
        _events,
    ),
    (
        "unstable",
        (
            "Stretches in which the series moves by more than stable_rate per sample: too fast",
            "to be steady. span and balance smooth it first.",
        ),
        _unstable,
    ),
    (
        "breakouts",
        (
            "Where the trend breaks, with lines of at least min_size on either side. A break must",
            "shift the level by min_shift, or change the slope by min_slope_change (per second).",
        ),
        _breakouts,
    ),
)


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


def _number(number: float) -> str:
    """YAML takes an exponent for a number only after a point."""
    return re.sub(r"^(\d)e", r"\1.0e", f"{number:g}")


def _duration(microseconds: int) -> str:
    return format_duration(timedelta(microseconds=microseconds))
