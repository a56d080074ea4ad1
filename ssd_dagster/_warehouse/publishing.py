"""The copy of the results that dashboards hold open."""

import os
import shutil
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

from ssd_dagster._config import Config
from ssd_dagster._connection import COMPATIBILITY, connect, explained, log
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import identifier, literal
from ssd_dagster._warehouse.format import check_format
from ssd_dagster._warehouse.macros import MACRO_TABLES, macro_statements
from ssd_dagster._warehouse.views import comment_statements, result_queries, view_statements

_MARK = "published_copy"


def publish(config: Config) -> None:
    """Replace the published file, if one is configured, with today's results."""
    target = config.publish
    if target is None or not config.database.exists():
        return
    check_target(config)
    # In a folder that only we can enter, until the draft has the permissions of the copy.
    folder = target.with_name(f".{target.name}.drafts")
    draft = folder / "draft"
    # The write lock makes runs publish one at a time and in order, so the draft is ours.
    with connect(config.database, write=True, wait=config.limits.lock_wait) as connection:
        if not check_format(connection, config):
            return
        [(own,)] = connection.sql("SELECT current_database()").fetchall()
        with explained(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(mode=0o700)
            try:
                connection.execute(";\n".join(_copy_statements(config, own, draft)))
                if target.exists():
                    _copy_permissions(target, draft)
                target.with_name(f"{target.name}.wal").unlink(missing_ok=True)
                draft.replace(target)
            finally:
                shutil.rmtree(folder, ignore_errors=True)


def check_target(config: Config) -> None:
    """Refuse to replace a file that this pipeline did not publish."""
    if config.publish is None or not config.publish.exists():
        return
    try:
        with connect(config.publish, wait=timedelta(0)) as connection:
            ours = bool(
                connection.sql(
                    "FROM duckdb_tables() WHERE schema_name = ? AND table_name = ?",
                    params=[config.store, _MARK],
                ).fetchall()
            )
    except SsdError:
        # A reader that holds the file for writing keeps us out, but not from its bytes.
        with explained(config.publish), config.publish.open("rb") as file:
            blocks = iter(lambda: file.read(1 << 24), b"")
            ours = any(_MARK.encode() in block for block in blocks)
    if not ours:
        raise SsdError(
            f"{config.publish} exists, and this pipeline did not publish it. "
            "Give `publish` another path, or remove the file if it may be replaced."
        )


def _copy_statements(config: Config, own: str, draft: Path) -> list[str]:
    copy, queries = "ssd_draft", result_queries(config)
    index = {"special_pairs": queries.pop("special_pairs")}  # The macros' table holds its rows.
    tables = [(config.name, name) for name in queries] + [(config.store, t) for t in MACRO_TABLES]
    return [
        f"ATTACH {literal(draft)} AS {copy} (TYPE duckdb, STORAGE_VERSION '{COMPATIBILITY}')",
        "BEGIN",
        *(f"CREATE SCHEMA {identifier(copy, schema)}" for schema in (config.name, config.store)),
        *(
            f"CREATE TABLE {identifier(copy, *table)} AS FROM {identifier(own, *table)}"
            for table in tables
        ),
        f"USE {copy}",
        f"CREATE TABLE {identifier(config.store, _MARK)} AS SELECT now() AS published_at",
        *(line for name in queries for line in comment_statements(config, name, "TABLE")),
        *view_statements(config, index),
        *macro_statements(config),
        "COMMIT",
        f"USE {identifier(own)}",
        f"CHECKPOINT {copy}",
        f"DETACH {copy}",
    ]


def _copy_permissions(old: Path, new: Path) -> None:
    """The mode and access lists; also the group and the owner, where this user may set them."""
    before = old.stat()
    if before.st_gid != new.stat().st_gid:
        try:
            os.chown(new, -1, before.st_gid)
        except OSError:
            log.warning("%s loses its group %d, which this user is not in.", old, before.st_gid)
    with suppress(PermissionError):  # Some file systems have one mode for all files.
        shutil.copystat(old, new)
        os.utime(new)
    if before.st_uid != new.stat().st_uid:
        with suppress(OSError):
            os.chown(new, before.st_uid, -1)
