"""What holds for every source that is read through a copy."""

import sys

import polars as pl
import pytest

from ssd_dagster import SsdError
from tests.pipeline.project import MINUTE, Project, frame, plant
from tests.sources.places import as_seen, looked_at, of_day

ROWS = frame(plant(days=4))


def test_init_finds_the_columns_and_a_run_equals_one_on_a_local_table(place):
    place.fill(ROWS)
    project = Project(place.folder / "project")
    said = project.ssd("init", place.address, "--force", "--database", str(project.database))
    assert "'a', 'b'" in said
    assert "2024-03-01 to 2024-03-04" in said
    source = project.config.source.model_dump(exclude_defaults=True, exclude={"max_gap"})
    assert source.pop("parquet", (place.address,)) == (place.address,)
    columns = {"time": "ts", "series": "tag", "value": "value"}
    assert source == {k: v for k, v in place.source.items() if k != "parquet"} | columns

    rules = {"steady": {"flat": {"max_range": 1.0, "min_length": "1h"}}}
    project, local = place.project(rules), Project(place.folder / "local", plant(days=4), rules)
    for each in (project, local):
        each.compute(range(4))
    tables = ("samples", "data_quality", "steady_segments")
    assert project.tables(tables) == local.tables(tables)
    assert all(project.tables(tables).values())


def test_late_corrected_and_deleted_rows_are_noticed(place):
    late = ROWS[::50].pipe(of_day, 2)
    rows = ROWS.join(late, on=["ts", "tag"], how="anti")
    place.fill(rows)
    project = place.project()
    project.compute(range(4))

    def stale():
        return [line[:10] for line in project.ssd("status").splitlines() if "changed" in line]

    assert stale() == []
    place.append(late)
    assert stale() == ["2024-03-02"]
    # Two values change places, which leaves every sum and extreme as it was.
    fourth = of_day(ROWS, 4).sort("tag", "ts")
    fourth = fourth.with_columns(fourth["value"].gather([1, 0, *range(2, len(fourth))]))
    place.replace(4, fourth)
    assert stale() == ["2024-03-02", "2024-03-04"]
    place.replace(1, ROWS.clear())
    assert looked_at(project) == as_seen(pl.concat([of_day(ROWS, 2), of_day(ROWS, 3), fourth]))


def test_a_night_moves_about_a_nights_rows(place):
    rows = frame(plant(days=6, names="abcdefghij", step=MINUTE / 2))
    place.fill(rows.filter(pl.col("ts").dt.day() < 6))
    project = place.project()
    with place.line.counting() as first:
        looked_at(project)
    with place.line.counting() as idle:
        looked_at(project)
    place.append(of_day(rows, 6))
    with place.line.counting() as night:
        assert len(looked_at(project)) == len(rows)
    a_day = (first[0] - idle[0]) / 5
    assert idle[0] < a_day / 2
    assert 0.8 * a_day < night[0] - idle[0] < 1.2 * a_day


@pytest.mark.parametrize("fault", ["drops", "hangs"])
def test_a_line_that_fails_during_a_transfer_loses_nothing(place, fault):
    place.append(of_day(ROWS, 1))
    project = place.project()
    project.compute(range(1))
    stored = project.tables(["samples", "data_quality"])
    with place.line.counting() as idle:
        looked_at(project)
    more = of_day(frame(plant(days=2, names="cdefgh", step=MINUTE / 4)), 2)
    place.append(more)

    place.line.fail(after=idle[0] + 100_000, hang=fault == "hangs")
    if fault == "hangs":
        project.configure(limits={"source_wait": "1s"})
    said = project.ssd("status", fails=True)
    assert "Cannot read" in said
    assert "Stored results are unchanged" in said
    assert project.tables(["samples", "data_quality"]) == stored

    place.line.mend()
    project.configure(limits=None)
    assert looked_at(project) == as_seen(pl.concat([of_day(ROWS, 1), more]))


def test_a_source_that_is_gone_is_not_an_empty_one(place):
    place.append(of_day(ROWS, 1))
    project = place.project()
    looked_at(project)
    place.remove()
    with pytest.raises(SsdError, match=r"no (table 'readings'|Parquet files|\w+ table)"):
        looked_at(project)
    assert project.rows("SELECT count(*) FROM ssd_store_copy.readings") == [(288,)]


@pytest.mark.parametrize(
    ("source", "module", "extra"),
    [
        ({"postgres": "postgresql://127.0.0.1/plant"}, "adbc_driver_postgresql", "postgres"),
        ({"parquet": "s3://bucket/path", "table": None}, "boto3", "s3"),
        ({"delta": "table", "table": None}, "deltalake", "delta"),
        ({"iceberg": "table", "table": None}, "pyiceberg", "iceberg"),
    ],
    ids=["postgres", "s3", "delta", "iceberg"],
)
def test_a_missing_extra_is_named(tmp_path, monkeypatch, source, module, extra):
    monkeypatch.setitem(sys.modules, module, None)
    project = Project(tmp_path, None, {}, source=source)
    assert f"pip install 'ssd-dagster[{extra}]'" in project.ssd("status", fails=True)
