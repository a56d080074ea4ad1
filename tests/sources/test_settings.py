"""Addresses and queries, with no server."""

import subprocess
import sys
import traceback

import pytest
from click.testing import CliRunner

from ssd_dagster import Config, SsdError, load_config
from ssd_dagster._cli import main
from ssd_dagster._config.addresses import split_secrets
from tests.pipeline.project import MARCH, Project, frame
from tests.sources.places import looked_at

URL = "postgresql://plant:hunter2@127.0.0.1/plant"
PAIR = {"a": ([MARCH], [6]), "b": ([MARCH], [4])}
RATIO = """WITH a AS (FROM readings WHERE tag = 'a')
           SELECT ts, 'a/b; ' AS tag, a.value / b.value AS value
           FROM a JOIN {} AS b USING (ts) WHERE b.tag = 'b'; -- The ratio"""


@pytest.mark.parametrize(
    ("source", "advice"),
    [
        (f"{{postgres: '{URL}', table: t}}", "set PGPASSWORD"),
        ("{postgres: 'postgresql://h/d?password=hunter2', table: t}", "set PGPASSWORD"),
        ("{postgres: 'host=h password=hunter2', table: t}", "give a postgresql"),
        ("{postgres: {pass: hunter2}, table: t}", "valid string"),
        (f"{{database: '{URL}', table: t}}", "must be a path"),
        (f"{{table: '{URL}'}}", "a URL goes in postgres"),
        (f"{{parquet: '{URL}'}}", "goes in source.postgres"),
        (f"{{url: '{URL}'}}", "source.url is not a setting"),
        ("{parquet: 's3://key:hunter2@bucket/path'}", "AWS_SECRET_ACCESS_KEY"),
        ("{delta: 'ftp://plant:hunter2@127.0.0.1/t'}", "ftp:// cannot be read"),
        ("{parquet: ['s3://bucket/path', local]}", "not both"),
        ("{delta: t, iceberg: t}", "either `delta` or `iceberg`"),
        ("{table: t, query: SELECT 1}", "either `table` or `query`"),
        ("{postgres: 'postgresql://h/d'}", "either `table` or `query`"),
        ("{table: t, duplicates: 'postgresql://u:a b hunter2@h/d'}", "duplicates"),
        ("{table: t, password: hunter2: x}", "Cannot read"),
    ],
)
def test_a_wrong_address_is_refused_without_its_secret(tmp_path, source, advice):
    source = source[:-1] + ", time: ts, value: v, max_gap: 1h}"
    file = tmp_path / "ssd.yaml"
    file.write_text(f"database: d.duckdb\npartitions: {{start: 2024-03-01}}\nsource: {source}")
    with pytest.raises(SsdError, match=advice) as caught:
        load_config(file)
    assert "hunter2" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        (["init", "mysql://plant:hunter2@127.0.0.1/plant"], "mysql:// cannot be read"),
        (["init", "host=127.0.0.1 password=hunter2"], "That address cannot be read"),
        (["init", "s3://key:hunter2@bucket/path"], "AWS_SECRET_ACCESS_KEY"),
        (["init", URL, URL], "Give one URL"),
        (["init", ".", "--database", URL], "must be a path"),
        (["init", "${ABSENT_URL}"], "ABSENT_URL, which is not set"),
        (["init", "."], "holds no Parquet files"),
        (["load", URL], "this takes files"),
    ],
)
def test_no_command_takes_a_url_for_a_path(tmp_path, monkeypatch, arguments, advice):
    monkeypatch.chdir(tmp_path)
    said = CliRunner().invoke(main, arguments, catch_exceptions=False).output
    assert advice in said
    assert "hunter2" not in said
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("url", "public", "password"),
    [
        ("postgres://u:a@b:c/d?e@h:5/d", "u@h:5/d", "a@b:c/d?e"),
        ("postgresql+psycopg://u:123/x@h/d", "u@h/d", "123/x"),
        ("postgresql://me@work:pw@h/d", "me@work@h/d", "pw"),
        ("postgresql://h:5/d?user=me@work", "h:5/d?user=me@work", None),
        ("postgresql://u@h:5/d?password=p@ss&sslmode=require", "u@h:5/d?sslmode=require", "p@ss"),
        ("postgresql://u@[::1]:5/d", "u@[::1]:5/d", None),
        ("postgresql:///d?host=/run", "/d?host=/run", None),
    ],
)
def test_where_a_password_starts_and_ends(url, public, password):
    assert split_secrets(url) == (
        f"postgresql://{public}",
        {"password": password} if password else {},
    )


def test_addresses_survive_the_json_of_dagsters_resource(tmp_path):
    for source in ({"parquet": ["s3://b/p"]}, {"delta": "t"}, {"iceberg": "iceberg://c/n.t"}):
        config = Project(tmp_path, source={"table": None} | source).config
        assert Config.model_validate_json(config.model_dump_json()) == config


@pytest.mark.parametrize("place", ["beside", "elsewhere", "parquet"])
def test_a_query_derives_a_series_for_runs_and_views(tmp_path, place):
    project = Project(tmp_path, None, {}, partitions={"end": "2024-03-01"})
    source = {"table": None, "query": RATIO.format('Raw."two words"')}
    if place == "parquet":
        for name, rows in PAIR.items():
            file = tmp_path / f"lake/tag={name}/0.parquet"
            frame({name: rows}).drop("tag").write_parquet(file, mkdir=True)
        source |= {"parquet": "lake", "query": RATIO.format("readings")}
    else:
        source["database"] = "other.duckdb" if place == "elsewhere" else "plant.duckdb"
        project.execute(
            """CREATE TABLE readings AS FROM incoming;
               CREATE SCHEMA raw; CREATE TABLE raw."two words" AS FROM readings""",
            frame(PAIR),
            tmp_path / source["database"],
        )
    project.configure(source=source)
    project.compute(range(1))
    assert project.ssd("sql", "SELECT series, value FROM ssd.samples").endswith("a/b; ,1.5\n")
    assert "1 done" in project.ssd("status")
    project.configure(source={"query": source["query"].replace(" / ", " * ")})
    assert "its source rows changed" in project.ssd("status")


def test_init_takes_a_query_and_a_bad_one_is_explained(tmp_path):
    project = Project(tmp_path, PAIR, {})
    for query, complaint in [
        ("DELETE FROM readings", "must be one SELECT"),
        ("SELECT 1; SELECT 2", "must be one SELECT"),
        ("SELECT tss FROM readings", "Cannot run source.query.*tss"),
    ]:
        project.configure(source={"table": None, "query": query})
        with pytest.raises(SsdError, match=complaint):
            looked_at(project)
    project.ssd("init", str(project.database), "--force", "--query", RATIO.format("readings"))
    assert looked_at(project) == [(MARCH, "a/b; ", 1.5)]


@pytest.mark.parametrize("query", [None, RATIO.format("readings")], ids=["plain", "query"])
def test_init_follows_a_folder_of_parquet_files(tmp_path, query):
    project = Project(tmp_path, None, {})
    for name, rows in PAIR.items():
        file = tmp_path / f"lake/tag={name}/0.parquet"
        frame({name: rows}).drop("tag").write_parquet(file, mkdir=True)
    flags = ["--query", query] if query else []
    assert "copy" not in project.ssd("init", str(tmp_path / "lake"), "--force", *flags)
    assert project.config.source.parquet == (tmp_path / "lake",)
    assert {row[1] for row in looked_at(project)} == ({"a/b; "} if query else set(PAIR))


def test_no_client_is_imported_until_its_source_is_read():
    clients = "adbc_driver_manager", "boto3", "deltalake", "pyiceberg", "pyarrow"
    code = f"import sys, ssd_dagster._source; print(*sys.modules.keys() & {clients})"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).split() == []
