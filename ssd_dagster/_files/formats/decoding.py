"""Any text file as UTF-8 whose lines end in LF or CRLF, which is what Polars reads."""

import codecs
import gzip
import io
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from charset_normalizer import from_bytes

from ssd_dagster._errors import SsdError
from ssd_dagster._files.choices import Ambiguous, Choices, Habits
from ssd_dagster._files.formats import limits

_BLOCK = 1 << 22
_MARKS = {
    "utf-32": (codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE),
    "utf-16": (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE),
}
_PAGES = [f"cp{number}" for number in (*range(1250, 1258), 874, 932, 949, 950)] + ["gbk"]
_CELL = re.compile(rb'[^\r\n\t,;"]+')
# In other scripts, bytes above 127 come in runs; in Western text they stand among ASCII letters.
_NOT_WESTERN = re.compile(
    rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]|(?<![A-Za-z])[\xc0-\xff]{2}\b"
    rb"|[a-z]{2}[\xa3\xa5\xaf\xb3\xb9\xbf][a-z]"  # Polish letters, which would be symbols
)
_STRAY = "ssd-stray-bytes"


def _as_western(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252"), error.end


codecs.register_error(_STRAY, _as_western)


def as_utf8(path: Path, draft: Path, choices: Choices, habits: Habits) -> tuple[Path, str]:
    """The file itself if it will do, else a copy at ``draft``; and the encoding, in words."""
    with _open(path) as file:
        start, packed = file.read(4096), isinstance(file, gzip.GzipFile)
    if packed:
        with path.open("rb") as raw, gzip.GzipFile(fileobj=raw) as unpacked:
            while unpacked.read(_BLOCK):
                limits.check_unpacked(unpacked.tell(), raw.tell())
    encoding, errors = _marked(start), "strict"
    said = (encoding or "utf-8").upper()
    if encoding is None:
        if b"\0\0" in start.rstrip(b"\0") and b"\n" not in start[: start.index(b"\0")]:
            raise SsdError("it is not CSV, TSV, Parquet, JSON Lines or a workbook.")
        foreign, mixed, old_mac = _survey(path)
        if choices.encoding and (foreign or not mixed):
            encoding = said = choices.encoding
        elif foreign:
            encoding = _code_page(foreign, habits)
            said = f"{encoding} (as in {foreign[0].decode(encoding)!r}; if not, give --encoding)"
            if mixed and encoding == "cp1252":
                encoding, errors, said = "utf-8-sig", _STRAY, f"UTF-8 with some {said}"
        elif packed or old_mac or start.startswith(codecs.BOM_UTF8):
            encoding = "utf-8-sig"
        else:
            return path, said
    try:
        text = io.TextIOWrapper(_open(path), encoding, errors)
        with text, draft.open("w", encoding="utf-8", newline="") as copy:
            shutil.copyfileobj(text, copy, _BLOCK)
    except UnicodeError as error:
        raise SsdError(f"it is not all {encoding} text ({error}). Give its --encoding.") from None
    return draft, said


def _open(path: Path) -> gzip.GzipFile | io.BufferedReader:
    with path.open("rb") as file:
        packed = file.read(2) == b"\x1f\x8b"
    return gzip.GzipFile(path) if packed else path.open("rb")


def _marked(start: bytes) -> str | None:
    """The encoding that a byte-order mark, or the zero bytes of UTF-16, give away."""
    for encoding, marks in _MARKS.items():
        if start.startswith(marks):
            return encoding
    even, odd = start[::2].count(0), start[1::2].count(0)
    if max(even, odd) > len(start) / 4 and min(even, odd) < len(start) / 50:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def blocks(path: Path) -> Iterator[bytes]:
    with _open(path) as file:
        while block := file.read(_BLOCK):
            yield block + file.readline(_BLOCK)


def _survey(path: Path) -> tuple[list[bytes], bool, bool]:
    """Cells that are not UTF-8; whether others are, beyond ASCII; whether a lone CR ends lines."""
    mixed = old_mac = False
    for block in blocks(path):
        old_mac = old_mac or (b"\r" in block and block.count(b"\r") > block.count(b"\r\n"))
        if block.isascii():
            continue
        if not _is_utf8(block):
            cells = [cell for cell in dict.fromkeys(_CELL.findall(block)) if not cell.isascii()]
            foreign = [cell for cell in cells if not _is_utf8(cell)]
            return foreign[:1000], mixed or len(foreign) < len(cells), old_mac
        mixed = True
    return [], mixed, old_mac


def _is_utf8(text: bytes) -> bool:
    try:
        text.decode()
    except UnicodeDecodeError:
        return False
    return True


def _code_page(cells: list[bytes], habits: Habits) -> str:
    text = b" ".join(cells)
    usual = habits.encoding or "utf-8"
    if not usual.startswith("utf") and "\ufffd" not in text.decode(usual, "replace"):
        return usual
    if not _NOT_WESTERN.search(text):
        return "cp1252"
    matches = list(from_bytes(text, cp_isolation=_PAGES))
    clean = [match for match in matches if match.chaos == 0]
    if len(clean) > 1:
        clean = [match for match in clean if match.coherence > 0.5]
    if len(clean) == 1:
        return clean[0].encoding
    pages = [match.encoding for match in matches] or _PAGES
    readings = [f"{cells[0].decode(page, 'replace')[:30]!r} in {page}" for page in pages[:5]]
    raise Ambiguous(
        f"it is not UTF-8, and its code page is unclear: one cell reads {', '.join(readings)}. "
        "Give the right one with --encoding."
    )
