"""All that detecting depends on besides the readings. It names no database and no source."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from datetime import timedelta
from zoneinfo import ZoneInfo

import numpy as np

from detectors._pipeline import Floats
from ssd_dagster._config import Config, rules_of
from ssd_dagster._config.model import Limits
from ssd_dagster._config.signals import Signal, max_gaps
from ssd_dagster._engine.planning.bounds import Coverage
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds import KINDS, Rule, Timing, members_of


@dataclass(frozen=True)
class Analysis:
    rules: Mapping[str, Mapping[str, Rule]]
    """By section, then by name."""
    max_gap: timedelta
    """Of the series whose signals give none."""
    zone: ZoneInfo
    signals: Mapping[str, Signal]
    coverage: list[Coverage]
    """What the index holds."""
    duplicates: str
    limits: Limits

    @classmethod
    def of(cls, config: Config, coverage: Sequence[Coverage] = ()) -> "Analysis":
        return cls(
            {section: rules_of(config, section) for section in KINDS},
            config.source.max_gap,
            ZoneInfo(config.partitions.timezone),
            config.signals,
            list(coverage),
            config.source.duplicates,
            config.limits,
        )

    def rules_of(self, task: str) -> Mapping[str, Rule]:
        return self.rules.get(task, {})

    def joint_members(self, tasks: Collection[str]) -> tuple[str, ...]:
        """The series that the joint rules of these tasks follow, by name."""
        return tuple(sorted({name for task in tasks for name in members_of(self.rules_of(task))}))

    def timings(self, series: Sequence[str]) -> list[Timing]:
        return [Timing(gap, self.zone) for gap in max_gaps(self.signals, self.max_gap, series)]

    def max_gaps(self, series: Sequence[str]) -> Floats:
        """In microseconds."""
        gaps = max_gaps(self.signals, self.max_gap, series)
        as_numbers = {gap: gap / MICROSECOND for gap in set(gaps)}
        return np.array([as_numbers[gap] for gap in gaps], float)
