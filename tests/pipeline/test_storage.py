"""The stored format, its migrations, and the published copy."""

import lzma
import os
import subprocess
import sys
from pathlib import Path

import duckdb
import pytest

from ssd_dagster._warehouse import format as storage_format
from ssd_dagster._warehouse.views import TABLES
from tests.pipeline.project import OLD_DUCKDB, Project, plant

FORMATS = Path(__file__).with_name("formats")
COMMENTED = """SELECT table_name, list((column_name, data_type, comment) ORDER BY column_index)
               FROM duckdb_columns() WHERE schema_name = 'ssd' GROUP BY table_name"""


def test_every_view_has_the_declared_columns_with_comments(project):
    assert dict(project.rows(COMMENTED)) == {
        name: [
            (column, kind.replace("TIMESTAMPTZ", "TIMESTAMP WITH TIME ZONE"), comment)
            for column, kind, comment in table.columns
        ]
        for name, table in TABLES.items()
    }


@pytest.mark.parametrize("command", [["run"], ["status"], ["sql", "SELECT 1"], ["report"]])
def test_a_newer_format_is_refused_and_left_alone(project, command):
    project.execute("UPDATE ssd_store.meta SET value = 99 WHERE key = 'format'")
    before = project.database.read_bytes()
    assert "format version 99" in project.ssd(*command, fails=True)
    assert project.database.read_bytes() == before


@pytest.fixture
def first_format(tmp_path):
    """A database that the first release made from ``plant(days=3)``. It is never made again."""
    (tmp_path / "plant.duckdb").write_bytes(lzma.decompress((FORMATS / "1.duckdb.xz").read_bytes()))
    return Project(tmp_path)


def test_a_database_in_the_first_format_opens_whole_and_goes_on(first_format):
    counts = (
        "SELECT (SELECT count(*) FROM ssd.steady_segments) s, (SELECT count(*) FROM ssd.events) e"
    )
    assert first_format.ssd("sql", counts) == "s,e\n17,17\n"
    first_format.execute(
        "INSERT INTO readings SELECT ts + INTERVAL 3 DAY, tag, value FROM readings"
    )
    first_format.ssd("run")
    for table, rows in first_format.fresh().items():
        # Another machine rounded the stored figures.
        assert first_format.tables([table])[table] == [
            tuple(pytest.approx(x) if isinstance(x, float) else x for x in row) for row in rows
        ]


@pytest.mark.skipif(OLD_DUCKDB, reason="only DuckDB 2 reads the first format's views")
def test_a_database_in_the_first_format_keeps_its_rows_and_has_every_view(first_format):
    released = [name for name, _ in first_format.rows(COMMENTED)]
    before = first_format.tables(released)
    assert "stale" in first_format.ssd("report", "--out", str(first_format.folder / "a.html"))
    after = first_format.tables(TABLES)
    for name, rows in before.items():
        assert [row[: len(rows[0])] for row in after[name]] == rows
    kinds = ("events", "unstable_segments", "breakouts")
    assert len(after["findings"]) == sum(len(before[kind]) for kind in kinds)
    assert "the settings changed (breakouts)\n" in first_format.ssd("status")


def test_migrations_run_in_order_and_all_or_not_at_all(first_format, monkeypatch):
    released = storage_format.MIGRATIONS
    steps = [
        "ALTER TABLE {store}.steady ADD COLUMN note VARCHAR",
        "UPDATE {store}.steady SET note = 'x'",
    ]
    before = first_format.tables(["steady_segments"])
    version = "SELECT value FROM ssd_store.meta WHERE key = 'format'"
    monkeypatch.setattr(storage_format, "MIGRATIONS", [*released, steps[0], "FROM nowhere"])
    with pytest.raises(duckdb.CatalogException):
        first_format.ssd("status")
    assert first_format.rows(version) == [("1",)]
    monkeypatch.setattr(storage_format, "MIGRATIONS", [*released, *steps])
    first_format.ssd("status")
    assert first_format.rows(version) == [(str(len(released) + 2),)]
    assert first_format.rows("SELECT DISTINCT note FROM ssd_store.steady") == [("x",)]
    assert first_format.tables(before) == before


@pytest.mark.parametrize("read_only", [True, False])
def test_a_dashboard_that_holds_the_copy_blocks_nothing(project, read_only):
    project.configure(publish="out/results.duckdb", limits={"lock_wait": "1s"})
    copy = project.folder / "out/results.duckdb"
    project.ssd("run")
    script = f"""import duckdb, sys; c = duckdb.connect(sys.argv[1], {read_only}); print(flush=True)
input(); print(c.sql('SELECT count(*) FROM ssd.data_quality').fetchall())"""
    with subprocess.Popen(
        [sys.executable, "-c", script, copy],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        text=True,
    ) as dashboard:
        dashboard.stdout.readline()
        project.execute("DELETE FROM readings WHERE tag = 'b'")
        project.ssd("run")
        assert dashboard.communicate("\n")[0].strip() == "[(12,)]"
    assert project.tables(database=copy) == project.tables()
    assert (
        dict(project.rows(COMMENTED, database=copy)).items()
        <= dict(project.rows(COMMENTED)).items()
    )
    assert [file.name for file in copy.parent.iterdir()] == ["results.duckdb"]


def test_publishing_keeps_the_permissions_of_the_copy(project):
    project.configure(publish="results.duckdb")
    copy = project.folder / "results.duckdb"
    project.ssd("run")
    group = 4321 if os.geteuid() == 0 else max(os.getgroups(), default=os.getegid())
    os.chown(copy, -1, group)
    copy.chmod(0o640)
    before = copy.stat()
    project.ssd("run")
    after = copy.stat()
    assert (after.st_mode & 0o777, after.st_gid) == (0o640, group)
    assert after.st_mtime > before.st_mtime


def test_publishing_never_replaces_somebody_elses_file(project):
    project.execute("CREATE TABLE precious AS SELECT 1", database=project.folder / "mine.duckdb")
    project.configure(publish="mine.duckdb")
    assert "did not publish it" in project.run_days(1, fails=True)
    assert project.rows("FROM precious", database=project.folder / "mine.duckdb") == [(1,)]


def test_a_duckdb_1_5_client_reads_the_copy_and_the_database(tmp_path):
    old_client = os.environ.get("SSD_DUCKDB_1_5")
    if not old_client:
        pytest.skip("SSD_DUCKDB_1_5 does not name a folder with DuckDB 1.5; `make test` sets it")
    source = {"table": None, "parquet": "rows.parquet"}
    project = Project(tmp_path, plant(days=2), source=source, publish="results.duckdb")
    project.execute(f"COPY readings TO '{tmp_path}/rows.parquet'")
    project.database.unlink()
    project.ssd("run")
    script = """import duckdb, sys; assert duckdb.__version__.startswith("1.5.")
print([duckdb.connect(sys.argv[1], True).sql(query).fetchall() for query in sys.argv[2:]])"""
    for file, copied in (("results.duckdb", True), ("plant.duckdb", False)):
        names = [name for name, table in TABLES.items() if not (copied and table.reads_source)]
        names.append("event_pairs('a', INTERVAL 30 MINUTE, 4)")
        queries = [f"SELECT count(*) FROM ssd.{name}" for name in names]
        command = [sys.executable, "-c", script, tmp_path / file, *queries]
        answer = subprocess.check_output(
            command, env=os.environ | {"PYTHONPATH": old_client}, text=True
        )
        assert answer.strip() == str([project.rows(query) for query in queries])
