"""The stored format's version, and the forward-only migrations that lead to it."""

from importlib.resources import files

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import identifier, literal

MIGRATIONS = [
    script.read_text(encoding="utf-8")
    for script in sorted(files(__package__).joinpath("migrations").iterdir(), key=str)
]
"""Script ``n`` turns format ``n`` into ``n + 1``. Format 0 is a database with no results."""


def check_format(connection: Connection, config: Config) -> int:
    """The database's format. One from a newer release is refused."""
    exists = connection.execute(
        f"""SELECT 1 FROM duckdb_tables() WHERE database_name = current_database()
            AND schema_name = {literal(config.store)} AND table_name = 'meta'"""
    ).fetchall()
    version = int(read_meta(connection, config).get("format", 0)) if exists else 0
    if version > len(MIGRATIONS):
        raise SsdError(
            f"{config.database} has format version {version}, but this release of ssd-dagster "
            f"knows only up to {len(MIGRATIONS)}. Upgrade ssd-dagster; nothing was changed."
        )
    return version


def is_current(version: int) -> bool:
    return version == len(MIGRATIONS)


def migrate(connection: Connection, config: Config) -> None:
    """Bring the database to the current format. Call it inside a transaction."""
    version = check_format(connection, config)
    for reached, script in enumerate(MIGRATIONS[version:], version + 1):
        connection.execute(script.replace("{store}", identifier(config.store)))
        write_meta(connection, config, "format", str(reached))


def read_meta(connection: Connection, config: Config) -> dict[str, str]:
    return dict(connection.execute(f"FROM {identifier(config.store, 'meta')}").fetchall())


def write_meta(connection: Connection, config: Config, key: str, value: str) -> None:
    meta = identifier(config.store, "meta")
    connection.execute(f"DELETE FROM {meta} WHERE key = ?", [key])
    connection.execute(f"INSERT INTO {meta} VALUES (?, ?)", [key, value])
