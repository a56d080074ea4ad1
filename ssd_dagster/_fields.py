"""The kinds of value that settings take."""

import fnmatch
import re
from collections.abc import Callable, Iterable
from datetime import timedelta
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import (
    AfterValidator,
    BaseModel,
    BeforeValidator,
    ConfigDict,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
)

if TYPE_CHECKING:
    from detectors._pipeline import Length

MICROSECOND = timedelta(microseconds=1)
_UNITS = {
    "d": timedelta(days=1),
    "h": timedelta(hours=1),
    "m": timedelta(minutes=1),
    "s": timedelta(seconds=1),
    "ms": timedelta(milliseconds=1),
    "us": MICROSECOND,
}
_SPELLINGS = {**_UNITS, "w": timedelta(weeks=1), "min": _UNITS["m"]}
_PART = r"(\d+(?:\.\d+)?)\s*(min|ms|us|[wdhms])\s*"
_ESCAPED = re.compile(r"\[([*?[])]")
_LONGEST = timedelta(days=36_500)


class Model(BaseModel):
    """A section of the configuration. Unknown keys are errors."""

    model_config = ConfigDict(
        extra="forbid", frozen=True, coerce_numbers_to_str=True, hide_input_in_errors=True
    )


def parse_duration(value: Any) -> timedelta:
    """``90s``, ``30m`` or ``1h30m`` as a timedelta. A day is 24 hours."""
    if isinstance(value, str) and re.fullmatch(f"(?:{_PART})+", value.strip()):
        parts = re.findall(_PART, value)
        seconds = sum(float(number) * _SPELLINGS[unit].total_seconds() for number, unit in parts)
        value = timedelta(seconds=min(seconds, _LONGEST.total_seconds() + 1))
    if not isinstance(value, timedelta):
        raise ValueError(f"{value!r} is not a duration; write one like 90s, 30m, 1h30m or 7d")
    if not timedelta(0) < value <= _LONGEST:
        raise ValueError("a duration must be above zero and at most 100 years")
    return value


def format_duration(value: timedelta) -> str:
    """The duration in the largest unit that divides it."""
    return next(f"{value // size}{unit}" for unit, size in _UNITS.items() if not value % size)


def _parse_extent(value: Any) -> int | timedelta:
    if isinstance(value, bool) or not isinstance(value, int | str | timedelta):
        raise ValueError(f"{value!r} is neither a whole number of samples nor a duration like 30m")
    if not isinstance(value, int):
        return parse_duration(value)
    if not 1 <= value <= 10**9:
        raise ValueError(f"a number of samples must be from 1 to a billion, not {value}")
    return value


def format_extent(value: int | timedelta) -> int | str:
    return value if isinstance(value, int) else format_duration(value)


def as_length(value: int | timedelta) -> "Length":
    """An extent as trackers take it."""
    from detectors._pipeline import Length

    return Length(value, 0.0) if isinstance(value, int) else Length(0, value / MICROSECOND)


def beside_the_file(path: Path, info: ValidationInfo) -> Path:
    if url := re.match(r"\s*([A-Za-z][\w+.:-]+):/", path.as_posix()):  # A Path keeps one slash.
        raise ValueError(
            f"this must be a path, not a {url[1]}:// URL. Readings that lie elsewhere are named "
            "by source.postgres, source.parquet, source.delta or source.iceberg"
        )
    folder: Path = (info.context or {}).get("folder", Path.cwd())
    return (folder / path.expanduser()).resolve()


def listed(value: Any) -> Any:
    """One item where a list may stand."""
    return [value] if isinstance(value, str | int | float | Path) else value


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool):
        raise ValueError(f"expected a number, not {value}")
    return value


class Selector:
    """Which of many lists of globs match a series. A plain name takes one look-up in all.

    A pattern also matches itself, so ``Flow [m3/h]`` is a name. ``None`` matches every series.
    """

    def __init__(self, lists: Iterable[tuple[str, ...] | None]) -> None:
        self._named: dict[str, list[int]] = {}
        self._patterns: list[tuple[int, re.Pattern[str]]] = []
        for place, globs in enumerate(lists):
            wild = []
            for glob in ("*",) if globs is None else globs:
                self._named.setdefault(glob, []).append(place)
                if has_wildcard(_ESCAPED.sub("", glob)):
                    wild.append(fnmatch.translate(glob))
                elif "[" in glob:
                    self._named.setdefault(_ESCAPED.sub(r"\1", glob), []).append(place)
            if wild:
                self._patterns.append((place, re.compile("|".join(wild))))

    def __call__(self, series: str) -> list[int]:
        """The places of the lists that match, in order."""
        matched = [place for place, pattern in self._patterns if pattern.match(series)]
        return sorted({*self._named.get(series, ()), *matched})


@cache
def matcher(globs: tuple[str, ...] | None) -> Callable[[str], bool]:
    """A test for series names, by one list of a ``Selector``."""
    selector = Selector([globs])
    return lambda series: bool(selector(series))


def has_wildcard(glob: str) -> bool:
    return any(mark in glob for mark in "*?[")


Duration = Annotated[
    timedelta,
    PlainValidator(parse_duration, json_schema_input_type=str),
    PlainSerializer(format_duration),
]
Extent = Annotated[
    int | timedelta,
    PlainValidator(_parse_extent, json_schema_input_type=int | str),
    PlainSerializer(format_extent),
]
Location = Annotated[Path, AfterValidator(beside_the_file)]
Name = Annotated[str, Field(min_length=1)]
Names = Annotated[
    tuple[Name, ...],
    Field(min_length=1),
    BeforeValidator(listed, json_schema_input_type=list[str | int] | str),
]
Number = Annotated[float, Field(allow_inf_nan=False), BeforeValidator(_not_boolean)]
Amount = Annotated[float, Field(ge=0, allow_inf_nan=False), BeforeValidator(_not_boolean)]
Positive = Annotated[Amount, Field(gt=0)]
Fraction = Annotated[float, Field(gt=0, lt=1)]
Count = Annotated[int, Field(ge=1), BeforeValidator(_not_boolean)]
