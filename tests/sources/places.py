"""Each kind of source, filled and changed with its own tools. Rows are ts, tag and value."""

import io
from datetime import UTC, datetime, timedelta

import polars as pl
import pyarrow as pa

from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from ssd_dagster._source import open_source
from tests.pipeline.project import Project
from tests.sources.servers import HOST

SCHEMA = pa.schema({"ts": pa.timestamp("us", "UTC"), "tag": pa.string(), "value": pa.float64()})


def march(day):
    return datetime(2024, 3, 1, tzinfo=UTC) + timedelta(day - 1)


def of_day(rows, day):
    return rows.filter(pl.col("ts").is_between(march(day), march(day + 1), closed="left"))


def looked_at(project, since=None):
    """The rows that a run sees after it has looked at the source, in order."""
    plan = Plan(project.config)
    covered(plan, since)
    with open_source(plan.config) as source:
        rows = source.read_raw(plan.calendar.edges[0], plan.calendar.edges[-1])
    return sorted(rows.select("time", "series", "value").rows(), key=lambda row: row[:2])


def as_seen(rows):
    return sorted(
        rows.select(pl.col("ts").dt.epoch("us"), "tag", "value").rows(), key=lambda row: row[:2]
    )


class Place:
    """``append`` adds rows, and ``replace`` puts rows in the place of all those of one day."""

    def __init__(self, server, line, name, folder):
        self.server, self.line, self.name, self.folder = server, line, name, folder
        self.create()

    def fill(self, rows):
        for _, own in rows.sort("ts").group_by(pl.col("ts").dt.date(), maintain_order=True):
            self.append(own)

    def project(self, rules=None, source=None, **settings):
        settings.setdefault("partitions", {"end": "2024-03-31"})
        source = {"table": None} | self.source | (source or {})
        return Project(self.folder / "project", None, rules or {}, source=source, **settings)


class Postgres(Place):
    def create(self):
        self.server.execute("postgres", f"CREATE DATABASE {self.name}")
        self.execute("CREATE TABLE readings (ts timestamptz, tag text, value float8)")
        self.address = f"postgresql://plant@{HOST}:{self.line.port}/{self.name}"
        self.source = {"postgres": self.address, "table": "readings"}

    def execute(self, *statements):
        self.server.execute(self.name, *statements)

    def append(self, rows):
        with self.server.cursor(self.name) as cursor:
            cursor.adbc_ingest("readings", rows.to_arrow().cast(SCHEMA), mode="append")

    fill = append

    def replace(self, day, rows):
        self.execute(f"DELETE FROM readings WHERE {_during(day)}")
        self.append(rows)

    def remove(self):
        self.execute("DROP TABLE readings")


class Bucket(Place):
    def create(self):
        import boto3

        self.endpoint = f"http://{HOST}:{self.server}"
        self.client = boto3.client("s3", endpoint_url=self.endpoint, region_name="us-east-1")
        self.client.create_bucket(Bucket=self.name)
        self.address, self.files = f"s3://{self.name}/plant/readings", 0
        self.source = {self.key: self.address}

    key = "parquet"

    def put(self, key, rows):
        rows.write_parquet(content := io.BytesIO())
        self.client.put_object(Bucket=self.name, Key=key, Body=content.getvalue())

    def keys(self, prefix=""):
        found = self.client.list_objects_v2(Bucket=self.name, Prefix=prefix)
        return [own["Key"] for own in found.get("Contents", ())]

    def append(self, rows):
        self.files += 1
        self.put(f"plant/readings/{rows['ts'][0].date()}/{self.files:03}.parquet", rows)

    def replace(self, day, rows):
        first, *others = self.keys(f"plant/readings/{march(day).date()}/")
        if len(rows):
            self.put(first, rows)
        for key in others + [first] * rows.is_empty():
            self.client.delete_object(Bucket=self.name, Key=key)

    def remove(self):
        for key in self.keys():
            self.client.delete_object(Bucket=self.name, Key=key)


class Delta(Bucket):
    key = "delta"

    def append(self, rows, mode="append", **more):
        from deltalake import write_deltalake

        options = {"AWS_ENDPOINT_URL": self.endpoint, "AWS_ALLOW_HTTP": "true"}
        rows = rows.to_arrow().cast(SCHEMA)
        write_deltalake(self.address, rows, mode=mode, storage_options=options, **more)

    def replace(self, day, rows):
        self.append(rows, "overwrite", predicate=_during(day))


class Iceberg(Bucket):
    key = "iceberg"

    def create(self):
        from pyiceberg.catalog.sql import SqlCatalog

        super().create()
        self.uri = f"sqlite:///{self.folder}/catalog.db"
        options = {"s3.endpoint": self.endpoint, "s3.region": "us-east-1"}
        catalog = SqlCatalog("lake", uri=self.uri, **options)
        catalog.create_namespace("plant")
        self.table = catalog.create_table("plant.readings", SCHEMA, location=self.address)

    def append(self, rows):
        self.table.append(rows.to_arrow().cast(SCHEMA))

    def replace(self, day, rows):
        self.table.delete(_during(day))
        if len(rows):
            self.append(rows)


def _during(day):
    return f"ts >= '{march(day).isoformat()}' AND ts < '{march(day + 1).isoformat()}'"


PLACES = {"postgres": Postgres, "s3": Bucket, "delta": Delta, "iceberg": Iceberg}
