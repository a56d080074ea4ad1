"""The ``signals`` section: what a series is, for every detector and view."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from datetime import timedelta
from typing import Annotated, Any, NamedTuple, Self

from pydantic import BeforeValidator, Field, model_validator

from ssd_dagster._errors import SsdError, suggest
from ssd_dagster._fields import (
    Amount,
    Duration,
    Model,
    Name,
    Names,
    Number,
    Positive,
    Selector,
    format_duration,
    has_wildcard,
    listed,
    matcher,
)

Numbers = Annotated[
    tuple[Number, ...], BeforeValidator(listed, json_schema_input_type=list[float] | float)
]

_BELONGS_TO = {"rollover": "counter", "per": "counter", "angle_min": "angle", "every": "hold"}
_SINGLE = ("counter", "angle", "hold", "max_gap", *_BELONGS_TO)
"""Keys that a series has one value of. The others add up: a reading must pass them all."""
_MOST_HELD = 1_000_000
USUAL_SPACING = timedelta(minutes=1)
"""Of held values, unless `every` is given or the series' `max_gap` is shorter."""


class Steadiness(Model):
    max_range: Amount
    min_length: Duration


class Gate(Model):
    """A condition on another series."""

    series: Name
    above: Number | None = None
    below: Number | None = None
    steady: Steadiness | None = None
    settle: Duration | None = Field(default=None, description="How long it must have held")

    @model_validator(mode="after")
    def _check_condition(self) -> Self:
        if self.above is None and self.below is None and self.steady is None:
            raise ValueError("give `above`, `below` or `steady`")
        if self.above is not None and self.below is not None and self.above >= self.below:
            raise ValueError(f"no value is both above {self.above:g} and below {self.below:g}")
        return self


class Signal(Model):
    series: Names | None = Field(default=None, description="Globs; by default every series")
    counter: bool | None = Field(default=None, description="Its rate is analysed")
    rollover: Positive | None = Field(default=None, description="The counter's modulus")
    per: Duration | None = Field(default=None, description="The rate's unit of time; 1s if absent")
    angle: Positive | None = Field(default=None, description="The full turn, such as 360")
    angle_min: Number | None = Field(
        default=None, description="The lowest angle that is reported; 0 if absent"
    )
    hold: Duration | None = Field(default=None, description="How long the last value holds")
    every: Duration | None = Field(default=None, description="The spacing of held values")
    valid_min: Number | None = None
    valid_max: Number | None = None
    invalid: Numbers | None = Field(default=None, description="Values that mark a bad reading")
    only_while: Gate | None = None
    max_gap: Duration | None = Field(default=None, description="In place of source.max_gap")

    @model_validator(mode="after")
    def _check_keys(self) -> Self:
        for key, owner in _BELONGS_TO.items():
            if getattr(self, key) is not None and not getattr(self, owner):
                raise ValueError(f"`{key}` goes with `{owner}`, in the same entry")
        if self.counter and self.angle:
            raise ValueError("a series cannot be both a counter and an angle")
        low, high = self.valid_min, self.valid_max
        if low is not None and high is not None and low > high:
            raise ValueError("valid_min is above valid_max, so no reading is valid")
        return self

    def settings(self) -> dict[str, Any]:
        return self.model_dump(mode="json", exclude_none=True)

    @property
    def is_only_a_gap(self) -> bool:
        return self.settings().keys() - {"series"} == {"max_gap"}


def changes_rows(signals: Mapping[str, Signal]) -> bool:
    """Whether the source must be read through the signals. A gap alone changes no reading."""
    return not all(each.is_only_a_gap for each in signals.values())


def resolver(signals: Mapping[str, Signal]) -> Callable[[str], Signal]:
    """Gives all the entries that apply to a series as one, or refuses a contradiction."""
    names, selector = list(signals), Selector(each.series for each in signals.values())
    known: dict[tuple[int, ...], Signal] = {}

    def signal_of(series: str) -> Signal:
        if (places := tuple(selector(series))) not in known:
            known[places] = _combined({names[k]: signals[names[k]] for k in places}, series)
        return known[places]

    return signal_of


def max_gaps(
    signals: Mapping[str, Signal], default: timedelta, series: Iterable[str]
) -> list[timedelta]:
    """The longest silence inside a stretch, for each of some series."""
    if not any(each.max_gap for each in signals.values()):
        return [default for _ in series]
    signal_of = resolver(signals)
    return [signal_of(name).max_gap or default for name in series]


def longest_gap(
    signals: Mapping[str, Signal], default: timedelta, globs: Collection[str] = ("*",)
) -> timedelta:
    """No series that one of the globs matches has a longer ``max_gap`` than this."""
    if any(map(has_wildcard, globs)):
        return max([default, *(each.max_gap for each in signals.values() if each.max_gap)])
    return max(max_gaps(signals, default, globs), default=timedelta())


class Angle(NamedTuple):
    turn: float
    lowest: float


def angles_among(signals: Mapping[str, Signal], series: Iterable[str]) -> dict[str, Angle]:
    if not any(each.angle for each in signals.values()):
        return {}
    signal_of = resolver(signals)
    own = ((name, signal_of(name)) for name in series)
    return {name: Angle(each.angle, each.angle_min or 0.0) for name, each in own if each.angle}


def _combined(own: Mapping[str, Signal], series: str) -> Signal:
    """Of several gates or lists of invalid values, the result has just one."""
    merged: dict[str, Any] = {}
    owners: dict[str, str] = {}

    def contradiction(first: str, second: str) -> SsdError:
        return SsdError(
            f"signals.{first} and signals.{second} contradict each other on the series "
            f"{series!r}. Narrow the `series` of one of them."
        )

    for name, entry in own.items():
        for key, value in entry:
            if value is None or key == "series":
                continue
            if key in _SINGLE and merged.get(key, value) != value:
                raise contradiction(f"{owners[key]}.{key}", f"{name}.{key}")
            if key in merged and key in ("valid_min", "valid_max"):
                value = (max if key == "valid_min" else min)(value, merged[key])
            if merged.get(key) != value:
                merged[key], owners[key] = value, name
    if merged.get("counter") and merged.get("angle"):
        raise contradiction(f"{owners['counter']}.counter", f"{owners['angle']}.angle")
    if "valid_max" in merged and merged.get("valid_min", -float("inf")) > merged["valid_max"]:
        raise contradiction(f"{owners['valid_min']}.valid_min", f"{owners['valid_max']}.valid_max")
    if "every" in merged and merged["every"] > merged.get("max_gap", timedelta.max):
        raise contradiction(f"{owners['every']}.every", f"{owners['max_gap']}.max_gap")
    return Signal.model_construct(**merged)


def check_signals(
    signals: Mapping[str, Signal], max_gap: timedelta, columns: Collection[str]
) -> None:
    """What can be checked before a run, which sees the series. ``columns`` are a wide table's."""
    names = set(columns)
    for name, gap_owner, gap in _gaps_of_holds(signals, max_gap, columns):
        _check_hold(name, signals[name], gap_owner, gap)
    for name, entry in signals.items():
        if columns and entry.only_while and (gate := entry.only_while.series) not in columns:
            raise ValueError(
                f"signals.{name}.only_while.series is {gate!r}{suggest(gate, columns)}, "
                "which source.values does not list; correct it, or add it there"
            )
        names.update(glob for glob in entry.series or () if not has_wildcard(glob))
    signal_of = resolver(signals)
    try:
        for series in sorted(names):
            signal_of(series)
    except SsdError as error:
        raise ValueError(str(error).rstrip(".")) from None


def _gaps_of_holds(
    signals: Mapping[str, Signal], default: timedelta, columns: Collection[str]
) -> Iterator[tuple[str, str, timedelta]]:
    """Each entry that holds, with each ``max_gap`` that its series have and where that is set.

    A long table's series are not known yet, so each glob stands in for those that it matches.
    """
    gaps = [(key, each.series, each.max_gap) for key, each in signals.items() if each.max_gap]
    gaps_of = Selector(globs for _, globs, _ in gaps)
    with_gap = [glob for _, globs, _ in gaps for glob in globs or ()]
    for name, entry in signals.items():
        if not entry.hold:
            continue
        globs = entry.series or ("*",)
        for series in filter(matcher(globs), columns or (*globs, *with_gap)):
            if not (places := gaps_of(series)):
                yield name, "source", default
            yield from ((name, f"signals.{gaps[k][0]}", gaps[k][2]) for k in places)


def _check_hold(name: str, entry: Signal, gap_owner: str, max_gap: timedelta) -> None:
    if entry.every and entry.every > max_gap:
        raise ValueError(
            f"signals.{name}.every is longer than {gap_owner}.max_gap "
            f"({format_duration(max_gap)}), so each held value would stand alone; shorten it"
        )
    if entry.hold and entry.hold / (entry.every or min(max_gap, USUAL_SPACING)) > _MOST_HELD:
        raise ValueError(
            f"signals.{name} would repeat a value over {_MOST_HELD:,} times; "
            "shorten `hold`, or lengthen `every`"
        )
