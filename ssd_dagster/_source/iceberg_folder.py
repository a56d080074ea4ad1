"""Finding the current version of an Iceberg table in its folder, without its catalog.

Dropping a table leaves its files, and one that is then created in the same folder numbers its
versions from the start again. So the highest number may be that of a dropped table.
"""

import re
from collections.abc import Callable
from functools import cache
from typing import Any

from ssd_dagster._errors import SsdError

_METADATA = re.compile(r"v?(\d+)(-[\w-]+)?(\.gz)?\.metadata\.json")


def current_table(address: str, options: dict[str, str], beat: Callable[[], None]) -> Any:
    """Of the table that was created last: the version that a hint names, or else the highest."""
    from pyiceberg.table import StaticTable

    written = _listing(address, options)
    versions = {name: int(own[1]) for name in written if (own := _METADATA.fullmatch(name))}
    hinted = StaticTable.from_metadata(address, options) if "version-hint.text" in written else None
    if not versions and not hinted:
        raise SsdError(
            f"There is no Iceberg table at {address}. Give the folder that holds metadata/. "
            "Stored results are unchanged."
        )

    @cache
    def read(name: str) -> Any:
        beat()
        try:
            return StaticTable.from_metadata(f"{address}/metadata/{name}", options)
        except Exception as error:
            # A writer may just have removed an old version, or never have finished it.
            passing = isinstance(error, FileNotFoundError) or not isinstance(error, OSError)
            if passing and (hinted or versions[name] < max(versions.values())):
                return None
            raise

    descending = sorted(versions, key=versions.__getitem__, reverse=True)
    tables = _by_table(_telling(descending, versions, written), read)
    if len(tables) > 1:
        tables = _by_table(descending, read)
    newest = _created_last(tables, address) if tables else None
    if hinted and (len(tables) < 2 or hinted.metadata.table_uuid == newest):
        return hinted
    highest = max(map(versions.__getitem__, tables[newest]))
    [latest, *rivals] = [
        table for name, table in tables[newest].items() if versions[name] == highest
    ]
    if rivals:
        raise _ask_the_catalog(address, "several latest versions")
    return latest


def _listing(address: str, options: dict[str, str]) -> dict[str, int]:
    """The names in ``metadata/``, with the time at which each was written."""
    from pyarrow.fs import FileSelector
    from pyiceberg.io.pyarrow import PyArrowFileIO

    path = address.removeprefix("s3://")
    place = ("file", None) if path == address else ("s3", path.partition("/")[0])
    storage = PyArrowFileIO(options).fs_by_scheme(*place)
    found = storage.get_file_info(FileSelector(f"{path}/metadata", allow_not_found=True))
    return {each.base_name: each.mtime_ns or 0 for each in found}


def _telling(descending: list[str], versions: dict[str, int], written: dict[str, int]) -> list[str]:
    """The few versions in which a second table would show, so that not all must be read.

    Its files are no older than the highest version. Where copying has lost their times, its first
    commit still has the lowest number after 0.
    """
    ends = max(versions.values(), default=0), min(filter(None, versions.values()), default=0)
    return [
        name
        for name in descending
        if versions[name] in ends or written[name] >= written[descending[0]]
    ]


def _by_table(names: list[str], read: Callable[[str], Any]) -> dict[Any, dict[str, Any]]:
    """Versions by their table's UUID, without those that one earlier in ``names`` has replaced.

    A table to which nothing ever happened counts only if there is no other. Every refused attempt
    to create a table that exists leaves one.
    """
    tables: dict[Any, dict[str, Any]] = {}
    replaced: set[str] = set()
    for name in names:
        if name not in replaced and (table := read(name)):
            tables.setdefault(table.metadata.table_uuid, {})[name] = table
            replaced |= {
                own.metadata_file.rpartition("/")[2] for own in table.metadata.metadata_log
            }
    used = {
        uuid: own
        for uuid, own in tables.items()
        if any(each.metadata.snapshots or each.metadata.metadata_log for each in own.values())
    }
    return used or tables


def _created_last(tables: dict[Any, dict[str, Any]], address: str) -> Any:
    """The UUID of the table that began after all the others were last changed."""

    def life(uuid: Any) -> tuple[int, int]:
        every = [table.metadata for table in tables[uuid].values()]
        times = [own.last_updated_ms for own in every]
        times += [entry.timestamp_ms for own in every for entry in own.metadata_log]
        return min(times), max(times)

    *others, newest = sorted(tables, key=life)
    if any(life(other)[1] > life(newest)[0] for other in others):
        raise _ask_the_catalog(address, "several tables that were written side by side")
    return newest


def _ask_the_catalog(address: str, what: str) -> SsdError:
    return SsdError(
        f"{address} has {what}, and only its catalog knows which counts. "
        "Name the table as iceberg://CATALOG/NAMESPACE.TABLE."
    )
