"""The ``source`` section."""

import re
from pathlib import Path
from typing import Annotated, Any, Literal, Self
from urllib.parse import unquote

from pydantic import (
    AfterValidator,
    BeforeValidator,
    Field,
    PlainSerializer,
    PlainValidator,
    ValidationInfo,
    model_validator,
)

from ssd_dagster._config.addresses import check_postgres, check_s3, scheme_of
from ssd_dagster._fields import Duration, Location, Model, Name, Names, beside_the_file, listed

_PLACES = ("database", "parquet", "postgres", "delta", "iceberg")
"""The keys that say where the readings are. Without one, they are beside the results."""


def _address(value: Any, info: ValidationInfo, catalogs: bool = False) -> Path | str:
    """A path, or a URL as text."""
    if not isinstance(value, str | Path) or not value:
        raise ValueError("give a path or an s3:// URL")
    match scheme_of(value):
        case None:
            return beside_the_file(Path(value), info)
        case "file":
            return beside_the_file(Path(unquote(str(value).partition("://")[2])), info)
        case "s3":
            return check_s3(str(value))
        case "postgresql":
            raise ValueError("a postgresql:// URL goes in source.postgres")
        case "iceberg" if catalogs:
            if not re.fullmatch(r"iceberg://[\w.-]+/[^/]+\.[^/]+", str(value)):
                raise ValueError("after iceberg:// comes CATALOG/NAMESPACE.TABLE")
            return str(value)
        case scheme:
            raise ValueError(f"{scheme}:// cannot be read; give a path or an s3:// URL")


def _not_url(name: str) -> str:
    if scheme_of(name):
        raise ValueError("give a table's name; a URL goes in postgres, parquet, delta or iceberg")
    return name


_AS_TEXT = PlainSerializer(str, when_used="json")
Address = Annotated[Path | str, PlainValidator(_address, json_schema_input_type=str), _AS_TEXT]


def _iceberg_address(value: Any, info: ValidationInfo) -> Path | str:
    return _address(value, info, catalogs=True)


IcebergAddress = Annotated[
    Path | str, PlainValidator(_iceberg_address, json_schema_input_type=str), _AS_TEXT
]
Addresses = Annotated[
    tuple[Address, ...],
    Field(min_length=1),
    BeforeValidator(listed, json_schema_input_type=list[str] | str),
]


class Source(Model):
    """Where the readings are. They are only ever read."""

    table: Annotated[Name, AfterValidator(_not_url)] | None = Field(
        default=None, description="A table or view, with or without its schema"
    )
    query: Name | None = Field(default=None, description="A SELECT that gives the readings")
    database: Location | None = Field(
        default=None, description="Another DuckDB file that holds `table`"
    )
    postgres: Annotated[str, AfterValidator(check_postgres)] | None = Field(
        default=None,
        repr=False,
        description="The URL of a PostgreSQL database; ${NAME} is an environment variable",
    )
    parquet: Addresses | None = Field(
        default=None, description="Parquet files, folders or globs, here or on S3"
    )
    delta: Address | None = Field(default=None, description="A Delta table, here or on S3")
    iceberg: IcebergAddress | None = Field(
        default=None, description="An Iceberg table, here, on S3 or in a catalog"
    )
    time: Name
    series: Name | None = Field(default=None, description="Long layout: the column of series names")
    value: Name | None = None
    values: Names | None = Field(
        default=None, description="Wide layout: one column for each series"
    )
    ignore: Names | None = Field(
        default=None, description="Wide layout: columns that are left out on purpose"
    )
    max_gap: Duration = Field(description="No result spans a longer silence")
    duplicates: Literal["mean", "min", "max", "error"] = "mean"
    retention: Duration | None = Field(
        default=None, description="How long the source keeps its rows; noticed if absent"
    )
    upstream: Names | None = Field(
        default=None, description="Keys of the assets that make the source"
    )

    @model_validator(mode="after")
    def _check_place(self) -> Self:
        places = [key for key in _PLACES if getattr(self, key)]
        if len(places) > 1:
            raise ValueError(f"give either `{places[0]}` or `{places[1]}`")
        if kind_of(self) in ("table", "postgres"):
            if (self.table is None) == (self.query is None):
                others = "" if places else ", or else `parquet`, `delta` or `iceberg`"
                raise ValueError(f"give either `table` or `query`{others}")
        elif self.table:
            raise ValueError(f"give either `table` or `{places[0]}`")
        if len({isinstance(each, str) for each in self.parquet or ()}) > 1:
            raise ValueError("`parquet` takes either paths or s3:// URLs, not both")
        return self

    @model_validator(mode="after")
    def _check_shape(self) -> Self:
        if (self.value is None) == (self.values is None) or (self.series and self.values):
            raise ValueError(
                "give `series` and `value` for a long table, or `values` for a wide one"
            )
        if self.values and len(set(self.values)) < len(self.values):
            raise ValueError("`values` names a column twice")
        return self

    @property
    def value_columns(self) -> tuple[str, ...]:
        return self.values or (str(self.value),)


def kind_of(source: Source) -> str:
    """``table`` (in DuckDB), ``parquet``, ``s3``, ``postgres``, ``delta`` or ``iceberg``."""
    if source.parquet and isinstance(source.parquet[0], str):
        return "s3"
    return next((key for key in _PLACES[1:] if getattr(source, key)), "table")


def columns_of(source: Source) -> dict[str, str]:
    """The names of the columns that are read, each with the key that names it."""
    values = dict.fromkeys(source.value_columns, "values" if source.values else "value")
    return {source.time: "time"} | ({source.series: "series"} if source.series else {}) | values


def described_source(source: Source) -> str:
    """In a few words, and without an address."""
    if source.query or source.table:
        return "a query" if source.query else f"the table {source.table!r}"
    return "Parquet files" if source.parquet else f"the {kind_of(source).title()} table"
