"""The files in a zip archive."""

import re
import shutil
import zipfile
from collections.abc import Iterator, Sequence
from fnmatch import fnmatchcase
from pathlib import Path, PurePosixPath

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.formats import limits

_OF_WORKBOOKS = {"[Content_Types].xml", "xl/workbook.xml", "META-INF/manifest.xml"}
_HIDDEN = re.compile(r"(^|/)(__MACOSX/|\.[^./]|Thumbs\.db)|/$")
_PROSE = re.compile(
    r"(?i)(^|/)(read_?me|licen[cs]e|copying)[^/]*$|\.(md|html?|pdf|docx?|names|xml|png|jpe?g)$"
)
_PACKED = (b"PK\x03\x04", b"\x1f\x8b")


def is_archive(path: Path) -> bool:
    """A workbook is a zip file too."""
    with path.open("rb") as file:
        if file.read(4) not in (b"PK\x03\x04", b"PK\x05\x06"):
            return False
    with zipfile.ZipFile(path) as archive:
        return _OF_WORKBOOKS.isdisjoint(archive.namelist())


def unpack(
    path: Path, copy: Path, choices: Choices, habits: Habits
) -> Iterator[tuple[str, list[str]]]:
    """Write each chosen member to ``copy`` in turn. Gives its name, and those left out."""
    with zipfile.ZipFile(path) as archive:
        members = {m.filename: m for m in archive.infolist() if not _HIDDEN.search(m.filename)}
        if len(members) > (most := limits.MAX_MEMBERS):
            raise SsdError(f"it holds more than the limit of {most:,} files. Unpack it first.")
        names = chosen(sorted(members), choices, habits)
        unchosen = not names
        names = names or [name for name in sorted(members) if not _PROSE.search(name)]
        if not names:
            raise SsdError(f"it holds no file of readings (its files: {listing(members)}).")
        for name in names:
            if members[name].flag_bits & 1:
                raise SsdError(f"{name!r} in it is encrypted. Unpack it first.")
            # The other methods are unpacked without a bound on memory, if at all.
            if members[name].compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
                raise SsdError(f"{name!r} in it is not packed with deflate. Unpack it first.")
        if unchosen and not _are_alike(archive, names):
            largest = max(names, key=lambda name: members[name].file_size)
            raise SsdError(
                f"it holds files of several kinds: {listing(names)}. Choose with --member, as in "
                f"--member {largest!r}. Repeat it for several, or give a pattern like '*.csv'."
            )
        # zipfile gives no more of a member than its stated size.
        limits.check_unpacked(sum(members[name].file_size for name in names), path.stat().st_size)
        rest = sorted(members.keys() - names)
        for name in names:
            with archive.open(name) as member, copy.open("wb") as file:
                file.write(start := member.read(4))
                shutil.copyfileobj(member, file)
            if start.startswith(_PACKED) and (not zipfile.is_zipfile(copy) or is_archive(copy)):
                raise SsdError(f"{name!r} in it is packed again. Unpack it first.")
            yield name, rest


def chosen(names: Sequence[str], choices: Choices, habits: Habits) -> list[str]:
    """The names that --member gives, now or earlier. A later export may have other dates."""

    def matching(pattern: str) -> list[str]:
        if pattern in names:
            return [pattern]
        forms = (pattern.casefold(), f"*/{pattern.casefold()}")
        return [name for name in names if any(fnmatchcase(name.casefold(), f) for f in forms)]

    for pattern in choices.member:
        if not matching(pattern):
            raise SsdError(f"it has no {pattern!r}. Give --member one of {listing(names)}.")
    found = {name for pattern in habits.member for name in matching(pattern)}
    shapes = set() if found else set(map(_shape, habits.member))
    return [name for name in names if name in found or _shape(name) in shapes]


def _shape(name: str) -> str:
    return re.sub(r"\d+", "0", PurePosixPath(name).name)


def _are_alike(archive: zipfile.ZipFile, names: Sequence[str]) -> bool:
    """Whether they differ only in the digits of their names, or all begin with the same line."""
    first_lines = (archive.open(name).readline(1000).strip() for name in names)
    return len(set(map(_shape, names))) == 1 or len(set(first_lines)) == 1
