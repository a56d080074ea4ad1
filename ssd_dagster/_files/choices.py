"""What a user can say about files, and what earlier files have shown."""

from dataclasses import dataclass

from ssd_dagster._errors import SsdError


class Ambiguous(SsdError):
    """The file cannot settle a question, though another from the same source might."""


@dataclass(frozen=True)
class Choices:
    """The flags. Each overrules what a file suggests."""

    time: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    no_series: bool = False
    value: tuple[str, ...] = ()
    name: str | None = None
    timezone: str | None = None
    day_first: bool | None = None
    time_format: str | None = None
    repeated_hour: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] = ()


@dataclass
class Habits:
    """How earlier files were read. A habit only fills in where a file leaves doubt."""

    timezone: str = "UTC"
    day_first: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    time: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    no_series: bool = False
    value: tuple[str, ...] = ()
    sheet: tuple[str, ...] = ()
    measure: str | None = None
    """The value column of long files whose name is left out of series' names."""

    def adopt(self, choices: Choices) -> None:
        """Keep the flags for later files, except those that speak of one file alone."""
        for key, chosen in vars(choices).items():
            if key in vars(self) and chosen != getattr(Choices, key):
                setattr(self, key, chosen)
