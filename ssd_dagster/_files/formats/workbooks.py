"""The sheets of a workbook as tables.

A workbook is first opened on trial, in a process that may die of it. The reader takes memory for
every cell between a sheet's corners, and for each use of a shared text. When there is none left,
it ends its process without an exception.
"""

import subprocess
import sys
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial
from pathlib import Path

import fastexcel
import polars as pl

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import words
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns.roles import Untimed, find_time
from ssd_dagster._files.formats import limits
from ssd_dagster._files.formats.header import find_header, safe_names
from ssd_dagster._files.formats.turning import turned
from ssd_dagster._files.table import Table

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


def read_workbook(path: Path, choices: Choices, habits: Habits) -> list[Table]:
    """Every visible sheet that holds readings, or those asked for."""
    _try_opening(path, habits.sheet)
    book = fastexcel.read_excel(path.read_bytes())
    sheets = {name.casefold(): name for name in book.sheet_names}
    wanted = [sheets[name.casefold()] for name in habits.sheet if name.casefold() in sheets]
    if len(wanted) < len(choices.sheet):
        raise SsdError(f"--sheet must be one of its sheets: {listing(book.sheet_names)}.")
    tables, untimed, problems = [], [], []
    for name in wanted or book.sheet_names:
        try:
            if wanted or book.load_sheet(name, n_rows=0).visible == "visible":
                tables.append(table := turned(_sheet(book, name, habits), choices, habits))
                find_time(table.head, choices, habits)
        except Untimed:
            if not wanted:
                untimed.append(tables.pop())
        except SsdError as problem:
            tables = [table for table in tables if table.sheet != name]
            problems.append(f"in the sheet {name!r}, {problem}")
    tables = tables or untimed
    if problems and (wanted or not tables):
        raise SsdError(problems[0])
    if len(tables) != 1 and not wanted:
        names = [str(table.sheet) for table in tables] or book.sheet_names
        raise SsdError(
            f"any of the sheets {listing(names)} may hold the readings. "
            "Give --sheet once for each that does."
        )
    if rest := [name for name in book.sheet_names if all(name != t.sheet for t in tables)]:
        tables[0].kind += f" and not {listing(rest, 5)} (--sheet chooses)"
    return tables


def _sheet(book: fastexcel.ExcelReader, name: str, habits: Habits) -> Table:
    load = partial(book.load_sheet, name, header_row=None)
    texts = load(dtypes="string").to_polars()
    top = [[cell or "" for cell in row] for row in texts.head(limits.TOP).rows()]
    header = find_header(top, habits)
    names = safe_names(header.names + [""] * (texts.width - len(header.names)))
    # As text, fastexcel rounds numbers; and only true numbers can be read as booleans.
    columns = []
    numbers, truths = load(dtypes="float").to_polars(), load(dtypes="boolean").to_polars()
    for text, number, truth in zip(texts, numbers, truths, strict=True):
        exact = words.as_text(number).str.replace(r"^-?\d+\.\d+$", "${0}e0")
        columns.append(exact.zip_with(truth.is_not_null(), text).slice(header.above))
    cells = pl.DataFrame(dict(zip(names, columns, strict=True)))
    return replace(header.table(cells.lazy(), f"sheet {name!r}", top), sheet=name)


def _try_opening(path: Path, sheets: Sequence[str]) -> None:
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
