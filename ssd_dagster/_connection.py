"""Opening a DuckDB file briefly, and waiting for whoever has it."""

import logging
import math
import os
import random
import re
import threading
import time
import uuid
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, suppress
from contextvars import ContextVar
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

import duckdb

from ssd_dagster._errors import SsdError
from ssd_dagster._sql import identifier, literal

Connection = duckdb.DuckDBPyConnection
Opener = Callable[..., AbstractContextManager[Connection]]
_InUse = getattr(duckdb, "ResourceInUseException", duckdb.BinderException)  # New in DuckDB 2.
Result = TypeVar("Result")

# The oldest client that must open our files; BI tools embed this one.
COMPATIBILITY = "v1.5.0"
DEFAULT_WAIT = timedelta(minutes=2)

log = logging.getLogger("ssd_dagster")

# One process cannot open a file in two modes, and closing any handle on a file drops the lock
# of the whole process. So its threads take turns, also with a file that is only attached.
_turns: dict[Path, threading.RLock] = defaultdict(threading.RLock)
_IDLE_INSTANCES = 4
_idle: list[tuple[Path | None, Connection]] = []
"""DuckDB instances that hold no file, each with the file that it last held."""
_idle_lock = threading.Lock()
_inherited: list[object] = []
_attached: dict[Path, tuple[Connection, str]] = {}
_HELD = re.compile("Could not set lock|Conflicting lock|used by another process|already open in")
longest_wait: ContextVar[float] = ContextVar("longest_wait", default=math.inf)
"""Seconds. A caller with a deadline sets it, and no wait for a lock is then longer."""


class Busy(SsdError):
    """Somebody else held a lock for longer than we could wait."""


@contextmanager
def connect(
    path: Path, write: bool = False, wait: timedelta = DEFAULT_WAIT
) -> Iterator[Connection]:
    """Open ``path``, waiting at most ``wait`` for other processes. Writing creates it.

    DuckDB's errors about the file or the disk leave as ``SsdError``.
    """
    with _turn(path, write), _prepared(_cursor_on(path) or _open(path, write, wait)) as connection:
        yield connection


@contextmanager
def borrow(path: Path, write: bool = False, wait: timedelta = DEFAULT_WAIT) -> Iterator[Connection]:
    """As ``connect``, in a sixth of the time: the file is attached to an instance that is kept.

    So it is only for our own statements, which leave the instance's settings as they were.
    """
    with _turn(path, write), ExitStack() as stack:
        if path.resolve() not in _attached:
            instance = stack.enter_context(_instance(path))
            # It is refused if the caller's own code has the file open, which is then shared.
            with suppress(_InUse, duckdb.BinderException):
                stack.enter_context(_attached_to(instance, path, write, wait))
        yield stack.enter_context(connect(path, write, wait))


@contextmanager
def attach(connection: Connection, path: Path, alias: str, wait: timedelta) -> Iterator[None]:
    """Attach ``path`` read-only. A failed attempt would abort a transaction, so have none open."""
    _require(path)
    name = literal(_as_duckdb(path))
    statement = f"ATTACH IF NOT EXISTS {name} AS {identifier(alias)} (READ_ONLY)"
    with _among_threads(path):
        try:
            with explained(path):
                retry_while_locked(lambda: connection.execute(statement), path, wait)
        except _InUse as error:
            raise _open_here(path) from error
        try:
            yield
        finally:
            with suppress(duckdb.Error):
                connection.execute(f"DETACH {identifier(alias)}")


@contextmanager
def scratch() -> Iterator[Connection]:
    """A database in memory."""
    with _prepared(duckdb.connect()) as connection:
        yield connection


@contextmanager
def borrow_scratch() -> Iterator[Connection]:
    """As ``scratch``, for our own queries that create nothing."""
    with _instance(None) as instance, _prepared(instance.cursor()) as connection:
        yield connection


@contextmanager
def transaction(connection: Connection) -> Iterator[None]:
    """Commit only if nothing was raised: after an error, DuckDB's commit rolls back silently."""
    connection.execute("BEGIN")
    try:
        yield
    except BaseException:
        with suppress(duckdb.Error):
            connection.execute("ROLLBACK")
        raise
    connection.execute("COMMIT")


@contextmanager
def explained(path: Path) -> Iterator[None]:
    """Turn failures of the file, the disk or the memory into a message."""
    try:
        yield
    except (
        duckdb.IOException,
        duckdb.FatalException,
        duckdb.TransactionException,
        duckdb.OutOfMemoryException,
        duckdb.SerializationException,
        OSError,
    ) as error:
        if "WAL does not match database file" in str(error):
            raise _stray_log(path) from error
        if "not a valid DuckDB database file" in str(error):
            raise _other_format(path) from error
        raise SsdError(
            f"Cannot use {path}: {first_line(error)}. What was stored before is unchanged; "
            "check the file, its permissions and the free space, and run again."
        ) from error


def first_line(error: BaseException) -> str:
    return str(error).strip().split("\n")[0].rstrip(".")


def retry_while_locked(attempt: Callable[[], Result], path: Path, wait: timedelta) -> Result:
    """Repeat ``attempt`` while another process holds ``path``, with jittered pauses."""
    started = time.monotonic()
    pause, next_notice = 0.01, 1.0
    while True:
        try:
            return attempt()
        except duckdb.IOException as error:
            if not _HELD.search(str(error)):
                raise
            waited, holder = time.monotonic() - started, _holder(error)
        if waited >= longest_wait.get():
            raise Busy(f"{path} is locked by {holder}.")
        if waited >= wait.total_seconds():
            raise Busy(
                f"{path} is still locked after {waited:.0f} s, by {holder}. Close that program, or "
                "point it at the copy that `publish:` makes. `limits.lock_wait` sets the wait."
            )
        if waited >= next_notice:
            log.warning("Waiting for %s, which is locked by %s (%.0f s)", path, holder, waited)
            next_notice += 15
        time.sleep(random.uniform(0.5, 1.5) * pause)
        pause = min(pause * 1.5, 0.25)


def _holder(error: Exception) -> str:
    named = re.search(r"(?:held|open) in\s+(.*?\(PID \d+\))", str(error), re.DOTALL)
    return named[1] if named else f"another process ({first_line(error)})"


@contextmanager
def _among_threads(path: Path) -> Iterator[None]:
    lock, seconds = _turns[path.resolve()], longest_wait.get()
    if not lock.acquire(timeout=-1 if seconds == math.inf else seconds):
        raise Busy(f"{path} is in use by another thread of this process.")
    try:
        yield
    finally:
        lock.release()


@contextmanager
def _turn(path: Path, write: bool) -> Iterator[None]:
    if not write:
        _require(path)
    with _among_threads(path), explained(path):
        if write and not path.exists():
            _create(path)
        yield


@contextmanager
def _instance(path: Path | None) -> Iterator[Connection]:
    """One that spills to disk beside ``path``. After an error it is not kept."""
    with _idle_lock:
        places = [place for place, (last, _) in enumerate(_idle) if last == path]
        instance = _idle.pop(places[-1])[1] if places else None
    if instance is None:
        instance = duckdb.connect(config={"enable_external_file_cache": False} | _options(path))
        instance.execute("SET enable_progress_bar = false")  # It is on in a notebook.
        if path:  # A user's file or schema may be called memory.
            instance.execute("""ATTACH ':memory:' AS "(idle)"; USE "(idle)"; DETACH memory""")
    try:
        yield instance
    except BaseException:
        instance.close()
        raise
    with _idle_lock:
        _idle.append((path, instance))
        del _idle[:-_IDLE_INSTANCES]


def _forget_instances() -> None:
    """A forked process has none of their threads, so it can neither use nor close them."""
    global _idle, _idle_lock
    _inherited.append(_idle)
    _idle, _idle_lock = [], threading.Lock()


if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_forget_instances)


@contextmanager
def _attached_to(instance: Connection, path: Path, write: bool, wait: timedelta) -> Iterator[None]:
    statement = f"ATTACH {literal(_as_duckdb(path))} (READ_ONLY {not write})"
    retry_while_locked(lambda: instance.execute(statement), path, wait)
    names = instance.execute("SELECT database_name FROM duckdb_databases() WHERE path IS NOT NULL")
    [(name,)] = names.fetchall()
    _attached[path.resolve()] = instance, name
    try:
        yield
    finally:
        del _attached[path.resolve()]
    instance.execute(f"DETACH {identifier(name)}")


def _cursor_on(path: Path) -> Connection | None:
    if path.resolve() not in _attached:
        return None
    instance, name = _attached[path.resolve()]
    return instance.cursor().execute(f"USE {identifier(name)}")


def _as_duckdb(path: Path) -> str:
    """Given a bare path, DuckDB guesses the file's format, and downloads an extension for it."""
    return f"duckdb:{path.absolute()}"


def _options(path: Path | None) -> dict[str, Any]:
    """They hold from the start, since opening a file can already call for an extension."""
    spill = {"temp_directory": f"{path.absolute()}.tmp"} if path else {}
    return {"autoinstall_known_extensions": False, **spill}


def _open(path: Path, write: bool, wait: timedelta) -> Connection:
    """If this process has the file open already, DuckDB shares it under the same name and mode.

    The caller's own code will have used the bare path, and a reader can share with a writer.
    """
    for name, options in ((_as_duckdb(path), _options(path)), (str(path), {})):
        for read_only in (False,) if write else (True, False):
            attempt = partial(duckdb.connect, name, read_only, options)
            try:
                return retry_while_locked(attempt, path, wait)
            except duckdb.ConnectionException:
                continue
            except (_InUse, duckdb.BinderException):
                break
    raise _open_here(path)


def _require(path: Path) -> None:
    if not path.exists():
        raise SsdError(f"The database {path} does not exist. Check the path in the configuration.")


def _open_here(path: Path) -> SsdError:
    return SsdError(
        f"This process (PID {os.getpid()}) already has {path} open with other options, "
        "for example read-only. Close that connection first."
    )


def _other_format(path: Path) -> SsdError:
    with suppress(OSError), path.open("rb") as file:
        if file.read(15) == b"SQLite format 3":
            return SsdError(
                f"{path} is a SQLite database, not a DuckDB one. Export its readings to CSV or "
                "Parquet files, or copy them with the recipe for other systems in docs/sources.md."
            )
    return SsdError(f"{path} is not a DuckDB database. Check the path; the file is unchanged.")


def _stray_log(path: Path) -> SsdError:
    return SsdError(
        f"{path}.wal holds the last changes to a database that was deleted, moved or replaced. "
        "If that database is still wanted, move the log beside it. Otherwise delete the log, "
        "and run again."
    )


@contextmanager
def _prepared(connection: Connection) -> Iterator[Connection]:
    try:
        connection.execute(
            "SET autoinstall_known_extensions = false; SET TimeZone = 'UTC';"
            "SET enable_progress_bar = false"
        )
        yield connection
    finally:
        connection.close()


def _create(path: Path) -> None:
    """Make the file under another name first, so that a kill leaves no half of it."""
    # Asked in this order, since another process may be making the database and then its log.
    if Path(f"{path}.wal").exists() and not path.exists():
        raise _stray_log(path)
    path.parent.mkdir(parents=True, exist_ok=True)
    draft = path.with_name(f".{path.name}.{uuid.uuid4().hex}")
    try:
        options: dict[str, Any] = {"storage_compatibility_version": COMPATIBILITY}
        duckdb.connect(_as_duckdb(draft), config=options).close()
        try:
            os.link(draft, path)
        except OSError:  # Another process was first, or the file system has no links.
            if not path.exists():
                draft.rename(path)
    finally:
        draft.unlink(missing_ok=True)
