"""Opening a file as tables of cells. The content decides the format, not the file's name."""

import json
import re
from collections.abc import Iterable, Iterator
from itertools import chain, islice
from pathlib import Path
from typing import Any

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from ssd_dagster._errors import SsdError
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.formats import documents, limits
from ssd_dagster._files.formats.decoding import as_utf8
from ssd_dagster._files.formats.delimited import read_delimited
from ssd_dagster._files.formats.header import safe_names
from ssd_dagster._files.formats.turning import turned
from ssd_dagster._files.formats.workbooks import read_workbook
from ssd_dagster._files.table import Table

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(r"(\s*(```|//).*\n)*\s*((\[\s*)*\{\s*\"|\[\s*\[)")
_SHORT_TOP = 200_000
_FOREIGN = {
    "InfluxDB line protocol": rb"(#.*\n)*[^\s=]+(,\S+=.+)? \S+=\S+ \d{10,19}\s",
    "a log of name=value pairs": rb"[^\n=]*(\w=[^\n=]+){2,9}\n[^\n=]*\w=",
    "XML or HTML": rb"(\xef\xbb\xbf)?\s*<[?!\w]",
    "a SQLite database": rb"SQLite format 3",
    "HDF5 or NetCDF": rb"\x89HDF|CDF[\x01\x02]",
    "packed with neither gzip nor zip": rb"BZh\d|\xfd7zXZ|7z\xbc\xaf|Rar!|\x28\xb5\x2f\xfd",
}


def is_database(path: Path) -> bool:
    return _start(path)[8:12] == b"DUCK"


def refuse_foreign(path: Path) -> None:
    """Name the format of a file that could not be read, if it is a well-known one."""
    for name, start in _FOREIGN.items():
        if re.match(start, _start(path, 1000)):
            raise SsdError(f"it is {name}, which is not read. Convert it to CSV, JSON or Parquet.")


def open_tables(
    path: Path, folder: Path, choices: Choices, habits: Habits, careful: bool
) -> list[Table]:
    """The file's table, or a workbook's. Copies go to ``folder``.

    With ``careful``, Python's slower and more tolerant parsers first rewrite a text file.
    """
    if _start(path).startswith(b"PAR1"):
        _check_parquet(path)
        return [Table(_flat(pl.scan_parquet(path, glob=False)), "Parquet")]
    if _start(path).startswith(_WORKBOOKS):
        return read_workbook(path, choices, habits)
    if is_database(path):
        raise SsdError("it is a DuckDB file. Give it alone to `ssd init`, which copies nothing.")
    text, encoding = as_utf8(path, folder / "decoded", choices, habits)
    top = _top(text)
    if _JSON.match("".join(top[:20])):
        table = _json(text, folder / "rewritten", careful, choices, habits)
    else:
        table = read_delimited(text, top, folder / "rewritten", careful, habits)
    table.kind += f", {encoding}"
    return [turned(table, choices, habits)]


def _start(path: Path, size: int = 12) -> bytes:
    with path.open("rb") as file:
        return file.read(size)


def _top(text: Path) -> list[str]:
    """The first lines. A long one comes in parts, since JSON may be all on one."""
    lines: list[str] = []
    size = 0
    with text.open(encoding="utf-8", newline="\n") as file:
        while (
            (len(lines) < limits.TOP or (len(lines) < 10 * limits.TOP and size < _SHORT_TOP))
            and size <= limits.MAX_TOP
            and (line := file.readline(limits.MAX_LINE))
        ):
            lines.append(line)
            size += len(line)
    return lines


def _check_parquet(path: Path) -> None:
    try:
        with path.open("rb") as file:
            metadata = pq.read_metadata(file)
    except (OSError, pa.ArrowException) as error:
        if re.search("deep|depth", str(error)):
            limits.check_depth(limits.MAX_DEPTH + 1)
        return  # Polars will say what is wrong.
    limits.check_columns(metadata.num_columns)
    kinds = [(field.type, 1) for field in metadata.schema.to_arrow_schema()]
    for kind, depth in kinds:
        limits.check_depth(depth)
        kinds += ((kind.field(place).type, depth + 1) for place in range(kind.num_fields))
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    largest = max((group.total_byte_size for group in groups), default=0)
    limits.check_unpacked(largest, path.stat().st_size)


def _flat(cells: pl.LazyFrame) -> pl.LazyFrame:
    """Tidy names, nested objects as columns of their own, and categories as text."""
    columns: list[tuple[str, pl.Expr]] = []

    def add(name: str, column: pl.Expr, kind: Any) -> None:
        if isinstance(kind, pl.Struct):
            for place, field in enumerate(kind.fields):
                add(f"{name}.{field.name}", column.struct[place], field.dtype)
        elif kind in (pl.Categorical, pl.Enum, pl.Null):
            columns.append((name, column.cast(pl.String)))
        elif not kind.is_nested() and kind not in (pl.Binary, pl.Duration):
            columns.append((name, column))

    for place, (name, kind) in enumerate(cells.collect_schema().items()):
        add(name, pl.nth(place), kind)
    if not columns:
        raise SsdError("it has no columns of times or numbers, only lists.")
    names = safe_names(name for name, _ in columns)
    return cells.select(own.alias(name) for name, (_, own) in zip(names, columns, strict=True))


def _json(text: Path, draft: Path, careful: bool, choices: Choices, habits: Habits) -> Table:
    size, values = text.stat().st_size, documents.records(text)
    first = list(islice(values, 20))
    flat: Iterable[Any] = chain(first, values)
    lines, said = list[str](), ""
    if nested := documents.is_nested(first, choices, habits):
        flat, lines, said = documents.flatten(flat, choices, habits)
    elif paged := len(first) > 2 and first[0].keys().isdisjoint(first[1]):  # A page's details.
        flat = islice(flat, 1, None)
    if careful and nested:
        flat = documents.uniform(list(flat))
    if nested or paged or careful or _start(text).lstrip().startswith(b"["):
        flat, text = _copied(flat, draft, size), draft
    documents.check_shape(flat, size)
    if len(first) == 1 and not nested and not choices.time:
        documents.refuse_envelope(first[0])
    # An open file, since Polars would take brackets in a path for a pattern.
    with text.open("rb") as file:
        cells = pl.read_ndjson(file, infer_schema_length=None)
    return Table(_flat(cells.lazy()), f"JSON{said}", lines=lines)


def _copied(flat: Iterable[Any], draft: Path, size: int) -> Iterator[Any]:
    """The records, which on the way are written as the JSON Lines that Polars reads."""
    written = 0
    with draft.open("w", encoding="utf-8") as copy:
        for record in flat:
            written += copy.write(json.dumps(record) + "\n")
            limits.check_unpacked(written, size)
            yield record
