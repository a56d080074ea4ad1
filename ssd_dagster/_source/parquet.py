"""Parquet files. Each is read by its own type of time, and its own columns come first."""

import glob
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import NamedTuple
from urllib.parse import unquote

from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._source.origin import Origin, Part, described
from ssd_dagster._sql import identifier, literal

Schema = tuple[tuple[str, str], ...]
"""The name, in lower case, and the type of each column."""

_TABLE_FORMATS = {
    "_delta_log": "a Delta",
    "metadata/*.metadata.json*": "an Iceberg",
    ".hoodie": "a Hudi",
    "snapshot/snapshot-[0-9]*": "a Paimon",
}
"""What marks the folder of a table whose log says which files and rows still count."""
_DUCKLAKE = re.compile(r"ducklake-[0-9a-f-]{36}(-delete)?\.parquet$")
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
        paths = self.config.source.parquet or ()
        files = [file for path in paths for file in _files(connection, path)]
        schemas = _schemas(connection, files)
        time = self.config.source.time.lower()
        own_times = {schema: dict(schema).get(time, '"NULL"') for schema in schemas.values()}
        usual = next((kind for kind in own_times.values() if kind != '"NULL"'), None)
        groups: dict[_Shape, list[str]] = defaultdict(list)
        for file in files:
            own = own_times[schemas[file]]  # A file with no times fits in anywhere.
            from_folders = tuple(self._from_folders(file, schemas[file]))
            groups[_Shape(usual if own == '"NULL"' else own, from_folders)].append(file)
        parts = []
        for shape, members in groups.items():
            examples = {schemas[file]: file for file in members}.values()
            types = described(connection, _relation(map(glob.escape, examples), shape))
            # A run reads the very files whose types it has seen.
            whole = lasting and len(groups) == 1
            patterns = map(_pattern, paths) if whole else map(glob.escape, members)
            parts.append(Part(_relation(patterns, shape, whole or len(examples) > 1), types))
        return parts

    def _from_folders(self, file: str, schema: Schema) -> Iterator[tuple[str, str]]:
        if "=" not in file:
            return
        source, own = self.config.source, dict(schema)
        keys = (folder.partition("=") for folder in Path(file).parts[:-1])
        folders = {key.lower(): value for key, sign, value in keys if sign}
        for name in (source.time, *filter(None, [source.series]), *source.value_columns):
            if name.lower() in folders and name.lower() not in own:
                if name == source.time:
                    zoned = re.search(r":\d\d(\.\d+)?(Z|[+-]\d)", unquote(folders[name.lower()]))
                    yield name, "TIMESTAMPTZ" if zoned else "TIMESTAMP"
                else:
                    yield name, "VARCHAR" if name == source.series else "DOUBLE"


def _relation(patterns: Iterable[str], shape: _Shape, varied: bool = True) -> str:
    """DuckDB's own hive partitioning would put any folder's key over the files' column."""
    options = f"{_listed(patterns)}, union_by_name = {varied}, hive_partitioning = false"
    if not shape.from_folders:
        return f"read_parquet({options})"
    columns = []
    for name, kind in shape.from_folders:
        nearest = literal(rf"(?is).*[/\\]{re.escape(name)}=([^/\\]*)[/\\]")
        text = f"nullif(url_decode(regexp_extract({_FILE}, {nearest}, 1)), '{_NO_KEY}')"
        columns.append(f"{text}::{kind} AS {identifier(name)}")
    return f"""(SELECT * EXCLUDE ({_FILE}), {", ".join(columns)}
                FROM read_parquet({options}, filename = '{_FILE}'))"""


def _listed(texts: Iterable[str]) -> str:
    return f"[{', '.join(map(literal, texts))}]"


def _pattern(path: Path) -> str:
    if path.is_dir():
        return glob.escape(str(path)) + "/**/*.parquet"
    return glob.escape(str(path)) if path.exists() else str(path)


def _files(connection: Connection, path: Path) -> list[str]:
    if path.is_file():
        return [str(path)]
    pattern = literal(_pattern(path))
    files = [file for (file,) in connection.sql(f"FROM glob({pattern})").fetchall()]
    if not files:
        connection.sql(f"FROM parquet_schema({pattern})").fetchall()  # DuckDB says what is amiss.
    _refuse_table_formats(files)
    return files


def _refuse_table_formats(files: list[str]) -> None:
    folders = {Path(folder) for folder in set(map(os.path.dirname, files))}
    found = [(Path(file).parent, "a DuckLake") for file in filter(_DUCKLAKE.search, files)] + [
        (folder, kind)
        for folder in sorted(folders.union(*(each.parents for each in folders)))
        for mark, kind in _TABLE_FORMATS.items()
        if (folder / mark.partition("/")[0]).exists() and any(folder.glob(mark))
    ]
    if found:
        raise SsdError(
            f"{found[0][0]} holds {found[0][1]} table. Its Parquet files include deleted and "
            "replaced rows, so source.parquet cannot read it. Export the table to plain Parquet "
            "files or a DuckDB table, and point `source` at that."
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
