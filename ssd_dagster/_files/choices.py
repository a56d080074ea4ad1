"""What a user can say about files, and what earlier files have shown."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from ssd_dagster._errors import SsdError


class Ambiguous(SsdError):
    """The file cannot settle a question, though another from the same source might."""


@dataclass
class _Remembered:
    """The flags that hold for later files too."""

    time: tuple[str, ...] = ()
    series: tuple[str, ...] = ()
    no_series: bool = False
    value: tuple[str, ...] = ()
    day_first: bool | None = None
    time_format: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    sheet: tuple[str, ...] = ()
    member: tuple[str, ...] = ()
    step: float | None = None  # In seconds.
    keep: tuple[str, ...] = ()
    quality: tuple[str, ...] = ()
    no_quality: bool = False
    bad: tuple[str, ...] = ()
    missing: tuple[str, ...] = ()


@dataclass
class Choices(_Remembered):
    """The flags. Each overrules what a file suggests."""

    name: str | None = None
    timezone: str | None = None
    repeated_hour: str | None = None
    year: int | None = None
    start: str | None = None


@dataclass
class Habits(_Remembered):
    """How earlier files were read. A habit only fills in where a file leaves doubt."""

    timezone: str = "UTC"
    measure: str | None = None
    """The value column of long files whose name is left out of series' names."""
    parts: dict[str, str] = field(default_factory=dict)
    """The columns of a time in several, each with the part that it is."""
    hour_digits: int = 0
    periods: int | None = None
    """How many of them make a day."""
    bookkeeping: dict[str, str] = field(default_factory=dict)
    """Columns that were left out, and what they are."""
    opc: bool = False
    """Whether numbers for quality have been seen to be those of OPC."""
    units: dict[str, str] = field(default_factory=dict)
    """For each series whose cells have a unit, the one that it is stored in."""
    stated_zones: bool = True
    """Whether a zone that a file states is taken. Not if earlier files were read against theirs."""
    offsets: list[int] = field(default_factory=list)
    """Those from UTC that times have had, in seconds."""
    edition: int = 2
    """Of the rules by which the table was begun. Later rules must not rename its series."""

    def __post_init__(self) -> None:
        self._stored: set[str] = set()

    def note_stored(self, names: Iterable[str]) -> None:
        for name in names:
            pieces = name.casefold().split("/")
            self._stored.update("/".join(pieces[first:]) for first in range(len(pieces)))

    def stores(self, column: str) -> bool:
        """Whether the table has a series from such a column, which must then go on."""
        return column.casefold() in self._stored

    def adopt(self, choices: Choices) -> None:
        """Keep the flags for later files, except those that speak of one file alone."""
        for key, chosen in vars(choices).items():
            if key in vars(self) and chosen != getattr(Choices, key):
                setattr(self, key, chosen)
        if choices.quality or choices.bad:
            self.no_quality = False
