"""The copy of the results that dashboards hold open."""

import os
import shutil
import time
from contextlib import suppress
from datetime import timedelta
from pathlib import Path

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._connection import (
    COMPATIBILITY,
    Connection,
    borrow,
    connect,
    explained,
    log,
    transaction,
)
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import identifier, instant, literal
from ssd_dagster._warehouse import copying
from ssd_dagster._warehouse.copying import COPY
from ssd_dagster._warehouse.format import check_format
from ssd_dagster._warehouse.scoring import score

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
    with borrow(config.database, write=True, wait=config.limits.lock_wait) as connection:
        if not check_format(connection, config):
            return
        with transaction(connection):
            score(connection, config)
        with explained(target):
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.rmtree(folder, ignore_errors=True)
            folder.mkdir(mode=0o700)
            try:
                published = _fill(connection, config, target, draft)
                if target.exists():
                    _copy_permissions(target, draft)
                with suppress(PermissionError):
                    os.utime(draft, ns=(1000 * published,) * 2)
                _log_of(target).unlink(missing_ok=True)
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


def _fill(connection: Connection, config: Config, target: Path, draft: Path) -> int:
    """Make the draft, from the last copy if that will do. Returns the time that it records."""
    [(own,)] = connection.sql("SELECT current_database()").fetchall()
    last = _last_copy(target, draft)
    mark = identifier(COPY, config.store, _MARK)
    design = copying.design(connection, config)
    attach = f"ATTACH {literal(draft)} AS {COPY} (TYPE duckdb, STORAGE_VERSION '{COMPATIBILITY}')"
    if last:
        try:
            connection.execute(attach)
            found = connection.sql(f"SELECT epoch_us(published_at), design FROM {mark}").fetchall()
        except duckdb.Error:
            found = []
        if found != [(last, design)] or not copying.update(connection, config, own):
            connection.execute(f"DETACH DATABASE IF EXISTS {COPY}")
            draft.unlink()
    if not draft.exists():
        connection.execute(attach)
        copying.create(connection, config, own)
    now = time.time_ns() // 1000
    connection.execute(
        f"""CREATE OR REPLACE TABLE {mark} AS
            SELECT {instant(now)} AS published_at, {literal(design)} AS design;
            USE {identifier(own)}; CHECKPOINT {COPY}; DETACH {COPY}"""
    )
    return now


def _last_copy(target: Path, draft: Path) -> int | None:
    """Copy the file, and give its time. That is the one in its mark, unless a reader wrote."""
    if not target.exists() or _log_of(target).exists():
        return None
    shutil.copyfile(target, draft)
    return target.stat().st_mtime_ns // 1000


def _log_of(path: Path) -> Path:
    return path.with_name(f"{path.name}.wal")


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
    if before.st_uid != new.stat().st_uid:
        with suppress(OSError):
            os.chown(new, before.st_uid, -1)
