"""What is special to Parquet on S3, Delta and Iceberg."""

import base64
import json
import os
import shutil
import struct
from datetime import date, datetime
from urllib.parse import quote

import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from ssd_dagster import SsdError
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project, frame, plant
from tests.sources.places import SCHEMA, as_seen, looked_at, march, of_day

ROWS = frame(plant(days=2))
FILES = pytest.mark.parametrize("place", ["s3", "delta", "iceberg"], indirect=True)


@pytest.fixture
def bucket(make_place):
    return make_place("s3")


def on(folder, key, table, **source):
    source = {"table": None, key: str(table)} | source
    return Project(folder / "project", None, {}, source=source, partitions={"end": "2024-03-31"})


@FILES
def test_files_outside_the_partitions_are_fetched_only_once_those_reach_them(place):
    old = frame(plant(days=1, names="abcdefghij", step=MINUTE / 8, start=MARCH - 9 * DAY))
    place.append(old)
    place.append(ROWS)
    project = place.project()
    with place.line.counting() as without:
        assert looked_at(project) == as_seen(ROWS)
    project.configure(partitions={"start": "2024-02-01"})
    with place.line.counting() as with_old:
        assert len(looked_at(project)) == len(old) + len(ROWS)
    assert without[0] < with_old[0] / 4


@FILES
def test_a_query_derives_a_series_across_files(place):
    for tag, value in (("a", 6), ("b", 4)):
        place.append(frame({tag: ([MARCH], [value])}))
    query = """SELECT ts, a.value / b.value AS ratio FROM readings a JOIN readings b USING (ts)
               WHERE a.tag = 'a' AND b.tag = 'b'"""
    project = place.project(source={"query": query, "series": None, "value": "ratio"})
    assert looked_at(project) == [(MARCH, "ratio", 1.5)]


def test_files_on_s3_are_read_like_local_ones(bucket):
    naive = pl.DataFrame({"ts": [datetime(2024, 3, 1, 12)], "value": [1]})
    files = {
        "tag=a%2F1/naive.parquet": naive,
        "tag=b/zoned.parquet": naive.with_columns(pl.col("ts").dt.replace_time_zone("UTC")),
        "tag=ignored/own [1].parquet": pl.DataFrame({"TS": [date(2024, 3, 2)], "tag": [7]}),
        "tag=__HIVE_DEFAULT_PARTITION__/x.parquet": naive.with_columns(value=2.5),
    }
    for name, rows in files.items():
        bucket.put(f"plant/readings/{name}", rows)
        rows.write_parquet(bucket.folder / "local" / name, mkdir=True)
    for stray in ("plant/readings/_temporary/0/x.parquet", "plant/readings2/x.parquet"):
        bucket.put(stray, naive)
    bucket.client.put_object(Bucket=bucket.name, Key="plant/readings/_SUCCESS", Body=b"done")
    project = bucket.project(partitions={"end": "2024-03-31", "timezone": "Europe/Oslo"})
    seen = looked_at(project)
    assert len(seen) == 4
    assert (MARCH + 11 * HOUR, "a/1", 1.0) in seen
    for same in (f"{bucket.address}/", f"{bucket.address}/tag=*/*", str(bucket.folder / "local")):
        project.configure(source={"parquet": same})
        assert looked_at(project) == seen
    project.configure(source={"parquet": f"{bucket.address}/tag=[!ai_]/**/*.parquet"})
    assert looked_at(project) == [(MARCH + 12 * HOUR, "b", 1.0)]


def test_later_files_may_lack_or_widen_the_columns_of_earlier_ones(bucket):
    wide = {"series": None, "value": None, "values": ["x", "y"]}
    projects = [
        bucket.project(source=wide),
        on(bucket.folder / "asked", "parquet", bucket.address, query="FROM readings", **wide),
    ]
    expected = []
    for day, values in enumerate([{"x": 1, "y": 2}, {"x": 0.5, "z": 1}], 1):
        bucket.append(pl.DataFrame([{"ts": march(day)} | values]))
        expected += [(MARCH + (day - 1) * DAY, name, values.get(name)) for name in "xy"]
        assert [looked_at(project) for project in projects] == [expected] * 2


def test_a_missing_bucket_a_broken_file_and_a_typo_are_named(bucket):
    bucket.append(ROWS)
    project = bucket.project(source={"parquet": "s3://no-such-bucket/readings"})
    assert "bucket does not exist" in project.ssd("status", fails=True)
    assert "did you mean 'value'" in bucket.project(source={"value": "valeu"}).ssd(
        "status", fails=True
    )
    bucket.client.put_object(Bucket=bucket.name, Key="plant/readings/half.parquet", Body=b"PAR1")
    assert "half.parquet is not a whole Parquet file" in bucket.project().ssd("status", fails=True)


@pytest.mark.parametrize("kind", ["delta", "iceberg"])
def test_the_files_of_a_table_on_s3_are_not_read_as_plain_parquet(make_place, kind):
    place = make_place(kind)
    place.append(ROWS)
    for path in ("", "/plant/readings", "/plant/readings/**/*.parquet", "/plant/readings/[dp]*"):
        project = place.project(source={kind: None, "parquet": f"s3://{place.name}{path}"})
        with pytest.raises(SsdError, match=rf"Name that folder in source\.{kind}"):
            looked_at(project)


def test_a_partitioned_delta_folder_through_init_update_and_compaction(tmp_path):
    from deltalake import DeltaTable, write_deltalake

    rows = ROWS.with_columns(tag=pl.col("tag") + "/1 %")
    for day in (1, 2):
        write_deltalake(tmp_path / "t", of_day(rows, day), partition_by=["tag"], mode="append")
    project = Project(tmp_path / "project")
    assert "'a/1 %', 'b/1 %'" in project.ssd("init", str(tmp_path / "t"), "--force")
    assert "  delta: " in project.path.read_text()
    table = DeltaTable(tmp_path / "t")
    table.update({"value": "0"}, predicate="value > 0")
    table.optimize.compact()
    assert looked_at(project) == as_seen(rows.with_columns(pl.col("value").clip(upper_bound=0)))


def by_hand(folder, features, metadata, uuid="t", **configuration):
    """A Delta table whose log is written here, since deltalake cannot write every feature."""
    (folder / "_delta_log").mkdir(parents=True)
    kinds = {"ts": "timestamp", "tag": "string", "value": "double"}
    fields = [
        {"name": name, "type": kind, "nullable": True, "metadata": metadata(name, number)}
        for number, (name, kind) in enumerate(kinds.items(), 1)
    ]
    versions = {"minReaderVersion": 3, "minWriterVersion": 7}
    table = {
        "id": uuid,
        "format": {"provider": "parquet", "options": {}},
        "schemaString": json.dumps({"type": "struct", "fields": fields}),
        "partitionColumns": [],
        "configuration": configuration,
    }

    def commit(*actions):
        file = folder / f"_delta_log/{len(list(folder.glob('_delta_log/*'))):020}.json"
        file.write_text("\n".join(map(json.dumps, actions)))

    protocol = versions | {"readerFeatures": features, "writerFeatures": features}
    commit({"protocol": protocol}, {"metaData": table})
    return commit


def added(file, rows):
    rows.write_parquet(file)
    facts = {"path": file.name, "size": file.stat().st_size, "partitionValues": {}}
    stats = json.dumps({"numRecords": len(rows)})
    return facts | {"modificationTime": 0, "dataChange": True, "stats": stats}


def mapped(name, number):
    return {"delta.columnMapping.id": number, "delta.columnMapping.physicalName": f"c-{name}"}


@pytest.mark.parametrize("mode", ["name", "id"])
def test_delta_columns_may_be_stored_under_other_names(tmp_path, mode):
    commit = by_hand(tmp_path, ["columnMapping"], mapped, **{"delta.columnMapping.mode": mode})
    commit({"add": added(tmp_path / "0.parquet", ROWS.rename("c-{}".format))})
    assert looked_at(on(tmp_path, "delta", tmp_path)) == as_seen(ROWS)


def test_delta_columns_that_are_mapped_by_id_are_found_by_id(tmp_path):
    commit = by_hand(tmp_path, ["columnMapping"], mapped, **{"delta.columnMapping.mode": "id"})
    rows = ROWS.with_columns(dropped=0.0).to_arrow()
    names = ["when", "what", "level", "c-value"]
    schema = pa.schema(
        pa.field(name, kind, metadata={"PARQUET:field_id": str(number)})
        for number, (name, kind) in enumerate(zip(names, rows.schema.types, strict=True), 1)
    )
    file = added(tmp_path / "0.parquet", ROWS)
    pq.write_table(rows.rename_columns(names).cast(schema), tmp_path / "0.parquet")
    commit({"add": file})
    project = on(tmp_path, "delta", tmp_path)
    assert looked_at(project) == as_seen(ROWS)
    commit({"add": added(tmp_path / "1.parquet", ROWS)})
    with pytest.raises(SsdError, match=r"1\.parquet has neither their ids nor their names"):
        looked_at(project)


def without(file, *rows):
    """The action that adds a file with a deletion vector."""
    from pyroaring import BitMap

    bitmap = struct.pack("<iqi", 1681511377, 1, 0) + BitMap(rows).serialize()
    letters = b"0123456789abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
    to_z85 = bytes.maketrans(
        letters[:10] + letters[36:] + letters[10:36] + b"!#$%&()*+-;<=>?@^_`{|}~",
        letters + b".-:+=^!/*?&<>()[]{}@%$#",
    )
    text = base64.b85encode(bitmap, pad=True).translate(to_z85).decode()
    vector = {"storageType": "i", "pathOrInlineDv": text, "sizeInBytes": len(bitmap)}
    return {"add": file | {"deletionVector": vector | {"cardinality": len(rows)}}}


def test_rows_in_a_deletion_vector_are_gone_or_the_table_is_refused(tmp_path):
    from deltalake import DeltaTable

    commit = by_hand(tmp_path, ["deletionVectors"], lambda *_: {})
    commit({"add": (file := added(tmp_path / "0.parquet", ROWS))})
    project = on(tmp_path, "delta", tmp_path)
    if not hasattr(DeltaTable, "deletion_vectors"):
        assert "Upgrade deltalake" in project.ssd("status", fails=True)
        return
    assert looked_at(project) == as_seen(ROWS)
    commit({"remove": file}, without(file, 0, 2))
    assert looked_at(project) == as_seen(pl.concat([ROWS[1], ROWS[3:]]))


@pytest.mark.parametrize("on_s3", [False, True])
def test_files_of_one_name_each_have_their_own_deletion_vector(bucket, on_s3):
    from deltalake import DeltaTable

    if not hasattr(DeltaTable, "deletion_vectors"):
        pytest.skip("This deltalake reads no deletion vectors")
    commit, kept = by_hand(table := bucket.folder / "t", ["deletionVectors"], lambda *_: {}), []
    for gone, (tag, folder) in enumerate({"a": "tag=a", "b": "tag=b é%2F"}.items()):
        (table / folder).mkdir()
        file = added(table / folder / "part-0.parquet", rows := ROWS.filter(tag=tag))
        commit(without(file | {"path": quote(f"{folder}/part-0.parquet", "/=")}, gone))
        kept += [rows[:gone], rows[gone + 1 :]]
    for file in table.glob("*/*") if on_s3 else ():
        key = f"plant/readings/{file.relative_to(table).as_posix()}"
        bucket.client.put_object(Bucket=bucket.name, Key=key, Body=file.read_bytes())
    project = on(bucket.folder, "delta", bucket.address if on_s3 else table)
    assert looked_at(project) == as_seen(pl.concat(kept))


def test_a_delta_table_that_is_made_anew_with_the_same_files_is_read_anew(tmp_path):
    for value in (1.0, 2.0):
        shutil.rmtree(table := tmp_path / "t", ignore_errors=True)
        commit = by_hand(table, [], lambda *_: {}, uuid=str(value))
        file = added(table / "0.parquet", rows := ROWS.with_columns(value=value))
        commit({"add": file | {"size": 1000}})
        assert looked_at(on(tmp_path, "delta", table)) == as_seen(rows)


def iceberg_table(folder, name, appends, rows, **properties):
    """One more table in the folder ``t``. Another catalog stands in for dropping the last."""
    from pyiceberg.catalog.sql import SqlCatalog

    catalog = SqlCatalog("lake", uri=f"sqlite:///{folder}/{name}.db")
    catalog.create_namespace("plant")
    location = (folder / "t").as_uri()
    table = catalog.create_table("plant.readings", SCHEMA, location, properties=properties)
    table.append(rows.to_arrow().cast(SCHEMA))
    for number in range(appends):
        table.transaction().set_properties(number=str(number)).commit_transaction()
    return table


CLEANED = {
    "write.metadata.delete-after-commit.enabled": "true",
    "write.metadata.previous-versions-max": "1",
}


@pytest.mark.parametrize(
    ("old", "new", "properties"), [(3, 0, {}), (1, 1, {}), (0, 2, {}), (6, 1, CLEANED)]
)
def test_an_iceberg_table_that_was_dropped_is_not_read(tmp_path, old, new, properties):
    iceberg_table(tmp_path, "old", old, of_day(ROWS, 1), **properties)
    project = on(tmp_path, "iceberg", tmp_path / "t")
    assert looked_at(project) == as_seen(of_day(ROWS, 1))
    iceberg_table(tmp_path, "new", new, of_day(ROWS, 2), **properties)
    for file in tmp_path.glob("t/metadata/*"):  # As in a copy of the folder.
        os.utime(file, (0, 0))
    assert looked_at(project) == as_seen(of_day(ROWS, 2))


def test_a_hint_counts_only_if_it_names_the_current_iceberg_table(tmp_path):
    old = iceberg_table(tmp_path, "old", 0, of_day(ROWS, 1))
    (tmp_path / "t/metadata/version-hint.text").write_text(old.metadata_location.split("/")[-1])
    old.append(of_day(ROWS, 2).to_arrow().cast(SCHEMA))
    project = on(tmp_path, "iceberg", tmp_path / "t")
    assert looked_at(project) == as_seen(of_day(ROWS, 1))
    iceberg_table(tmp_path, "new", 0, of_day(ROWS, 2))
    assert looked_at(project) == as_seen(of_day(ROWS, 2))


def test_two_live_iceberg_tables_in_one_folder_are_refused(tmp_path):
    first = iceberg_table(tmp_path, "first", 0, ROWS)
    iceberg_table(tmp_path, "second", 0, ROWS)
    first.append(ROWS.to_arrow().cast(SCHEMA))
    with pytest.raises(SsdError, match="written side by side"):
        looked_at(on(tmp_path, "iceberg", tmp_path / "t"))


def test_creating_an_iceberg_table_that_exists_changes_nothing(tmp_path):
    table = iceberg_table(tmp_path, "only", 0, of_day(ROWS, 1))
    for rows in (of_day(ROWS, 2), ROWS.clear()):
        table.catalog.create_table_if_not_exists("plant.readings", SCHEMA, table.location())
        if len(rows):
            table.append(rows.to_arrow().cast(SCHEMA))
    assert looked_at(on(tmp_path, "iceberg", tmp_path / "t")) == as_seen(ROWS)


def test_a_broken_old_version_of_an_iceberg_table_does_no_harm(tmp_path):
    iceberg_table(tmp_path, "only", 2, ROWS, **{"write.metadata.previous-versions-max": "1"})
    min(tmp_path.glob("t/metadata/00001*")).write_text("{")
    assert looked_at(on(tmp_path, "iceberg", tmp_path / "t")) == as_seen(ROWS)


def test_iceberg_by_folder_and_by_catalog_after_a_rename(tmp_path, monkeypatch):
    from pyiceberg import catalog
    from pyiceberg.utils.config import Config

    monkeypatch.setenv("PYICEBERG_CATALOG__LAKE__URI", f"sqlite:///{tmp_path}/catalog.db")
    monkeypatch.setenv("PYICEBERG_CATALOG__LAKE__WAREHOUSE", tmp_path.as_uri())
    monkeypatch.setattr(catalog, "_ENV_CONFIG", Config())  # It read the variables on import.
    lake = catalog.load_catalog("lake")
    lake.create_namespace("plant")
    schema = pa.schema([*SCHEMA.remove(2), ("old", pa.float64())])
    table = lake.create_table("plant.readings", schema, location=(tmp_path / "t").as_uri())
    table.append(ROWS.rename({"value": "old"}).to_arrow().cast(schema))
    table.update_schema().rename_column("old", "value").commit()
    for address in (str(tmp_path / "t"), "iceberg://lake/plant.readings"):
        project = Project(tmp_path / "project")
        project.ssd("init", address, "--force")
        assert looked_at(project) == as_seen(ROWS)
    assert "knows no catalog 'sea'" in project.ssd(
        "init", "iceberg://sea/a.b", "--force", fails=True
    )
    assert "does not exist" in project.ssd("init", "iceberg://lake/a.b", "--force", fails=True)


def test_init_asks_when_its_sample_hid_the_series(bucket, monkeypatch):
    monkeypatch.setattr("ssd_dagster._source.copy.files._SAMPLE_FILES", 1)
    for _, rows in frame(plant(days=1, names="abc")).rename({"tag": "what"}).group_by("what"):
        bucket.append(rows)
    project = Project(bucket.folder / "project")
    assert "'what' may name the series" in project.ssd(
        "init", bucket.address, "--force", fails=True
    )
    assert "'a', 'b', 'c'" in project.ssd("init", bucket.address, "--force", "--series", "what")
