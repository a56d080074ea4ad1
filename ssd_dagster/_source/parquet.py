"""Parquet files. Each is read by its own type of time, and its own columns come first."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ssd_dagster._config.source import columns_of
from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._source.drafts import Drafts
from ssd_dagster._source.origin import Origin, Part, described
from ssd_dagster._source.query import READINGS, queried
from ssd_dagster._sql import identifier, literal

Schema = tuple[tuple[str, str], ...]
"""The name, in lower case, and the type of each column."""

TABLE_FORMATS = {
    "_delta_log": "Delta",
    "metadata/*.metadata.json*": "Iceberg",
    ".hoodie": "Hudi",
    "snapshot/snapshot-[0-9]*": "Paimon",
}
"""What marks the folder of a table whose log says which files and rows still count."""
is_ducklake = re.compile(r"ducklake-[0-9a-f-]{36}(-delete)?\.parquet$").search
_NO_KEY = "__HIVE_DEFAULT_PARTITION__"
_FILE = "ssd_file"


class _Shape(NamedTuple):
    """Files of one shape can be read together."""

    time_type: str | None
    from_folders: tuple[tuple[str, str], ...]
    """The name and type of the columns that are only in folders like ``tag=a/``."""


class Parquet(Origin):
    isolated = False

    def parts(self, connection: Connection, beside_results: bool, lasting: bool) -> list[Part]:
        source = self.config.source
        if not source.query:
            return self._by_shape(connection, columns_of(source), lasting)
        rows = _united(self._by_shape(connection, None, lasting))
        return [queried(connection, self.config, {READINGS: rows})]

    @contextmanager
    def peek(self, connection: Connection, time: str | None) -> Iterator[tuple[str, None]]:
        """As ``Copied.peek``. All rows are at hand, with every column that the folders give."""
        if self.config.source.query:
            yield _united(self.parts(connection, False, False)), None
        else:
            yield _united(self._by_shape(connection, None, False)), None

    def _by_shape(
        self, connection: Connection, wanted: Mapping[str, str] | None, lasting: bool
    ) -> list[Part]:
        source = self.config.source
        paths = [Path(each) for each in source.parquet or ()]
        listed = [_files(connection, path) for path in paths]
        files = [file for own, _ in listed for file in own]
        schemas = _schemas(connection, files)
        time = source.time.lower()
        own_times = {schema: dict(schema).get(time, '"NULL"') for schema in schemas.values()}
        usual = next((kind for kind in own_times.values() if kind != '"NULL"'), None)
        groups: dict[_Shape, list[str]] = defaultdict(list)
        for file in files:
            own = own_times[schemas[file]]  # A file with no times fits in anywhere.
            from_folders = tuple(each[:2] for each in _folders(file, dict(schemas[file]), wanted))
            groups[_Shape(usual if own == '"NULL"' else own, from_folders)].append(file)
        parts = []
        for shape, members in groups.items():
            examples = {schemas[file]: file for file in members}.values()
            types = described(connection, _relation(map(glob.escape, examples), shape))
            # A run reads the very files whose types it has seen. So does a view while there are
            # drafts, since DuckDB opens all that a pattern matches, even if half written.
            if lasting and len(groups) == 1 and not any(drafts for _, drafts in listed):
                later = (_drafts(path).condition(_FILE) for path in paths if not path.is_file())
                relation = _relation(map(_pattern, paths), shape, left_out=" OR ".join(later))
            else:
                relation = _relation(map(glob.escape, members), shape, len(examples) > 1)
            parts.append(Part(relation, types))
        return parts


def _united(parts: list[Part]) -> str:
    return "(" + " UNION ALL BY NAME ".join(f"FROM {part.relation}" for part in parts) + ")"


def one_file(file: Path) -> str:
    return f"read_parquet({literal(glob.escape(str(file)))}, hive_partitioning = false)"


def with_folders(
    relation: str, file: str, own: Collection[str], wanted: Mapping[str, str] | None
) -> str:
    """The relation of a file that was copied from ``file``, with the columns of those folders."""
    columns = "".join(
        f", nullif({literal(text)}, '{_NO_KEY}')::{kind} AS {identifier(name)}"
        for name, kind, text in _folders(file, {name.lower() for name in own}, wanted)
    )
    return f"(SELECT *{columns} FROM {relation})" if columns else relation


def _folders(
    file: str, own: Collection[str], wanted: Mapping[str, str] | None
) -> Iterator[tuple[str, str, str]]:
    """The name, type and text of the ``wanted`` columns that are only in folders like ``tag=a/``.

    ``wanted`` is as ``columns_of`` gives it. Without it, all such columns are text.
    """
    if "=" not in file:
        return
    keys = (folder.partition("=") for folder in Path(file).parts[:-1])
    folders = {key.lower(): unquote(value) for key, sign, value in keys if key and sign}
    for name, role in (wanted or dict.fromkeys(folders, "series")).items():
        if (text := folders.get(name.lower())) is not None and name.lower() not in own:
            if role == "time":
                zoned = re.search(r":\d\d(\.\d+)?(Z|[+-]\d)", text)
                yield name, "TIMESTAMPTZ" if zoned else "TIMESTAMP", text
            else:
                yield name, "VARCHAR" if role == "series" else "DOUBLE", text


def _relation(
    patterns: Iterable[str], shape: _Shape, varied: bool = True, left_out: str = ""
) -> str:
    """DuckDB's own hive partitioning would put any folder's key over the files' column."""
    options = f"{_listed(patterns)}, union_by_name = {varied}, hive_partitioning = false"
    if not shape.from_folders and not left_out:
        return f"read_parquet({options})"
    columns = [f"* EXCLUDE ({_FILE})"]
    for name, kind in shape.from_folders:
        nearest = literal(rf"(?is).*[/\\]{re.escape(name)}=([^/\\]*)[/\\]")
        text = f"nullif(url_decode(regexp_extract({_FILE}, {nearest}, 1)), '{_NO_KEY}')"
        columns.append(f"{text}::{kind} AS {identifier(name)}")
    return f"""(SELECT {", ".join(columns)} FROM read_parquet({options}, filename = '{_FILE}')
                WHERE NOT ({left_out or "false"}))"""


def _listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]"


def _pattern(path: Path) -> str:
    if path.is_dir():
        return glob.escape(str(path)) + "/**/*.parquet"
    return glob.escape(str(path)) if path.exists() else str(path)


def _drafts(path: Path) -> Drafts:
    if path.is_dir():
        return Drafts(f"{str(path).rstrip(os.sep)}{os.sep}")
    return Drafts.of_glob(str(path))


def _files(connection: Connection, path: Path) -> tuple[list[str], bool]:
    """Those that count, and whether drafts lie among them."""
    if path.is_file():
        return [str(path)], False
    pattern, drafts = literal(_pattern(path)), _drafts(path)
    found = [file for (file,) in connection.sql(f"FROM glob({pattern})").fetchall()]
    if not found:
        connection.sql(f"FROM parquet_schema({pattern})").fetchall()  # DuckDB says what is amiss.
    files = [file for file in found if not drafts.include(file)]
    _refuse_table_formats(files or found)
    if not files:
        raise SsdError(
            f"There are no Parquet files at {path}, apart from drafts such as {found[0]}, in whose "
            "path a name starts with _ or a dot. To read those, name them in source.parquet."
        )
    return files, len(files) < len(found)


def _refuse_table_formats(files: list[str]) -> None:
    folders = {Path(folder) for folder in set(map(os.path.dirname, files))}
    found = [(Path(file).parent, "DuckLake") for file in filter(is_ducklake, files)] + [
        (folder, kind)
        for folder in sorted(folders.union(*(each.parents for each in folders)))
        if (kind := table_format(folder))
    ]
    if found:
        raise refusal(*found[0])


def table_format(folder: Path) -> str | None:
    """The name of the format, if the folder is that of a table with a log."""
    for mark, kind in TABLE_FORMATS.items():
        if (folder / mark.partition("/")[0]).exists() and any(folder.glob(mark)):
            return kind
    return None


def refusal(folder: Path | str, kind: str) -> SsdError:
    advice = "Export the table to plain Parquet files or a DuckDB table, and point `source` at that"
    if kind in ("Delta", "Iceberg"):
        advice = f"Name that folder in source.{kind.lower()} instead"
    return SsdError(
        f"{folder} holds {'an' if kind == 'Iceberg' else 'a'} {kind} table. Its Parquet files "
        f"include deleted and replaced rows, so source.parquet cannot read it. {advice}."
    )


def _schemas(connection: Connection, files: list[str]) -> dict[str, Schema]:
    found = connection.sql(
        f"""SELECT fields, list(file_name) FROM (
                SELECT file_name,
                       list((lower(name), duckdb_type, num_children) ORDER BY column_id) AS fields
                FROM parquet_schema({_listed(map(glob.escape, set(files)))}) GROUP BY file_name)
            GROUP BY fields ORDER BY min(file_name)"""
    ).fetchall()
    schemas: dict[str, Schema] = {}
    for fields, members in found:
        schemas |= dict.fromkeys(members, tuple(_outermost(fields)))
    return schemas


def _outermost(fields: list[tuple[str, str, int | None]]) -> Iterator[tuple[str, str]]:
    """The columns, from a schema's tree in prefix order."""
    nested = 0
    for name, kind, children in fields[1:]:
        if not nested:
            yield name, kind
        nested = max(nested - 1, 0) + (children or 0)
