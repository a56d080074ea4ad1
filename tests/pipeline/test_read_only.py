"""``ssd sql`` and ``Warehouse.query`` write no file, and read any."""

import re

import duckdb
import pytest

from ssd_dagster import SsdError, Warehouse

COPYING = "WITH x AS (COPY readings TO 'notes.txt') SELECT 'a' AS y"
QUOTED = COPYING.replace("'", "''")
SERIALIZED = f"json_execute_serialized_sql(json_serialize_sql('{QUOTED}'))"
SPLIT = "query('FROM json_exe' || '{}')".format(SERIALIZED[8:].replace("'", "''"))
PIVOT = "PIVOT (SELECT tag FROM readings) ON tag"
UNPARSED = 'near "(EXPORT|ATTACH|COPY)|A CTE needs a SELECT'
WRITING = [
    "COPY readings TO 'notes.txt'",
    "COPY readings TO 'new' (PARTITION_BY tag)",
    f"COPY ({PIVOT}) TO 'notes.txt'",
    "EXPORT DATABASE 'new'",
    "ATTACH 'new.duckdb' (READ_WRITE)",
    COPYING,
    f"WITH x AS (COPY readings TO 'notes.txt') {PIVOT}",
    f"WITH x AS MATERIALIZED (WITH y AS (SELECT 1) COPY y TO 'notes.txt') FROM ({PIVOT})",
    f"PIVOT ({COPYING}) ON y",
    f"PIVOT (SELECT 'a' AS y) ON y IN ({COPYING})",
    f"FROM query('{QUOTED}')",
    "FROM enable_logging(storage = 'file', storage_path = 'new.csv')",
    "FROM enable_profiling(format = 'json', save_location = 'new.json')",
    f"FROM {SERIALIZED}",
    f"FROM {SPLIT}",
    f"SUMMARIZE FROM {SPLIT}",
    f"PIVOT (FROM {SERIALIZED}) ON y",
    f"PIVOT (FROM {SPLIT}) ON y",
    "PIVOT (FROM enable_profiling(format = 'json', save_location = 'new.json')) ON Success",
    "FROM stored()",
]


@pytest.fixture
def notes(project, monkeypatch):
    monkeypatch.chdir(project.folder)
    (project.folder / "notes.txt").write_text("n\n7\n")
    return project.folder / "notes.txt"


@pytest.mark.parametrize("prefix", ["", "EXPLAIN ANALYZE ", "explain /* é */ (analyze) "])
def test_no_statement_writes_a_file(project, notes, prefix):
    runner = "json_execute_serialized_sql(json_serialize_sql('SELECT 1'))"
    project.execute(f"CREATE MACRO stored() AS TABLE FROM {runner}")
    files = set(project.folder.iterdir())
    for statement in WRITING:
        said = project.ssd("sql", prefix + statement, fails=True)
        assert re.search(f"read-only|has been locked|{UNPARSED}", said), statement
        assert (notes.read_text(), set(project.folder.iterdir())) == ("n\n7\n", files), statement


@pytest.mark.parametrize(
    ("query", "part"),
    [
        ("/* é */ SELECT n AS copy, 'é;' AS query FROM read_csv('notes.txt') /* COPY */;", "7,é;"),
        ("WITH copy AS (FROM query('SELECT ' || '6 * 7')) FROM copy -- the end", "42"),
        ("(SELECT 1 AS a) UNION ALL (VALUES (2)) ORDER BY a", "1\n2"),
        ("SELECT $$a -- b$$, E'c\\td', 1--\n+1, [1, 2][2:], {'k': 1}.k, 1::TEXT", "a -- b,c\td,2"),
        ("SELECT 41 + 1; -- comment", "42"),
        ("SHOW ALL TABLES", "readings"),
        ("DESCRIBE readings", "DOUBLE"),
        ("SUMMARIZE readings", "1728"),
        (f"UNPIVOT ({PIVOT}) ON a, b", "b,864"),
        ("FROM ssd.event_beginnings('a', INTERVAL 30 MINUTE, 4)", "2024-03"),
    ],
)
def test_queries_that_only_read_are_answered(project, notes, query, part):
    assert part in project.ssd("sql", query)


@pytest.mark.parametrize("prefix", ["EXPLAIN", "EXPLAIN ANALYZE", "EXPLAIN (ANALYZE, FORMAT json)"])
def test_a_query_is_explained(project, prefix):
    assert "readings" in project.ssd("sql", f"{prefix} (SELECT sum(value) FROM readings)")


def test_the_resource_writes_no_file_either(project, notes):
    warehouse = Warehouse(settings=project.config.model_dump_json())
    files = set(project.folder.iterdir())
    for statement in WRITING:
        with pytest.raises((SsdError, duckdb.Error)):
            warehouse.query(statement)
        assert (notes.read_text(), set(project.folder.iterdir())) == ("n\n7\n", files), statement
    with duckdb.connect(str(project.database)) as own:  # Then it shares a connection that writes.
        with pytest.raises(SsdError, match="read-only"):
            warehouse.query("DELETE FROM readings")
        assert warehouse.query("SELECT count(*) FROM readings WHERE tag = ?;", ["a"]).item() == 864
        own.execute("SET threads = 1")
