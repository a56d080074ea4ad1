"""Opening a workbook on trial, in a process that may die of it.

The reader takes memory for every cell between a sheet's corners, and for each use of a shared
text. When there is none left, it ends its process without an exception.
"""

import subprocess
import sys
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from ssd_dagster._errors import SsdError
from ssd_dagster._files.formats import limits

_SCRIPT = """
import contextlib, pathlib, sys, fastexcel
path, memory, seconds, *wanted = sys.argv[1:]
with contextlib.suppress(ImportError, OSError, ValueError):
    import resource
    resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
    resource.setrlimit(resource.RLIMIT_CPU, (int(seconds), int(seconds)))
    resource.setrlimit(resource.RLIMIT_DATA, (int(memory), int(memory)))
with contextlib.suppress(fastexcel.FastExcelError):  # The real reading will say what is wrong.
    book = fastexcel.read_excel(pathlib.Path(path).read_bytes())
    for name in [n for n in book.sheet_names if n.casefold() in wanted] or book.sheet_names:
        book.load_sheet(name, n_rows=0)
"""


def check_workbook(path: Path, sheets: Sequence[str]) -> None:
    """Refuse a workbook that costs too much to open: these ``sheets``, or else all of them."""
    size = path.stat().st_size
    with suppress(zipfile.BadZipFile), zipfile.ZipFile(path) as archive:
        limits.check_unpacked(sum(member.file_size for member in archive.infolist()), size)
    memory, seconds = 10**9 + 200 * size, 10 + size // 200_000
    arguments = [str(path), str(memory), str(seconds), *(name.casefold() for name in sheets)]
    trial = subprocess.run([sys.executable, "-P", "-c", _SCRIPT, *arguments], capture_output=True)
    if trial.returncode not in (0, 1) or b"MemoryError" in trial.stderr:
        raise SsdError(
            f"opening it takes more than the limit of {memory / 1e9:.1f} GB or {seconds} s. Delete "
            "stray cells far from the table, choose a --sheet, or save the table as CSV."
        )
