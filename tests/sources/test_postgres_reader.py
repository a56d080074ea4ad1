"""What a loader, the grants or the encoding of PostgreSQL could keep from its reader."""

import time
from concurrent.futures import ThreadPoolExecutor

import polars as pl
import pytest

from ssd_dagster import SsdError
from tests.pipeline.project import MARCH, Project, frame, plant
from tests.sources.places import as_seen, looked_at
from tests.sources.servers import PASSWORD

ROWS = frame(plant(days=1))
RELOAD = "TRUNCATE readings; INSERT INTO readings SELECT ts, tag, value + 1 FROM spare"
SWAP = """LOCK readings; INSERT INTO staging SELECT ts, tag, value + 1 FROM spare;
          ALTER TABLE readings RENAME TO former; ALTER TABLE staging RENAME TO readings"""
RECREATE = (
    "DROP TABLE readings CASCADE;"
    "CREATE TABLE readings AS SELECT ts, tag, value + 1 AS value FROM spare"
)
SOURCES = {
    "table": {},
    "view": {"table": "shown"},
    "query": {"table": None, "query": "SELECT * FROM shown"},
}


@pytest.fixture
def reader(postgres):
    """A filled table with a view on it, and the address of a user who has no grants yet."""
    postgres.append(ROWS)
    postgres.execute(
        f"CREATE USER {postgres.name} PASSWORD '{PASSWORD}'",
        "CREATE VIEW shown AS SELECT * FROM readings",
    )
    postgres.address = postgres.address.replace("plant@", f"{postgres.name}@")
    postgres.source["postgres"] = postgres.address
    return postgres


def loading_meanwhile(place, monkeypatch, statements, times=1):
    """Start a load just before an hour is counted, and commit it once the reader waits for it."""
    from adbc_driver_manager.dbapi import Cursor

    pool, loads, execute = ThreadPoolExecutor(1), [], Cursor.execute

    def load():
        with place.server.cursor(place.name) as cursor:
            cursor.executescript(f"BEGIN; {statements}")
            loads.append("begun")
            for _ in range(2000):
                cursor.execute("SELECT 1 FROM pg_locks WHERE NOT granted")
                if cursor.fetch_arrow_table().num_rows:
                    break
                time.sleep(0.005)
            cursor.executescript("COMMIT")

    def held_up(cursor, statement, *more):
        first = statement.startswith("SET LOCAL statement_timeout") and "= 0" not in statement
        began.extend([statement] * first)
        if first and 2 <= len(began) < 2 + times:  # The first transaction only reads the types.
            before, running = len(loads), pool.submit(load)
            while len(loads) == before:
                assert not running.done(), running.result()
                time.sleep(0.005)
        return execute(cursor, statement, *more)

    began = []
    monkeypatch.setattr(Cursor, "execute", held_up)
    return loads


@pytest.mark.parametrize(
    ("source", "grant", "load", "times"),
    [
        ("table", "SELECT (ts, tag, value) ON readings", RELOAD, 1),
        ("view", "SELECT ON shown", RELOAD, 1),
        ("query", "SELECT ON shown", RELOAD, 9),
        ("table", "SELECT ON readings, staging", SWAP, 1),
        ("table", "SELECT ON readings", f"{RECREATE}; GRANT SELECT ON readings TO public", 1),
    ],
    ids=["columns", "view", "again and again", "swap", "recreate"],
)
def test_a_table_that_is_reloaded_during_a_scan_is_not_empty(
    reader, monkeypatch, source, grant, load, times
):
    reader.execute(
        "CREATE TABLE spare AS TABLE readings; CREATE TABLE staging (LIKE readings)",
        f"GRANT {grant} TO {reader.name}",
    )
    project = reader.project(source=SOURCES[source], partitions={"end": "2024-03-01"})
    loads = loading_meanwhile(reader, monkeypatch, load, times)
    assert looked_at(project) == as_seen(ROWS.with_columns(pl.col("value") + 1))
    assert loads


def test_a_table_that_never_holds_still_leaves_the_copy_as_it_was(reader, monkeypatch):
    reader.execute(
        "CREATE TABLE spare AS TABLE readings",
        f"GRANT SELECT (ts, tag, value) ON readings TO {reader.name}",
    )
    project = reader.project()
    looked_at(project)
    loading_meanwhile(reader, monkeypatch, RELOAD, times=9)
    with pytest.raises(SsdError, match=r"replaced each time.*when the loader has finished"):
        looked_at(project)
    assert project.rows("SELECT count(*) FROM ssd_store_copy.readings") == [(len(ROWS),)]


def test_a_truncate_that_was_rolled_back_is_no_change(postgres):
    postgres.append(ROWS)
    postgres.execute("BEGIN; TRUNCATE readings; ROLLBACK")
    assert looked_at(postgres.project()) == as_seen(ROWS)


@pytest.mark.parametrize("source", SOURCES)
@pytest.mark.parametrize("policy", [None, "tag = current_setting('plant.tag', true)"])
def test_row_level_security_that_hides_every_row_is_named(reader, source, policy):
    reader.execute(
        f"GRANT SELECT ON readings TO {reader.name}; ALTER VIEW shown OWNER TO {reader.name}"
    )
    project = reader.project(source=SOURCES[source])
    looked_at(project)
    reader.execute("ALTER TABLE readings ENABLE ROW LEVEL SECURITY")
    if policy:
        reader.execute(f"CREATE POLICY own ON readings USING ({policy})")
    with pytest.raises(SsdError, match="Row-level security applies"):
        looked_at(project)
    assert project.rows("SELECT count(*) FROM ssd_store_copy.readings") == [(len(ROWS),)]


def test_init_names_row_level_security(reader):
    reader.execute(
        f"GRANT SELECT ON readings TO {reader.name}",
        "ALTER TABLE readings ENABLE ROW LEVEL SECURITY",
    )
    project = Project(reader.folder / "project")
    said = project.ssd("init", reader.address, "--table", "readings", "--force", fails=True)
    assert "Row-level security applies" in said


def test_a_policy_may_show_some_rows(reader):
    reader.execute(
        f"GRANT SELECT ON readings TO {reader.name}",
        "ALTER TABLE readings ENABLE ROW LEVEL SECURITY",
        "CREATE POLICY own ON readings USING (tag = 'a')",
    )
    assert looked_at(reader.project()) == as_seen(ROWS.filter(tag="a"))


def test_an_empty_table_is_empty_to_a_user_whom_no_policy_binds(postgres):
    postgres.execute("ALTER TABLE readings ENABLE ROW LEVEL SECURITY")
    assert looked_at(postgres.project()) == []


def test_a_grant_on_the_columns_that_are_read_is_enough(reader):
    reader.execute(
        "ALTER TABLE readings ADD price float8, ADD gone int; ALTER TABLE readings DROP gone",
        f"GRANT SELECT (ts, tag, value) ON readings TO {reader.name}",
    )
    project = Project(reader.folder / "project")
    project.ssd("init", reader.address, "--table", "readings", "--force")
    assert looked_at(project) == as_seen(ROWS)
    with pytest.raises(SsdError, match="may not read 'price'"):
        looked_at(reader.project(source={"value": "Price"}))


def encoded(place, encoding):
    name = f"{place.name}_{encoding.lower()}"
    place.execute(f"CREATE DATABASE {name} ENCODING {encoding} TEMPLATE template0")
    return name, place.address.replace(place.name, name)


@pytest.mark.parametrize("option", ["", "?client_encoding=LATIN1"])
def test_names_arrive_from_a_database_in_another_encoding(postgres, option):
    name, address = encoded(postgres, "LATIN1")
    postgres.server.execute(
        name,
        r"""CREATE TABLE readings AS SELECT timestamptz '2024-03-01Z' AS ts,
            U&'Temp \00B0C' AS tag, 1 AS U&"Gr\00F6\00DFe" """,
    )
    project = postgres.project(source={"postgres": address + option, "value": "Größe"})
    assert looked_at(project) == [(MARCH, "Temp °C", 1.0)]


def test_text_of_no_known_encoding_is_read_as_the_error_advises(postgres):
    name, address = encoded(postgres, "SQL_ASCII")
    postgres.server.execute(
        name,
        r"""CREATE TABLE readings AS
            SELECT timestamptz '2024-03-01Z' AS ts, E'Temp \xB0C' AS tag, 1 AS value""",
    )
    project = postgres.project(source={"postgres": address})
    with pytest.raises(SsdError, match="does not know the encoding") as caught:
        looked_at(project)
    advised = str(caught.value).partition("as in ")[2].partition(". ")[0]
    query = f"SELECT ts, {advised} AS tag, value FROM readings"
    project.configure(source={"table": None, "query": query})
    assert looked_at(project) == [(MARCH, "Temp °C", 1.0)]
