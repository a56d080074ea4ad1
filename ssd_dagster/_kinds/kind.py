"""What a kind of finding says about itself."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import timedelta
from typing import TYPE_CHECKING, Any, NamedTuple
from zoneinfo import ZoneInfo

from pydantic import Field

from ssd_dagster._fields import Model, Names, Selector, matcher
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._kinds.tables import Table

if TYPE_CHECKING:
    from detectors._pipeline import JointTracker, Tracker


class Timing(NamedTuple):
    """What a tracker may know of its series' clock."""

    max_gap: timedelta
    zone: ZoneInfo


class Rule(Model):
    """One entry of a section. It validates its settings, and makes the tracker."""

    series: Names | None = Field(
        default=None, description="Globs that narrow the rule to some series"
    )

    def applies_to(self, series: str) -> bool:
        return matcher(self.series)(series)

    def settings(self) -> dict[str, Any]:
        """What its rows depend on. A new key defaults to None, which keeps stored rows current."""
        return self.model_dump(mode="json", exclude_none=True)

    @property
    def varies_by_series(self) -> bool:
        """Whether a threshold is given as a mapping from series to number."""
        return dict in map(type, vars(self).values())

    @property
    def is_fallback(self) -> bool:
        """Whether it gives way to the section's other rules. ``series_by_rule`` sees to that."""
        return False

    @property
    def members(self) -> tuple[str, ...]:
        """The series that one tracker follows together; none if each has its own."""
        return ()

    @property
    def bridges(self) -> timedelta:
        """The tracker starts afresh after a gap, unless the gap is at most this long."""
        return timedelta()

    def tracker(self, series: str, timing: Timing) -> "Tracker":
        raise NotImplementedError

    def joint_tracker(self, timings: Sequence[Timing]) -> "JointTracker":
        """For a rule that has ``members``, with a timing for each."""
        raise NotImplementedError


def members_of(rules: Mapping[str, Rule]) -> set[str]:
    """The series that the joint rules among these follow."""
    return {name for rule in rules.values() for name in rule.members}


def series_by_rule(rules: Mapping[str, Rule], series: Collection[str]) -> dict[str, list[str]]:
    """The series that each rule applies to, without trying every rule on every series."""
    names, every = list(rules), list(rules.values())
    if not any(r.series is not None or r.varies_by_series or r.is_fallback for r in every):
        return {name: list(series) for name in names}
    selector = Selector(rule.series for rule in every)
    # Only a rule that names its series one by one can apply to fewer than its globs match.
    strict = [bool(rule.members) or rule.varies_by_series for rule in every]
    found: dict[str, list[str]] = {name: [] for name in names}
    for each in series:
        places = [k for k in selector(each) if not strict[k] or every[k].applies_to(each)]
        for place in [k for k in places if not every[k].is_fallback] or places:
            found[names[place]].append(each)
    return found


Settings = dict[str, bool | int | float | str | timedelta | list[float]]


class Estimate(NamedTuple):
    """What ``ssd init`` writes in the section."""

    comment: tuple[str, ...]
    settings: Callable[[Scales], Settings]
    fallback: bool = False
    """Whether the commonest settings make a fallback rule, which also serves series to come."""


@dataclass(frozen=True)
class Kind:
    section: str
    """The key of its rules in ``ssd.yaml``, and the name of its task."""
    rule: Any
    """The type of those rules: a ``Rule``, or a union of them."""
    tables: tuple[Table, ...]
    """Each after those that its query uses."""
    estimate: Estimate | None = None
    algorithm: int = 1
    """Raise it when results or the state's layout change: that makes stored partitions stale."""
    factors: Mapping[str, float] = field(default_factory=dict)
    """From a tracker's units to stored ones. In these columns NaN is stored as null."""
    from_index: bool = False
    """Whether its rows come from the index, and not from a tracker of its own."""

    @property
    def stored(self) -> tuple[str, ...]:
        """The private tables that its task replaces by partition. The first has its rows."""
        return ("episodes",) if self.from_index else (self.section, "revisions")


def require_samples(key: str, extent: int | timedelta, least: int) -> None:
    if isinstance(extent, int) and extent < least:
        raise ValueError(f"{key} must be at least {least} samples")
