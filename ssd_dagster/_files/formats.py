"""Opening a file as tables of cells. The content decides the format, not the file's name."""

import csv
import json
import re
from collections.abc import Iterable
from itertools import islice
from pathlib import Path
from typing import Any

import fastexcel
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files import limits, words
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns import find_time
from ssd_dagster._files.decoding import as_utf8, blocks
from ssd_dagster._files.header import TOP, distinct, find_header, is_number
from ssd_dagster._files.records import check_shape, records
from ssd_dagster._files.stamps import is_date
from ssd_dagster._files.table import Table
from ssd_dagster._files.trial import check_workbook

_SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas"}
_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_JSON = re.compile(r"(\s*(```|//).*\n)*\s*(\[\s*)?\{\s*\"")


def is_database(path: Path) -> bool:
    return _start(path)[8:12] == b"DUCK"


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
        return _workbook(path, choices, habits)
    if is_database(path):
        raise SsdError(
            "it is a DuckDB database. Give it alone to `ssd init`, which copies nothing."
        )
    text, encoding = as_utf8(path, folder / "decoded", choices, habits)
    top = _top(text)
    draft = folder / "rewritten" if careful else None
    table = _json(text, draft) if _JSON.match("".join(top[:20])) else _delimited(text, top, draft)
    table.kind += f", {encoding}"
    return [table]


def _start(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(12)


def _top(text: Path) -> list[str]:
    """The first lines. A long one comes in parts, since JSON may be all on one."""
    lines: list[str] = []
    size = 0
    with text.open(encoding="utf-8", newline="\n") as file:
        while (
            len(lines) < TOP and size <= limits.MAX_TOP and (line := file.readline(limits.MAX_LINE))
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
    limits.check_unpacked(
        max((group.total_byte_size for group in groups), default=0), path.stat().st_size
    )


def _safe(names: Iterable[str]) -> list[str]:
    """Distinct names, none of which Polars takes for a pattern."""
    return distinct([re.sub(r"^(\*|\^.*\$)$", r"(\1)", words.tidy(name)) for name in names])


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
    names = _safe(name for name, _ in columns)
    return cells.select(
        column.alias(name) for name, (_, column) in zip(names, columns, strict=True)
    )


def _delimited(text: Path, top: list[str], draft: Path | None) -> Table:
    def split(separator: str, lines: list[str]) -> Iterable[list[str]]:
        return csv.reader(lines, delimiter=separator, skipinitialspace=True)

    def clean_cells(separator: str) -> int:
        rows = [row[:50] for row in split(separator, top[-40:]) if len(row) > 1]
        return sum(is_number(cell.strip()) or 2 * is_date(cell) for row in rows for cell in row)

    if max(map(len, top), default=0) >= limits.MAX_LINE or sum(map(len, top)) > limits.MAX_TOP:
        raise SsdError(
            f"its lines are longer than the limit of {limits.MAX_LINE:,} characters each, or "
            f"{limits.MAX_TOP:,} for the first {TOP}. Split it, or write one reading a row."
        )
    separator = max(_SEPARATORS, key=clean_cells)
    reader = csv.reader(top, delimiter=separator, skipinitialspace=True)
    rows, ends = [], [0]
    for row in reader:
        limits.check_columns(len(row))
        rows.append(row)
        ends.append(reader.line_num)
    if rows and max(map(len, rows)) == 1 and len(rows) > 1:
        raise SsdError("it has no columns separated by commas, semicolons, tabs or bars.")
    names, above = find_header(rows)
    skip = ends[above]
    if draft:
        _rewrite(text, draft, separator, skip)
        text, skip = draft, 0
    elif any(f'{separator} "' in line for line in top[skip:]) or _has_odd_quotes(text):
        raise pl.exceptions.ComputeError("Polars would misread these quotes without a word")
    *names, overflow = _safe([*names, ""])
    cells = pl.scan_csv(
        text,
        has_header=False,
        separator=separator,
        skip_lines=skip,
        schema=dict.fromkeys([*names, overflow], pl.String),
        truncate_ragged_lines=True,
        missing_columns="insert",
        extra_columns="ignore",
        raise_if_empty=False,
        glob=False,
    )
    kind = f"text with {_SEPARATORS[separator]}"
    return Table(cells, kind, decimal="," if separator == ";" else ".", overflow=overflow)


def _has_odd_quotes(text: Path) -> bool:
    return sum(block.count(b'"') for block in blocks(text) if b'"' in block) % 2 == 1


def _rewrite(text: Path, draft: Path, separator: str, skip: int) -> None:
    with (
        text.open(encoding="utf-8", newline="\n") as file,
        draft.open("w", encoding="utf-8", newline="") as copy,
    ):
        writer = csv.writer(copy, delimiter=separator)
        reader = csv.reader(islice(file, skip, None), delimiter=separator, skipinitialspace=True)
        line = skip + 1
        for row in reader:
            if any("\n" in cell and separator in cell.partition("\n")[2] for cell in row):
                raise SsdError(f"a quote on line {line} is not closed. Close or remove it.")
            writer.writerow(row)
            line = skip + reader.line_num + 1


def _json(text: Path, draft: Path | None) -> Table:
    if draft:
        with draft.open("w", encoding="utf-8") as copy:
            copy.writelines(json.dumps(record) + "\n" for record in records(text))
        text = draft
    else:
        check_shape(text)
    # An open file, since Polars would take brackets in a path for a pattern.
    with text.open("rb") as file:
        cells = pl.read_ndjson(file, infer_schema_length=None)
    return Table(_flat(cells.lazy()), "JSON")


def _workbook(path: Path, choices: Choices, habits: Habits) -> list[Table]:
    """Every visible sheet that holds readings, or those asked for."""
    check_workbook(path, habits.sheet)
    book = fastexcel.read_excel(path.read_bytes())
    sheets = {name.casefold(): name for name in book.sheet_names}
    wanted = [sheets[name.casefold()] for name in habits.sheet if name.casefold() in sheets]
    if len(wanted) < len(choices.sheet):
        raise SsdError(f"--sheet must be one of its sheets: {listing(book.sheet_names)}.")
    tables, problems = [], []
    for name in wanted or book.sheet_names:
        try:
            if wanted or book.load_sheet(name, n_rows=0).visible == "visible":
                tables.append(table := _sheet(book, name))
                find_time(table.head, choices, habits)
        except SsdError as problem:
            tables = [table for table in tables if table.sheet != name]
            problems.append(f"in the sheet {name!r}, {problem}")
    if problems and (wanted or not tables):
        raise SsdError(problems[0])
    if len(tables) != 1 and not wanted:
        names = [str(table.sheet) for table in tables] or book.sheet_names
        raise SsdError(
            f"any of the sheets {listing(names)} may hold the readings. "
            "Give --sheet once for each that does."
        )
    return tables


def _sheet(book: fastexcel.ExcelReader, name: str) -> Table:
    def load(kind: "fastexcel.DType") -> pl.DataFrame:
        return book.load_sheet(name, header_row=None, dtypes=kind).to_polars()

    texts = load("string")
    names, above = find_header([[cell or "" for cell in row] for row in texts.head(TOP).rows()])
    # As text, fastexcel rounds numbers; and only true numbers can be read as booleans.
    columns = []
    for text, number, truth in zip(texts, load("float"), load("boolean"), strict=True):
        exact = words.as_text(number).str.replace(r"^-?\d+\.\d+$", "${0}e0")
        columns.append(exact.zip_with(truth.is_not_null(), text).slice(above))
    cells = pl.DataFrame(dict(zip(_safe(names), columns, strict=True)))
    return Table(cells.lazy(), f"sheet {name!r}", name)
