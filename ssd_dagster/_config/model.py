"""The sections of ``ssd.yaml``."""

import re
from collections.abc import Mapping
from datetime import date, timedelta
from typing import TYPE_CHECKING, Any, Literal, Self, cast
from zoneinfo import ZoneInfo, available_timezones

from pydantic import (
    Field,
    SecretStr,
    create_model,
    field_validator,
    model_validator,
)

from ssd_dagster._config.alerts import AlertRule, label
from ssd_dagster._config.op import KeyPrefix, Op
from ssd_dagster._config.signals import Signal, check_signals
from ssd_dagster._config.source import Source
from ssd_dagster._errors import suggest
from ssd_dagster._fields import (
    Amount,
    Count,
    Duration,
    Extent,
    Location,
    Model,
    Name,
    format_extent,
)
from ssd_dagster._kinds import KINDS, Rule


class Partitions(Model):
    start: date = Field(description="The first day; earlier readings are not read")
    end: date | None = Field(default=None, description="The last day, included")
    timezone: str = "UTC"
    grain: Literal["hourly", "daily", "weekly", "monthly"] = "daily"
    in_progress: bool = Field(
        default=True, description="Whether the partition that has not ended yet is one too"
    )

    @field_validator("timezone")
    @classmethod
    def _check_zone(cls, name: str) -> str:
        try:
            if name != "localtime":
                return ZoneInfo(name).key
        except (KeyError, ValueError, OSError):
            pass
        hint = suggest(name, available_timezones() - {"localtime"})
        raise ValueError(f"unknown time zone {name!r}; use an IANA name like Europe/Oslo{hint}")

    @model_validator(mode="after")
    def _check_days(self) -> Self:
        if self.end and self.end < self.start:
            raise ValueError(f"end {self.end} is before start {self.start}")
        if not 1700 <= self.start.year <= (self.end or self.start).year <= 2200:
            # Detectors hold times as float microseconds, exact for 285 years around 1970.
            raise ValueError("partitions must lie in the years 1700 to 2200")
        return self


class Index(Model):
    """Which special pairs are stored. What is left out is taken from the event rules."""

    max_span: Extent | None = None
    min_change: Amount | None = None


class Automation(Model):
    enabled: bool = Field(
        default=False, description="Whether the schedule and sensor start switched on"
    )
    cron: str = Field(
        default="30 0 * * *", description="The nightly schedule, in the partitions' zone"
    )
    intraday: str | None = Field(
        default=None, description="A second schedule, for the partition in progress"
    )
    horizon: Duration = Field(
        default=timedelta(days=7), description="How far back the sensor looks"
    )
    interval: Duration = Field(
        default=timedelta(minutes=15), description="How often the sensor looks"
    )


class Compute(Model):
    threads: Count | None = Field(
        default=None, description="Detector threads; by default one per core"
    )
    scheduler: Name | None = Field(default=None, description="A Dask scheduler, as tcp://host:port")
    connect_timeout: Duration = timedelta(seconds=10)
    state_folder: Location | None = Field(
        default=None, description="Where a cluster's workers store state; by default the database's"
    )
    batch_rows: Count = Field(default=3_000_000, description="Source rows held in memory at a time")


class Limits(Model):
    lock_wait: Duration = timedelta(minutes=2)
    source_wait: Duration = Field(
        default=timedelta(minutes=2), description="For a silent source that lies elsewhere"
    )
    send_time: Duration = Field(default=timedelta(minutes=1), description="For one message")
    series_samples: Count = Field(default=20_000_000, description="Of one series in one partition")
    look_back: Count = Field(
        default=2_000_000, description="Samples that a rule carries over a partition"
    )
    pairs_per_sample: Count = Field(default=16, description="Past it, events are found by scanning")
    result_rows: Count = Field(default=50_000_000, description="Written in one transaction")
    query_rows: Count = Field(default=10_000_000, description="Printed by `ssd sql`")


if TYPE_CHECKING:

    class _Sections(Model):
        def __getattr__(self, section: str) -> dict[str, Any]: ...

else:
    _Sections = create_model(
        "_Sections",
        __base__=Model,
        **{section: (dict[Name, kind.rule], {}) for section, kind in KINDS.items()},
    )


class Config(_Sections):
    """A pipeline: its source, its partitions, and a section of rules for each kind of finding."""

    name: str = Field(
        default="ssd", description="The schema of the results; tells two pipelines apart"
    )
    database: Location = Field(description="The DuckDB file that results go to")
    publish: Location | None = Field(default=None, description="A copy of the results, for readers")
    source: Source
    partitions: Partitions
    signals: dict[Name, Signal] = Field(
        default={}, description="What series are: counters, angles, logged on change, and so on"
    )
    index: Index | None = None
    alerts: dict[Name, AlertRule] = {}
    key_prefix: KeyPrefix = Field(default=(), description="Goes before the key of every asset")
    op: Op = Op()
    automation: Automation = Automation()
    compute: Compute = Compute()
    limits: Limits = Limits()

    @property
    def store(self) -> str:
        """The private schema behind the views in schema ``name``."""
        return f"{self.name}_store"

    @field_validator("signals", *KINDS, "alerts", mode="before")
    @classmethod
    def _allow_empty(cls, rules: Any) -> Any:
        if isinstance(rules, dict):
            return {name: {} if rule is None else rule for name, rule in rules.items()}
        return {} if rules is None else rules

    @field_validator("name")
    @classmethod
    def _check_name(cls, name: str) -> str:
        if not re.fullmatch("[a-z][a-z0-9_]*", name) or name.endswith("_store"):
            raise ValueError("use lower-case letters, digits and _, and do not end in _store")
        if name in ("main", "temp", "system", "memory", "information_schema", "pg_catalog"):
            raise ValueError(f"{name!r} has a meaning in DuckDB; choose another")
        return name

    @model_validator(mode="after")
    def _check_files(self) -> Self:
        for path in filter(None, (self.database, self.publish)):
            if path.name.lstrip(".").split(".")[0].lower() in (self.name, self.store):
                raise ValueError(
                    f"DuckDB cannot tell the file {path.name} from the schema {self.name}; "
                    f"give the file another name, such as results_of_{self.name}.duckdb"
                )
        if self.publish and self.publish in (self.database, self.source.database):
            raise ValueError("`publish` is replaced by every run, so it must be a file of its own")
        return self

    @model_validator(mode="after")
    def _check_intraday(self) -> Self:
        if self.automation.intraday is not None and not self.partitions.in_progress:
            raise ValueError(
                "automation.intraday runs the partition in progress, which "
                "`partitions.in_progress: false` leaves out; remove one of them"
            )
        return self

    @model_validator(mode="after")
    def _check_signals(self) -> Self:
        check_signals(self.signals, self.source.max_gap, self.source.values or ())
        return self

    @model_validator(mode="after")
    def _check_index(self) -> Self:
        if self.index is None:
            return self
        span, least = self.index.max_span, self.index.min_change
        if span is None and not self.events:
            raise ValueError("`index` needs max_span when there is no event rule")
        for name, rule in self.events.items():
            within = rule.within
            if span is not None and (type(span) is not type(within) or within > cast(Any, span)):
                raise ValueError(
                    f"events.{name}.within ({format_extent(within)}) is not inside index.max_span "
                    f"({format_extent(span)}); widen max_span, in the same kind of unit, "
                    "or leave it out"
                )
            if least is not None and rule.change < least:
                raise ValueError(
                    f"events.{name}.change ({rule.change:g}) is below index.min_change "
                    f"({least:g}); lower min_change or leave it out"
                )
        return self


def rules_of(config: Config, section: str) -> Mapping[str, Rule]:
    """A kind's rules by name. Any other task has none."""
    rules: Mapping[str, Rule] = getattr(config, section) if section in KINDS else {}
    return rules


def destinations_of(config: Config) -> dict[str, SecretStr]:
    """Those of all alert rules, by label."""
    return {label(url): url for rule in config.alerts.values() for url in rule.to}
