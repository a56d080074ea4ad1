"""Reading from PostgreSQL in snapshots that show what the tables really held."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, TypeVar
from urllib.parse import quote, urlencode

from ssd_dagster._config import Config
from ssd_dagster._config.addresses import resolve_postgres
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._source.copy.copied import Visit
from ssd_dagster._source.copy.spool import write_batches
from ssd_dagster._source.types import ZONED
from ssd_dagster._sql import identifier, literal

Result = TypeVar("Result")

REPLACED = "its tables were replaced each time they were read"
_ATTEMPTS = 5
_TYPES = {
    "timestamp with time zone": ZONED[0],
    "timestamp without time zone": "TIMESTAMP",
    "date": "DATE",
    "boolean": "BOOLEAN",
    **dict.fromkeys(("smallint", "integer", "bigint"), "BIGINT"),
    **dict.fromkeys(("real", "double precision", "numeric"), "DOUBLE"),
}
"""DuckDB's name for each. All others are read as text."""
_READ = """
    (SELECT DISTINCT relation FROM pg_locks
     WHERE pid = pg_backend_pid() AND locktype = 'relation' AND relation >= 16384) AS locked
    LEFT JOIN pg_class AS own ON own.oid = relation"""
"""The user's relations that this transaction has read, also through views and functions.

It holds a lock on each until it ends. Their rows in pg_class are those of its snapshot.
"""
_CHANGED = f"""
    SELECT relation::regclass::text,
           relkind IN ('r', 'p', 'v') AND has_table_privilege(relation, 'SELECT'),
           CASE WHEN own.oid IS NULL THEN true
                WHEN own.xmax::text = '0' OR later >= 2147483648 THEN false
                ELSE txid_status(oldest + later) = 'committed' END
    FROM {_READ}, txid_snapshot_xmin(txid_current_snapshot()) AS oldest,
    LATERAL (SELECT (own.xmax::text::bigint - oldest) & 4294967295 AS later) AS ids"""
"""Each one's name, whether we may lock it, and whether it was made or altered since the snapshot.

xmax holds the low 32 bits of the transaction that replaced a row.
"""


class Session:
    """A connection, on which every statement is part of a read-only transaction."""

    def __init__(self, cursor: Any, config: Config, visit: Visit) -> None:
        self._cursor, self._config, self._beat = cursor, config, visit.beat

    def in_snapshot(self, read: Callable[[], Result]) -> Result:
        """Call ``read`` in one snapshot, and again if a table was replaced meanwhile.

        A snapshot is taken before its statement waits for a table's lock. If the lock's holder
        truncates, rewrites or swaps the table, the snapshot sees neither the old rows nor the
        new. Locking first would prevent that, but LOCK cannot name the tables of a query, and
        needs more than a grant on columns. So it only helps a later attempt to get its turn.
        """
        lockable: list[str] = []
        for _ in range(_ATTEMPTS):
            self._begin()
            if lockable:
                self._attempt(f"LOCK TABLE {', '.join(lockable)} IN ACCESS SHARE MODE")
            result = read()
            relations = self.rows(_CHANGED)
            self._run("COMMIT")
            if not any(changed for _, _, changed in relations):
                return result
            lockable = [name for name, allowed, _ in relations if allowed]
        raise RuntimeError(REPLACED)

    def is_hidden(self, relation: str) -> bool:
        """Whether a relation that was just read shows no row at all under row-level security."""
        probe = f"SELECT 1 FROM {relation} LIMIT 1"
        if not self.rows(f"SELECT 1 FROM {_READ} WHERE relrowsecurity") or self.rows(probe):
            return False
        # With this setting, the server refuses a statement to which a policy would apply.
        self._run("SET LOCAL row_security = off")
        allowed = self._attempt(f"SELECT 1 FROM {relation} LIMIT 0")
        self._run("SET LOCAL row_security = on")
        return not allowed

    def rows(self, query: str) -> list[tuple[Any, ...]]:
        return list(zip(*(column.to_pylist() for column in self._table(query)), strict=True))

    def types(self, relation: str) -> dict[str, str]:
        """With coalesce, a domain gives the type that it is made from."""
        empty = f"(SELECT * FROM {relation} LIMIT 0)"
        names = self._table(empty).column_names
        kinds = ", ".join(f"pg_typeof(coalesce({identifier(name)}, NULL))::text" for name in names)
        [own] = self.rows(f"SELECT {kinds} FROM (SELECT) AS one LEFT JOIN {empty} AS t ON true")
        return {name: _TYPES.get(kind, "VARCHAR") for name, kind in zip(names, own, strict=True)}

    def save(self, query: str, file: Path) -> int:
        self._run("SET LOCAL statement_timeout = 0")  # A transfer may be slow while it goes on.
        self._cursor.adbc_statement.set_options(**{"adbc.postgresql.batch_size_hint_bytes": 2**21})
        self._cursor.execute(query)
        batches = self._cursor.fetch_record_batch()
        return write_batches(file, batches.schema, batches, self._beat)

    def _begin(self) -> None:
        """The settings are local to the transaction, as a pooler needs. None takes the snapshot."""
        wait = 2 * self._config.limits.source_wait // MICROSECOND // 1000
        self._run("BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY")
        self._run("SET LOCAL standard_conforming_strings = on")
        self._run(f"SET LOCAL TimeZone = {literal(self._config.partitions.timezone)}")
        self._run(f"SET LOCAL statement_timeout = {min(wait, 2**31 - 1)}")  # Once we are gone.

    def _attempt(self, statement: str) -> bool:
        """Whether the server accepts the statement. The transaction goes on either way."""
        from adbc_driver_postgresql import dbapi

        self._run("SAVEPOINT attempt")
        try:
            self._cursor.executescript(statement)
        except dbapi.Error:
            self._run("ROLLBACK TO attempt")
            return False
        return True

    def _table(self, query: str) -> Any:
        self._run(query)
        return self._cursor.fetch_arrow_table()

    def _run(self, statement: str) -> None:
        self._beat()
        self._cursor.execute(statement)


@contextmanager
def open_session(config: Config, visit: Visit) -> Iterator[Session]:
    from adbc_driver_postgresql import dbapi

    url, secrets = resolve_postgres(str(config.source.postgres))
    defaults = {"connect_timeout": "10", "application_name": "ssd-dagster"}
    options = {key: text for key, text in defaults.items() if f"{key}=" not in url} | secrets
    # The driver takes all text for UTF-8. Coming last, this overrides an encoding in the URL.
    options["client_encoding"] = "UTF8"
    url += "?&"["?" in url] + urlencode(options, quote_via=quote)
    connection = dbapi.connect(url, autocommit=True)
    cursor = connection.cursor()
    try:
        yield Session(cursor, config, visit)
    finally:
        for each in (cursor, connection):
            with suppress(dbapi.Error):  # The first error says more.
                each.close()
