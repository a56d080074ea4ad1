"""What was recognised and what is amiss in estimates, in words."""

from collections.abc import Iterator, Mapping
from typing import cast

from ssd_dagster._config import Config
from ssd_dagster._config.calendar import DAY
from ssd_dagster._config.signals import resolver
from ssd_dagster._errors import listing
from ssd_dagster._estimate.gaps import series_by_gap
from ssd_dagster._estimate.plan import Estimates
from ssd_dagster._estimate.sentinels import Census, unlisted_codes
from ssd_dagster._fields import format_duration

_SIGNALS = {
    "invalid": "Values that mark a bad reading, and are left out",
    "counter": "Counters, whose rate per second is analysed",
    "angle": "Angles, which do not jump at a full turn",
    "hold": "Logged on change, so the last value holds",
}
_CYCLES = {
    DAY: "A daily cycle, so breakouts are changes against the usual day",
    7 * DAY: "A weekly cycle, so breakouts are changes against the usual week",
}


def describe_findings(found: Estimates) -> Iterator[str]:
    for key, meaning in _SIGNALS.items():
        if series := [name for name, own in found.signals.items() if key in own]:
            which = _sentinels(found, series) if key == "invalid" else listing(series)
            yield f"{meaning}: {which}."
    for cycle, meaning in _CYCLES.items():
        if series := [name for name, own in found.scales.items() if own.cycle == cycle]:
            yield f"{meaning}: {listing(series)}."
    if found.gaps:
        gaps = (
            f"{format_duration(gap)} for {listing(series, 6)}"
            for gap, series in series_by_gap(found.gaps).items()
        )
        yield f"Sampled at other rates, so with a max_gap of their own: {'; '.join(gaps)}."
    if found.sparse:
        yield (
            f"Note: the samples of {listing(found.sparse)} are further apart than max_gap, so "
            "most rules find nothing there. Give them a longer one under `signals`."
        )


def describe_new_codes(census: Mapping[str, Census], config: Config) -> Iterator[str]:
    """Sentinels in later readings, which the settings would let through."""
    signal_of = resolver(config.signals)
    for name, own in census.items():
        if codes := unlisted_codes(own, signal_of(name)):
            every = ", ".join(f"{code:.10g}" for code in (*(signal_of(name).invalid or ()), *codes))
            yield (
                f"Note: {codes[0]:.10g} in {name!r} seems to mark a bad reading, and would reach "
                f"the detectors. Under `signals`, give that series `invalid: [{every}]`."
            )


def _sentinels(found: Estimates, series: list[str]) -> str:
    by_code: dict[float, list[str]] = {}
    for name in series:
        for code in cast(list[float], found.signals[name]["invalid"]):
            by_code.setdefault(code, []).append(name)
    return "; ".join(f"{code:.10g} in {listing(names, 6)}" for code, names in by_code.items())
