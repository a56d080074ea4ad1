"""Which files of a folder are read: no drafts, no neighbours, and none that is archived."""

from datetime import UTC, datetime, timedelta

import pytest

from ssd_dagster import SsdError
from ssd_dagster._source import refresh_source
from tests.pipeline.project import DAY, MARCH, Project, frame, plant
from tests.sources.places import as_seen, looked_at, of_day

ROWS = frame(plant(days=2))
OLD = frame(plant(days=1, start=MARCH - 9 * DAY))


@pytest.fixture
def bucket(make_place):
    return make_place("s3")


def local(folder, path, **source):
    source = {"table": None, "parquet": path} | source
    return Project(folder, None, {}, source=source, partitions={"end": "2024-03-02"})


@pytest.mark.parametrize("path", ["_lake", "_lake/**/*.parquet", "_lake/*/*"])
def test_drafts_are_passed_over_here_as_on_s3(bucket, path):
    files = {"1/a": of_day(ROWS, 1), "_site=north/b": of_day(ROWS, 2)}
    files |= dict.fromkeys(["_temporary/0/a", "_temporary/a", ".staging/a", "1/.a", "1/_a"], ROWS)
    for name, rows in files.items():
        rows.write_parquet(bucket.folder / f"_lake/{name}.parquet", mkdir=True)
        bucket.put(f"_lake/{name}.parquet", rows)
    (bucket.folder / "_lake/_temporary/half.parquet").write_bytes(b"PAR1")
    for place in (path, f"s3://{bucket.name}/{path}"):
        assert looked_at(local(bucket.folder, place)) == as_seen(ROWS)
        assert looked_at(local(bucket.folder, place, query="FROM readings")) == as_seen(ROWS)


def test_hidden_files_are_read_if_they_are_asked_for(tmp_path):
    ROWS.write_parquet(tmp_path / "lake/1/_raw/a.parquet", mkdir=True)
    with pytest.raises(SsdError, match="apart from drafts such as"):
        looked_at(local(tmp_path, "lake"))
    for path in ("lake/1/_raw", "lake/*/_raw/*.parquet"):
        assert looked_at(local(tmp_path, path)) == as_seen(ROWS)


def test_the_view_of_samples_takes_in_later_files_but_no_drafts(tmp_path):
    of_day(ROWS, 1).write_parquet(tmp_path / "lake/1.parquet", mkdir=True)
    project, count = local(tmp_path, "lake"), "SELECT count(*) FROM ssd.samples"
    project.catch_up()
    of_day(ROWS, 2).write_parquet(tmp_path / "lake/2.parquet")
    frame(plant(days=1, names="z")).write_parquet(tmp_path / "lake/_new/3.parquet", mkdir=True)
    assert project.rows(count) == [(len(ROWS),)]
    (tmp_path / "lake/_new/half.parquet").write_bytes(b"PAR1")
    project.catch_up()
    assert project.rows(count) == [(len(ROWS),)]


@pytest.mark.parametrize("name", ["", "/a.parquet"])
def test_the_neighbours_of_a_folder_or_file_are_not_listed(bucket, name):
    bucket.put("plant/readings/a.parquet", ROWS)
    project = bucket.project(source={"parquet": bucket.address + name})
    assert looked_at(project) == as_seen(ROWS)
    with bucket.line.counting() as alone:
        looked_at(project)
    bucket.put(f"plant/readings{name}-archive/{'x' * 900}.parquet", ROWS)
    with bucket.line.counting() as with_neighbour:
        looked_at(project)
    assert with_neighbour[0] - alone[0] < 900


def archive(bucket, name, rows):
    bucket.put(key := f"plant/readings/{name}", rows)
    same = {"Bucket": bucket.name, "Key": key}
    bucket.client.copy_object(**same, CopySource=same, StorageClass="GLACIER")
    return same


def test_an_archived_object_is_passed_over_with_a_warning_until_it_is_restored(bucket, caplog):
    bucket.append(of_day(ROWS, 1))
    archive(bucket, "2024-02-21/a.parquet", OLD)
    unknown = archive(bucket, "0.parquet", of_day(ROWS, 2))
    project = bucket.project()
    assert looked_at(project) == as_seen(of_day(ROWS, 1))
    assert "Passed over 2 of the files" in caplog.text
    assert "readings/0.parquet is archived" in caplog.text
    bucket.client.restore_object(**unknown, RestoreRequest={"Days": 1})
    assert looked_at(project) == as_seen(ROWS)


@pytest.mark.parametrize("name", ["2024-03-02/a", "year=2024/month=3/day=2/a", "a_2024-03-02T10"])
def test_an_archived_object_of_a_day_in_the_partitions_is_an_error(bucket, name):
    bucket.append(of_day(ROWS, 1))
    archive(bucket, f"{name}.parquet", of_day(ROWS, 2))
    with pytest.raises(SsdError, match="is archived, and its name puts it in the partitions"):
        looked_at(bucket.project())


def test_an_archived_object_that_is_older_than_the_partitions_needs_no_warning(bucket, caplog):
    archive(bucket, "a.parquet", OLD)
    bucket.append(ROWS)
    later = datetime.now(UTC).date() + timedelta(3)
    project = bucket.project(partitions={"start": str(later)})
    refresh_source(project.config, (MARCH, MARCH + DAY))
    assert project.rows("SELECT count(*) FROM ssd_store_copy.pieces") == [(2,)]
    assert "archived" not in caplog.text


def test_rows_that_were_copied_stay_when_their_object_is_archived(bucket):
    bucket.put("plant/readings/2024-03-01/a.parquet", ROWS)
    looked_at(project := bucket.project())
    archive(bucket, "2024-03-01/a.parquet", ROWS)
    assert looked_at(project) == as_seen(ROWS)


def test_init_starts_from_the_objects_that_are_not_archived(bucket):
    archive(bucket, "2024-02-21/a.parquet", OLD)
    project = Project(bucket.folder / "project")
    assert "No file of" in project.ssd("init", bucket.address, "--force", fails=True)
    bucket.append(ROWS)
    assert "is archived" in project.ssd("init", bucket.address, "--force")
    assert looked_at(project) == as_seen(ROWS)
