"""A plan as the text of ``ssd.yaml``."""

import glob
import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import timedelta
from itertools import chain, count

import yaml

from ssd_dagster._estimate.gaps import series_by_gap
from ssd_dagster._estimate.insertion import Section, as_block
from ssd_dagster._estimate.plan import Estimates, Plan
from ssd_dagster._fields import MICROSECOND, Selector, format_duration, has_wildcard
from ssd_dagster._kinds import KINDS
from ssd_dagster._kinds.kind import Estimate, Settings
from ssd_dagster._kinds.scales import Scales

OWN_RULES = 30
"""Up to this many series each have their own thresholds to edit, even where those are equal."""

_RESERVED = ("null", "true", "false", "yes", "no", "on", "off", "y", "n")
_WIDTH = 96
_SIGNALS = (
    "What a series is, for every detector. A counter's rate per second is analysed, an angle has",
    "no jump at a full turn, the last value holds for `hold`, and `invalid` values are dropped.",
)
_GAPS = ("Series that are sampled at another rate than most have a `max_gap` of their own.",)
_FALLBACK = "default"
_ALERTS = """
# Findings worth telling someone, which `ssd alerts` shows. Nothing is sent until a rule has `to`:
# Apprise URLs for mail or chat, best kept in the environment, as in to: ["${OPS_CHAT}"].
alerts:
  notable: {min_score: 50}
"""


def render(database: str, source: Mapping[str, str | list[str]], zone: str, plan: Plan) -> str:
    found = plan.estimates
    lines = [
        "# Written by `ssd init`. The settings are estimates from the data: look at `ssd report`,",
        "# then adjust them. Thresholds are in each series' own unit. Lengths are durations",
        "# (90s, 30m, 7d) or numbers of samples. `ssd run` recomputes what a change affects.",
        "",
        f"database: {_text(database)}  # results go to its schema `ssd`",
        "",
        "source:",
        *(
            f"  {key}: " + (_text(value) if isinstance(value, str) else _list(value, "", "    "))
            for key, value in source.items()
        ),
        f"  max_gap: {_value(found.max_gap * MICROSECOND)}  # no result spans a longer silence",
        "  duplicates: mean  # of one series at one time: mean, min, max or error",
        "",
        "partitions:",
        f"  start: {plan.start}  # earlier readings are not read",
        f"  timezone: {_text(zone)}",
        f"  grain: {plan.grain}",
    ]
    sections = (
        {"signals": signal_section(found, found.scales)} if found.signals or found.gaps else {}
    )
    for key, kind in KINDS.items():
        if kind.estimate:
            sections[key] = _first_rules(kind.estimate, found.scales)
    blocks = "".join(as_block(*each) for each in sections.items())
    return "\n".join(lines) + "\n" + blocks + _ALERTS


def signal_section(
    found: Estimates, every: Collection[str], taken: Collection[str] = ()
) -> Section:
    """``every`` has the names of all series, and ``taken`` those of the section's entries."""
    entries = list(_entries(_shared(found.signals), every, taken))
    loose = _loose(list(found.gaps), every)
    for gap, series in series_by_gap(found.gaps).items():
        stem = f"gap_{format_duration(gap)}"
        key = _free_key(chain([stem], (f"{stem}_{n}" for n in count(2))), every, taken)
        entries.append(_entry(key, {"max_gap": gap}, series, loose))
    return Section((*(_SIGNALS if found.signals else ()), *(_GAPS if found.gaps else ())), entries)


def _first_rules(estimate: Estimate, scales: Mapping[str, Scales]) -> Section:
    """Where the kind has a fallback, that stands for the settings that most series get."""
    if not estimate.fallback:
        return rule_section(estimate, scales, scales)
    groups = _shared({name: estimate.settings(own) for name, own in scales.items()})
    commonest, _ = max(groups, key=lambda group: len(group[1]))
    others = [group for group in groups if group[0] != commonest]
    fallback = f"{_FALLBACK}: {{{_pairs(commonest)}fallback: true}}"
    return Section(estimate.comment, [fallback, *_entries(others, scales, [_FALLBACK])])


def rule_section(
    estimate: Estimate,
    scales: Mapping[str, Scales],
    every: Collection[str],
    taken: Collection[str] = (),
) -> Section:
    """Series share a rule only if it is the one that each would get."""
    settings = {name: estimate.settings(own) for name, own in scales.items()}
    apart = len(scales) <= OWN_RULES and _has_thresholds(estimate, next(iter(scales.values())))
    groups = [(own, [name]) for name, own in settings.items()] if apart else _shared(settings)
    return Section(estimate.comment, list(_entries(groups, every, taken)))


def _has_thresholds(estimate: Estimate, scales: Scales) -> bool:
    """Whether a setting is in the series' unit."""
    small, large = (scales._replace(band=size, change=size) for size in (1.0, 1000.0))
    return estimate.settings(small) != estimate.settings(large)


def _shared(settings: Mapping[str, Settings]) -> list[tuple[Settings, list[str]]]:
    """The series with equal settings, in order of those."""
    groups: dict[str, tuple[Settings, list[str]]] = {}
    for name, own in settings.items():
        groups.setdefault(repr(own), (own, []))[1].append(name)
    return sorted(
        groups.values(), key=lambda group: [(k, str(type(v)), v) for k, v in group[0].items()]
    )


def _entries(
    groups: Sequence[tuple[Settings, list[str]]], every: Collection[str], taken: Collection[str]
) -> Iterator[str]:
    loose = _loose([name for _, series in groups for name in series], every)
    numbered = (f"group_{n}" for n in count(1))
    for settings, series in groups:
        key = series[0]
        if len(series) > 1 or key in taken or len(key) > 100:
            key = _free_key(numbered, every, taken)
        yield _entry(key, settings, series, loose)


def _free_key(keys: Iterator[str], every: Collection[str], taken: Collection[str]) -> str:
    return next(key for key in keys if key not in taken and key not in every)


def _entry(key: str, settings: Settings, series: list[str], loose: set[str]) -> str:
    patterns = [glob.escape(name) if name in loose else name for name in series]
    return _list(patterns, f"{_text(key)}: {{{_pairs(settings)}series: ", "  ") + "}"


def _pairs(settings: Settings) -> str:
    return "".join(f"{name}: {_value(value)}, " for name, value in settings.items())


def _loose(names: list[str], every: Collection[str]) -> set[str]:
    """The names that must be escaped, since as globs they could match another series too."""
    wild = [name for name in names if has_wildcard(name)]
    if len(wild) > 200:
        return set(wild)
    selector = Selector((name,) for name in wild)
    matching = {wild[place] for other in every for place in selector(other) if wild[place] != other}
    return matching | {name for name in wild if "*" in name or "?" in name}


def _text(text: str) -> str:
    if re.fullmatch(r"[A-Za-z_][\w./-]*", text, re.ASCII) and text.lower() not in _RESERVED:
        return text
    return str(yaml.safe_dump(text, default_style='"', allow_unicode=True, width=2**30)).strip()


def _list(texts: Sequence[str], head: str, margin: str) -> str:
    """``head`` and the list, which goes on after ``margin`` where a line is full."""
    lines = [f"{head}["]
    for text in map(_text, texts):
        if len(texts) > 1 and len(lines[-1]) + len(text) > _WIDTH:
            lines.append(margin)
        lines[-1] += f"{text}, "
    return "\n".join(line.rstrip() for line in lines).removesuffix(",") + "]"


def _value(value: bool | int | float | str | timedelta | list[float]) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_value, value))}]"
    if isinstance(value, timedelta):
        return format_duration(value)
    if isinstance(value, float):  # YAML takes an exponent for a number only after a point.
        return re.sub(r"^(-?\d)e", r"\1.0e", repr(float(value)).removesuffix(".0"))
    return _text(value) if isinstance(value, str) else str(value).lower()
