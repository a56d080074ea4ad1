"""A file that is not DuckDB's is refused wherever it is opened, and no extension is sought."""

import sqlite3
from contextlib import closing

import duckdb
import pytest

from ssd_dagster import SsdError
from ssd_dagster._connection import DEFAULT_WAIT, attach, borrow, connect, scratch
from tests.pipeline.project import Project


@pytest.fixture
def sqlite(tmp_path, monkeypatch):
    """With no home folder, DuckDB's attempt at an install fails before it downloads anything."""
    for variable in ("HOME", "USERPROFILE"):
        monkeypatch.setenv(variable, str(tmp_path / "absent"))
    with closing(sqlite3.connect(path := tmp_path / "history.db")) as database:
        database.execute("CREATE TABLE readings (ts, tag, value)")
    return path


@pytest.mark.parametrize("write", [False, True])
@pytest.mark.parametrize("opener", [connect, borrow])
def test_a_sqlite_file_is_not_opened(sqlite, opener, write):
    before = sqlite.read_bytes()
    with pytest.raises(SsdError, match="is a SQLite database"), opener(sqlite, write):
        pass
    assert sqlite.read_bytes() == before


def test_a_sqlite_file_is_not_attached(sqlite):
    refused = pytest.raises(SsdError, match="is a SQLite database")
    with scratch() as connection, refused, attach(connection, sqlite, "raw", DEFAULT_WAIT):
        pass


def test_the_commands_name_a_sqlite_source(sqlite, tmp_path):
    project = Project(tmp_path / "project", None, {}, source={"database": str(sqlite)})
    for command in ("status", "run"):
        assert "is a SQLite database" in project.ssd(command, fails=True)


def test_a_csv_file_is_not_taken_for_a_database_in_memory(tmp_path):
    (path := tmp_path / "results.csv").write_text("a,b\n1,2\n")
    with pytest.raises(SsdError, match="is not a DuckDB database"), connect(path, write=True):
        pass


@pytest.mark.parametrize("holder", [lambda path: connect(path, write=True), duckdb.connect])
def test_a_file_that_this_process_has_open_is_shared(tmp_path, holder):
    with holder(path := tmp_path / "plant.duckdb") as own:
        own.execute("CREATE TABLE one AS SELECT 1")
        for opener in (connect, borrow):
            for write in (False, True):
                with opener(path, write) as connection:
                    assert connection.sql("FROM one").fetchall() == [(1,)]


@pytest.mark.parametrize("opener", [connect, borrow])
def test_a_large_query_spills_beside_the_file(tmp_path, opener):
    with opener(path := tmp_path / "plant.duckdb", True) as connection:
        folder = connection.sql("SELECT current_setting('temp_directory')").fetchall()
    assert folder == [(f"{path}.tmp",)]
