"""A Delta table. Its log says which files count, and which of their rows were deleted."""

import posixpath
import re
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any
from urllib.parse import unquote

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._source import s3
from ssd_dagster._source.copy.files import File, Files, Wanted
from ssd_dagster._source.copy.spool import write_batches
from ssd_dagster._source.parquet import one_file

_FEATURES = {
    "columnMapping",
    "deletionVectors",
    "timestampNtz",
    "typeWidening",
    "v2Checkpoint",
    "vacuumProtocolCheck",
    "variantType",
}
"""What a table may ask of its readers. Any other feature could change what its files mean."""
_PHYSICAL = "delta.columnMapping.physicalName"
_ID = "delta.columnMapping.id"


class Delta(Files):
    extra, module = "delta", "deltalake"

    @property
    def label(self) -> str:
        return f"the Delta table {self.config.source.delta}"

    def files(self, wanted: Wanted, beat: Callable[[], None]) -> list[File]:
        import pyarrow as pa
        import pyarrow.parquet as pq

        table = self._table()
        actions = pa.table(table.get_add_actions(flatten=False))
        self._check_features(table, actions.column_names)
        stored = {own.name: own.metadata.get(_PHYSICAL, own.name) for own in table.schema().fields}
        whole = pa.schema(table.schema().to_arrow())
        schema = pa.schema((name, whole.field(name).type) for name in wanted.among(stored))
        storage, folder = self._storage()
        metadata, root = table.metadata(), _in_folder("", unquote(table.table_uri))
        by_id = metadata.configuration.get("delta.columnMapping.mode", "").lower() == "id"
        ids = {own.name: int(own.metadata[_ID]) for own in table.schema().fields} if by_id else {}

        @cache
        def masks() -> dict[str, Any]:
            """Which rows are kept, by the whole path of each file that has lost some."""
            found = pa.table(table.deletion_vectors())
            names = (_in_folder(root, unquote(path)) for path in found["filepath"].to_pylist())
            return dict(zip(names, found["selection_vector"], strict=True))

        def batches(action: dict[str, Any]) -> Iterator[Any]:
            path, constants = unquote(action["path"]), _partition(action)
            kept = masks()[_in_folder(root, path)].values if action.get("deletion_vector") else None
            with storage.open_input_file(_in_folder(folder, path)) as stream:
                file = pq.ParquetFile(stream, coerce_int96_timestamp_unit="us", pre_buffer=False)
                own = _names_in(file.schema_arrow, {n: stored[n] for n in schema.names}, ids)
                if own is None:
                    raise SsdError(
                        f"Cannot read {self.label}: it finds its columns by id, but {path} has "
                        "neither their ids nor their names. Stored results are unchanged."
                    )
                done = 0
                for batch in file.iter_batches(
                    columns=list(filter(None, own.values())), use_threads=False
                ):
                    columns = [
                        batch[own[name]].cast(kind, safe=False)
                        if own[name] and name not in constants
                        else pa.repeat(pa.scalar(constants.get(name), kind), len(batch))
                        for name, kind in zip(schema.names, schema.types, strict=True)
                    ]
                    rows = pa.record_batch(columns, schema=schema)
                    if kept is not None:  # A mask may end at the last deleted row.
                        mask = kept[done : done + len(rows)]
                        rest = pa.repeat(True, len(rows) - len(mask))
                        rows = rows.filter(pa.concat_arrays([mask, rest]))
                    done += len(batch)
                    yield rows

        def fetch(action: dict[str, Any], file: Path) -> str:
            if not file.exists():
                write_batches(file, schema, batches(action), beat)
            return one_file(file)

        files, time = [], schema.names[0]
        columns = [(name, stored[name], str(schema.field(name).type)) for name in schema.names]
        for batch in actions.to_batches(1000):
            for action in batch.to_pylist():
                low, high = (
                    _partition(action).get(time) or (action.get(end) or {}).get(stored[time])
                    for end in ("min", "max")
                )
                if not (wanted.columns and wanted.excludes(low, high)):
                    size = action["size_bytes"]
                    # A table may be made anew, or a file written again, under the same names.
                    identity = metadata.id, size, action.get("modification_time")
                    version = identity, action.get("deletion_vector"), _partition(action), columns
                    files.append(File(action["path"], version, size, partial(fetch, action)))
        return files

    def _table(self) -> Any:
        from deltalake import DeltaTable
        from deltalake.exceptions import TableNotFoundError

        address = self.config.source.delta
        try:
            if not isinstance(address, Path) or address.is_dir():
                return DeltaTable(str(address), storage_options=self._options())
        except TableNotFoundError:
            pass
        raise SsdError(
            f"There is no Delta table at {address}. Give the folder that holds _delta_log. "
            "Stored results are unchanged."
        )

    def _storage(self) -> tuple[Any, str]:
        """Arrow's file system, since deltalake's stops every thread while it waits."""
        from pyarrow import fs

        address = self.config.source.delta
        if isinstance(address, Path):
            return fs.LocalFileSystem(), str(address)
        bucket = fs.S3FileSystem(
            region=s3.region(),
            endpoint_override=s3.endpoint(),
            connect_timeout=10,
            request_timeout=s3.request_wait(self.config),
        )
        return bucket, str(address).removeprefix("s3://").rstrip("/")

    def _options(self) -> dict[str, str] | None:
        if isinstance(self.config.source.delta, Path):
            return None
        options = {"connect_timeout": "10s", "max_retries": "2"}
        if endpoint := s3.endpoint():
            plain = str(endpoint.startswith("http:")).lower()
            options |= {"AWS_ENDPOINT_URL": endpoint, "AWS_ALLOW_HTTP": plain}
        return options | ({"AWS_REGION": region} if (region := s3.region()) else {})

    def _check_features(self, table: Any, facts: list[str]) -> None:
        needed = set(table.protocol().reader_features or ())
        known = _FEATURES if "deletion_vector" in facts else _FEATURES - {"deletionVectors"}
        if needed - known:
            advice = "Upgrade deltalake" if needed <= _FEATURES else "Export it to Parquet files"
            raise SsdError(
                f"Cannot read {self.label}, which uses {listing(sorted(needed - known))}. {advice}."
            )


def _names_in(
    schema: Any, stored: dict[str, str], ids: dict[str, int]
) -> dict[str, str | None] | None:
    """What a file calls each column, which it may lack. ``ids`` are given if the table maps by id.

    Returns None if the file should have ids, and nothing else identifies any of its columns.
    """
    numbers = ((own.name, (own.metadata or {}).get(b"PARQUET:field_id")) for own in schema)
    by_id = {int(number): name for name, number in numbers if number}
    if ids and by_id:
        return {name: by_id.get(ids[name]) for name in stored}
    by_name = {name.lower(): name for name in schema.names}
    names = {name: by_name.get(physical.lower()) for name, physical in stored.items()}
    return None if ids and not any(names.values()) else names


def _in_folder(folder: str, path: str) -> str:
    """Without a scheme. A clone's log names the files of another table by their URLs."""
    whole, schemes = re.subn("^(s3a?://|file:(//)?)", "", path)
    return posixpath.normpath(whole if schemes else posixpath.join(folder, path))


def _partition(action: dict[str, Any]) -> dict[str, Any]:
    return action.get("partition") or action.get("partition_values") or {}
