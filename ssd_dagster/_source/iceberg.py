"""An Iceberg table, in a folder or a catalog. Its current snapshot says which files count."""

from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

from ssd_dagster._config.calendar import DAY
from ssd_dagster._errors import SsdError
from ssd_dagster._source import s3
from ssd_dagster._source.copy.files import File, Files, Wanted
from ssd_dagster._source.copy.spool import write_batches
from ssd_dagster._source.iceberg_folder import current_table
from ssd_dagster._source.parquet import one_file

_UNITS = {"timestamp": 1, "timestamptz": 1, "date": DAY}
"""In microseconds, for the types of time by which files are passed over."""
_LAST_DAY = 100_000 * DAY


class Iceberg(Files):
    extra, module = "iceberg", "pyiceberg"

    @property
    def label(self) -> str:
        return f"the Iceberg table {self.config.source.iceberg}"

    def files(self, wanted: Wanted, beat: Callable[[], None]) -> list[File]:
        from pyiceberg.expressions import AlwaysTrue
        from pyiceberg.io.pyarrow import ArrowScan, schema_to_pyarrow

        table = self._table(beat)
        beat()
        names = wanted.among([field.name for field in table.schema().fields])
        projected = table.schema().select(*names)
        schema = schema_to_pyarrow(projected, include_field_ids=False)
        scan = ArrowScan(table.metadata, table.io, projected, AlwaysTrue())
        # The public method holds a whole file in memory, which only deletes call for.
        streamed: Any = getattr(scan, "_record_batches_from_scan_tasks_and_deletes", None)

        def fetch(task: Any, file: Path) -> str:
            if not file.exists():
                whole = task.delete_files or not streamed
                batches = scan.to_record_batches([task]) if whole else streamed([task], {})
                write_batches(file, schema, batches, beat)
            return one_file(file)

        columns = [(own.name, own.field_id, str(own.field_type)) for own in projected.fields]
        return [
            File(
                task.file.file_path,
                (sorted(each.file_path for each in task.delete_files), columns),
                task.file.file_size_in_bytes,
                partial(fetch, task),
            )
            for task in table.scan(_during(projected.find_field(names[0]), wanted)).plan_files()
        ]

    def _table(self, beat: Callable[[], None]) -> Any:
        from pyiceberg.catalog import load_catalog
        from pyiceberg.table import StaticTable
        from pyiceberg.utils.config import Config

        address = str(self.config.source.iceberg)
        found = {"s3.endpoint": s3.endpoint(), "s3.region": s3.region()}
        options = {key: value for key, value in found.items() if value} | {
            "py-io-impl": "pyiceberg.io.pyarrow.PyArrowFileIO",
            "s3.connect-timeout": "10",
            "s3.request-timeout": str(s3.request_wait(self.config)),
        }
        if not address.startswith("iceberg://"):
            if (place := address.rstrip("/")).endswith(".metadata.json"):
                return StaticTable.from_metadata(place, options)
            return current_table(place, options, beat)
        catalog, _, name = address.removeprefix("iceberg://").partition("/")
        if not (own := Config().get_catalog_config(catalog)):
            raise SsdError(
                f"PyIceberg knows no catalog {catalog!r}. Describe it in variables such as "
                f"PYICEBERG_CATALOG__{catalog.upper()}__URI, or in ~/.pyiceberg.yaml."
            )
        defaults = {key: value for key, value in options.items() if key not in own}
        return load_catalog(catalog, **defaults).load_table(name)


def _during(time: Any, wanted: Wanted) -> Any:
    """The condition on which the manifests' statistics rule files out."""
    from pyiceberg import expressions as sql

    if not wanted.columns or not (unit := _UNITS.get(str(time.field_type))):
        return sql.AlwaysTrue()
    after: Any = sql.GreaterThanOrEqual  # Their annotations are not those of their constructors.
    before: Any = sql.LessThanOrEqual
    return sql.And(
        after(time.name, wanted.start // unit),
        before(time.name, min(wanted.stop, _LAST_DAY) // unit),
    )
