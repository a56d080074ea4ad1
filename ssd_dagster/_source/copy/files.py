"""Sources that are a list of files. Each file is a piece, and the list is applied as one."""

import hashlib
from abc import abstractmethod
from collections.abc import Callable, Collection, Generator, Mapping
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, date, datetime
from pathlib import Path
from typing import NamedTuple

from ssd_dagster._config.calendar import DAY, Calendar, to_instant
from ssd_dagster._config.source import columns_of
from ssd_dagster._connection import log
from ssd_dagster._errors import SsdError
from ssd_dagster._source.copy.copied import Copied, Sample, Visit
from ssd_dagster._source.copy.tables import Change, Fetched
from ssd_dagster._source.layout import no_such_column

_NEVER = 2**62
_ATTEMPTS = 3
_SAMPLE_FILES, _SAMPLE_BYTES = 8, 64_000_000


class Moved(Exception):
    """A file was replaced or removed after it was listed."""


class Unavailable(Exception):
    """A file cannot be read for now. It is ``needed`` if it may hold rows of the partitions."""

    def __init__(self, problem: str, advice: str, needed: bool) -> None:
        super().__init__(problem)
        self.advice, self.needed = advice, needed


class Wanted(NamedTuple):
    """What is needed of the files."""

    columns: Mapping[str, str] | None = None
    """As ``columns_of``; or all of them."""
    start: int = -_NEVER
    stop: int = _NEVER
    """A file is not needed if it has no time between these, read as UTC."""

    def excludes(self, first: object, last: object) -> bool:
        """Whether a file with these extremes of time is not needed. They may be unknown."""
        if not isinstance(first, date) or not isinstance(last, date):
            return False
        low, high = (
            to_instant(at if at.tzinfo else at.replace(tzinfo=UTC))
            for at in (datetime.fromisoformat(each.isoformat()) for each in (first, last))
        )
        return high < self.start or low > self.stop

    def among(self, names: Collection[str]) -> list[str]:
        """The wanted columns, as the table spells them."""
        if self.columns is None:
            return list(names)
        spelled = {name.lower(): name for name in names}
        for name, key in self.columns.items():
            if name.lower() not in spelled:
                raise no_such_column(key, name, names)
        return [spelled[name.lower()] for name in self.columns]


class File(NamedTuple):
    name: str
    version: object
    """Its ``repr`` changes whenever the wanted rows do."""
    size: int
    fetch: Callable[[Path], str | None]
    """Writes it to a path, unless it is there. Gives its relation, or None if it is not needed."""


class Files(Copied):
    """Any file may hold rows of any time, so a refresh covers all the partitions."""

    at_once = 1
    """How many files are fetched at a time."""

    @abstractmethod
    def files(self, wanted: Wanted, beat: Callable[[], None]) -> list[File]:
        """Those that make up the source now."""

    def changes(
        self, visit: Visit, held: Mapping[int, str], start: int, stop: int
    ) -> Generator[Change, None, None]:
        for attempts_left in reversed(range(_ATTEMPTS)):
            try:
                change = self._change(visit, held)
                break
            except Moved:
                if not attempts_left:
                    raise
        yield change

    def sample(self, visit: Visit, time: str | None) -> Sample:
        files = sorted(self.files(Wanted(), visit.beat), key=lambda file: _digest(file.name))
        relations: list[str] = []
        size, missed = 0, []
        for place, file in enumerate(files):
            if len(relations) == _SAMPLE_FILES or size >= _SAMPLE_BYTES:
                break
            visit.beat()
            try:
                relations.append(str(file.fetch(visit.folder / f"{place}.parquet")))
                size += file.size
            except Unavailable as error:
                missed.append(error)
        if missed and not relations:
            raise self._nothing_available(missed[0])
        return Sample(relations)

    def _nothing_available(self, error: Unavailable) -> SsdError:
        return SsdError(f"No file of {self.label} can be read: {error}. {error.advice}")

    def _wanted(self) -> Wanted:
        if self.every_column:  # The query may make its times from any column.
            return Wanted()
        calendar = Calendar(self.config.partitions, now=-_NEVER)
        stop = calendar.midnight(calendar.day_after) + DAY if calendar.day_after else _NEVER
        return Wanted(columns_of(self.config.source), calendar.edges[0] - DAY, stop)

    def _change(self, visit: Visit, held: Mapping[int, str]) -> Change:
        wanted = self._wanted()
        listed = {int(_digest(each.name)[:15], 16): each for each in self.files(wanted, visit.beat)}

        def token(file: File, needed: bool) -> str:
            """A file that was passed over is looked at again when the partitions change."""
            return _digest(file.version, None if needed else wanted[1:])

        def fetch(file: File) -> str | None:
            visit.beat()
            try:
                return file.fetch(visit.folder / f"{_digest(file.name, file.version)}.parquet")
            except Unavailable as error:
                if error.needed:
                    missed[file.name] = error
                return None

        missed: dict[str, Unavailable] = {}
        due = {
            piece: file
            for piece, file in listed.items()
            if held.get(piece) not in (token(file, True), token(file, False))
        }
        if self.at_once == 1:
            relations = dict(zip(due, map(fetch, due.values()), strict=True))
        else:
            with ThreadPoolExecutor(self.at_once) as pool:
                relations = dict(zip(due, pool.map(fetch, due.values()), strict=True))
        if missed:
            first = missed[min(missed)]
            if len(missed) == len(listed):
                raise self._nothing_available(first)
            log.warning(
                f"Passed over {len(missed):,} of the files, so any readings that they have in the "
                f"partitions are missing from the results: {first}. {first.advice}"
            )
            # What is held of them stays, and the next refresh tries them again.
            relations = {p: each for p, each in relations.items() if due[p].name not in missed}
        return Change(
            {piece: token(due[piece], bool(each)) for piece, each in relations.items()},
            held.keys() - listed.keys(),
            [Fetched(each, str(piece)) for piece, each in relations.items() if each],
        )


def _digest(*basis: object) -> str:
    return hashlib.sha256(repr(basis).encode()).hexdigest()[:32]
