"""Every type of time, in every kind of source, is the same instant to runs, views and estimates."""

from datetime import UTC, datetime
from itertools import pairwise
from zoneinfo import ZoneInfo

import duckdb
import numpy as np
import polars as pl
import pytest

from ssd_dagster import SsdError, Warehouse
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.cleaning import clean
from ssd_dagster._engine.worker.readings import Readings
from ssd_dagster._source import Scope, open_source
from ssd_dagster._source.types import TIMES, ZONED
from ssd_dagster._warehouse.queries import write_csv
from tests.pipeline.project import DAY, HOUR, MARCH, OLD_DUCKDB, Project

OSLO = {"start": "2024-03-29", "timezone": "Europe/Oslo"}
MIDNIGHTS = [
    int(datetime(2024, *day, tzinfo=ZoneInfo("Europe/Oslo")).timestamp()) * 10**6
    for day in ((3, 29), (3, 30), (3, 31), (4, 1), (4, 2))
]
EVERY_TYPE = duckdb.sql(
    "SELECT list(logical_type) FROM duckdb_types() WHERE type_category = 'DATETIME'"
).fetchall()[0][0]
KINDS = [kind for kind in TIMES if not (OLD_DUCKDB and kind == "TIMESTAMPTZ_NS")]


def cast(local, kind):
    return f"{local}::{'TIMESTAMPTZ' if kind in ZONED else 'TIMESTAMP'}::{kind}"


def midnights(kind, first=0, stop=5):
    """SQL for readings at Oslo's midnights, across the change to summer time."""
    return f"""SELECT {cast("(DATE '2024-03-29' + i::INTEGER)", kind)} AS ts, 'a' AS tag,
                      i AS value FROM range({first}, {stop}) AS days(i)"""


def in_oslo(project, sql, database=None):
    project.execute(f"SET TimeZone = 'Europe/Oslo'; {sql}", database=database)


def seen(project):
    """The instants of the samples, once all who read the source are found to agree on them."""
    config, file = project.config, project.folder / "answer.csv"
    stored = project.rows("SELECT epoch_us(start_time) FROM ssd.stretches ORDER BY 1")
    query = "SELECT epoch_us(time) AS time FROM ssd.samples ORDER BY 1"
    write_csv(config, query, file)
    warehouse = Warehouse(settings=config.model_dump_json())
    with open_source(config) as source:
        usable = source.connection.sql(f"SELECT time FROM ({source.usable_rows()}) ORDER BY 1")
        assert usable.fetchall() == stored
    assert pl.read_csv(file).rows() == warehouse.query(query).rows() == stored
    return [time for (time,) in stored]


@pytest.mark.parametrize("place", ["table", "view", "database", "parquet"])
def test_every_type_in_every_source(tmp_path, place):
    project = Project(tmp_path, None, {}, partitions=OSLO)
    with duckdb.connect(tmp_path / ("raw.duckdb" if place == "database" else "plant.duckdb")) as db:
        db.execute(f"SET TimeZone = 'Europe/Oslo'; CREATE TABLE raw AS {midnights('TIMESTAMP')}")
        for kind in KINDS:
            rows = f"SELECT * REPLACE ({cast('ts', kind)} AS ts) FROM raw"
            db.execute(
                f"COPY ({rows}) TO '{tmp_path / kind}' (FORMAT parquet)"
                if place == "parquet"
                else f'CREATE {"VIEW" if place == "view" else "TABLE"} "{kind}" AS {rows}'
            )
    for kind in KINDS:
        where = {"parquet": kind, "table": None} if place == "parquet" else {"table": kind}
        project.configure(
            source=where | {"database": "raw.duckdb" if place == "database" else None}
        )
        with open_source(project.config) as source:
            view = source.samples_view(Calendar(project.config.partitions))
            for query in (f"SELECT epoch_us(time) AS time FROM ({view})", source.usable_rows()):
                assert sorted(source.connection.sql(query).pl()["time"]) == MIDNIGHTS, kind
            for start, stop in pairwise(MIDNIGHTS):
                assert source.read(start, stop, Scope())["time"].to_list() == [start], kind
                assert source.read(start + 1, stop, Scope()).is_empty(), kind
            assert source.read_raw(-(10**16) - DAY, -(10**16)).is_empty(), kind  # In 1653.


def test_a_view_is_read_in_the_partitions_time_zone(tmp_path):
    project = Project(tmp_path, None, {}, partitions=OSLO)
    project.execute(
        f"""CREATE TABLE raw AS {midnights("TIMESTAMP")};
            CREATE VIEW readings AS SELECT * REPLACE (ts::TIMESTAMPTZ AS ts) FROM raw"""
    )
    project.compute(range(5))
    assert seen(project) == MIDNIGHTS


@pytest.mark.parametrize("kind", [*sorted(set(EVERY_TYPE) - set(TIMES)), "TIMESTAMP[]", "BIGINT"])
def test_other_types_are_refused(tmp_path, kind):
    project = Project(tmp_path, rules={})
    project.execute(f"CREATE VIEW readings AS SELECT NULL::{kind} AS ts, 'a' AS tag, 1 AS value")
    with pytest.raises(SsdError, match="must be TIMESTAMPTZ, TIMESTAMP or DATE"):
        project.compute(range(1))


def test_each_parquet_file_is_read_by_its_own_type(tmp_path):
    project = Project(tmp_path, None, {}, partitions=OSLO, source={"table": None, "parquet": "."})
    kinds = ["TIMESTAMP", "TIMESTAMPTZ", "TIMESTAMP_NS", KINDS[1], "DATE"]
    for day, kind in enumerate(kinds):
        in_oslo(project, f"COPY ({midnights(kind, day, day + 1)}) TO '{tmp_path}/{day}.parquet'")
        if day in (0, 4):
            project.catch_up()
    pl.DataFrame(schema=dict.fromkeys(("ts", "tag"), pl.Null)).write_parquet(tmp_path / "e.parquet")
    (tmp_path / "0.parquet").rename(tmp_path / "compacted.parquet")
    assert project.ssd("run").startswith("Up to date")
    assert seen(project) == MIDNIGHTS


@pytest.mark.skipif(OLD_DUCKDB, reason="DuckDB 1.5 cuts nanoseconds off")
@pytest.mark.parametrize("zone", [None, "UTC"])
def test_nanoseconds_are_rounded_also_at_the_edge_of_a_partition(tmp_path, zone):
    project = Project(tmp_path, None, {}, source={"table": None, "parquet": "p"})
    times = pl.Series([(MARCH + DAY) * 1000 - 400, (MARCH + 3 * DAY) * 1000 - 600])
    rows = {"ts": times.cast(pl.Datetime("ns", zone)), "tag": "a", "value": 1}
    pl.DataFrame(rows).write_parquet(tmp_path / "p")
    project.compute(range(1), range(1, 3))
    assert seen(project) == [MARCH + DAY, MARCH + 3 * DAY - 1]
    assert project.rows("SELECT day(partition_start) FROM ssd.data_quality") == [(2,), (3,)]


def test_views_and_runs_use_one_table_of_time_zones(tmp_path):
    """DuckDB's own is often a release apart from Python's, and this zone changed in 2026."""
    zone = "America/Vancouver"
    partitions = {"start": "2024-01-01", "timezone": zone, "grain": "monthly"}
    project = Project(tmp_path, None, {}, partitions=partitions)
    project.execute(
        """CREATE TABLE readings AS SELECT ts, 'a' AS tag, 1 AS value FROM range(
               TIMESTAMP '2024-01-01 12:00', now()::TIMESTAMP - INTERVAL 1 DAY, INTERVAL 9 DAY
           ) AS days(ts)"""
    )
    project.catch_up()
    assert {datetime.fromtimestamp(t / 1e6, ZoneInfo(zone)).hour for t in seen(project)} == {12}


def test_a_programs_queries_stay_in_utc(tmp_path):
    project = Project(tmp_path, None, {}, partitions=OSLO)
    in_oslo(project, f"CREATE TABLE readings AS {midnights('TIMESTAMP')}")
    project.compute(range(1))
    warehouse = Warehouse(settings=project.config.model_dump_json())
    answer = warehouse.query("SELECT min(time) AS time, hour(min(time)) FROM ssd.samples")
    assert answer.row(0) == (datetime(2024, 3, 28, 23, tzinfo=UTC), 23)
    assert answer["time"].dtype.time_zone == "UTC"


@pytest.mark.parametrize(
    ("offsets", "time"),
    [([0, 2], t) for t in (MARCH - 1, MARCH + DAY, np.inf, -np.inf, np.nan)]
    + [(offsets, MARCH) for offsets in ([0, 3], [-1, 2], [0, 9, 2], [0, 1])],
)
def test_the_cleaning_kernel_refuses_what_would_take_it_out_of_bounds(tmp_path, offsets, time):
    times = np.array([MARCH + HOUR, time], float)
    readings = Readings(["a", "b"][: len(offsets) - 1], np.array(offsets), times, np.ones(2))
    with pytest.raises(ValueError, match=r"outside the partitions|do not fit"):
        clean(readings, [MARCH, MARCH + DAY], Analysis.of(Project(tmp_path).config))
