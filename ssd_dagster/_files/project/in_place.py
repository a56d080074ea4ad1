"""``ssd init`` for readings that stay where they are: in a database, a lake or a bucket."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from datetime import date
from pathlib import Path
from typing import Any, NamedTuple

import duckdb
import polars as pl

from ssd_dagster._config import Config
from ssd_dagster._config.addresses import scheme_of, split_secrets
from ssd_dagster._config.alerts import VARIABLE
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._config.loading import validate
from ssd_dagster._config.model import Partitions
from ssd_dagster._config.source import described_source, kind_of
from ssd_dagster._connection import Connection, connect, first_line, log, scratch
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._estimate.document import render
from ssd_dagster._estimate.plan import Plan, make_plan
from ssd_dagster._files.cells.zones import is_named
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns.roles import Roles, find_roles, find_time
from ssd_dagster._files.project import commands
from ssd_dagster._files.project.account import describe_roles, labelled
from ssd_dagster._source import open_source, refresh_source
from ssd_dagster._source.opening import peek, table_format_at
from ssd_dagster._source.origin import described
from ssd_dagster._source.query import queried
from ssd_dagster._source.types import TIMES, ZONED, is_number
from ssd_dagster._sql import identifier
from ssd_dagster._temporary import drafted
from ssd_dagster._warehouse.format import check_format

Section = dict[str, str | list[str]]
_ALL_TIME = Partitions(start=date(1700, 1, 1), grain="monthly")
_UNKNOWN = {"time": "time", "value": "value", "max_gap": "1d"}
"""Stands for the columns until they are found."""
_SAMPLE_CELLS = 1_000_000
_VIEW = "Convert it with --query, or make a view and name that with --table."


class Request(NamedTuple):
    config_path: Path
    database: Path | None
    table: str | None
    query: str | None
    choices: Choices


class Found(NamedTuple):
    time: str
    zoned: bool
    roles: Roles
    left_out: list[str]

    def section(self) -> Section:
        series, values = self.roles
        roles: Section = {"series": series[0], "value": values[0]} if series else {"values": values}
        roles |= {"ignore": self.left_out} if self.left_out and not series else {}
        return {"time": self.time} | roles


def start_in_place(address: Path | str, request: Request) -> list[str]:
    """``address`` is a DuckDB file, a folder, a URL, or ``${NAME}`` for a URL."""
    columns = {"time": (), "series": (), "no_series": False, "value": (), "timezone": None}
    if replace(request.choices, **columns) != Choices():  # type: ignore[arg-type]
        raise SsdError(
            "A table is used as it is: only --table, --time, --series, --no-series, --value and "
            "--timezone apply. For anything else, give a --query or make a view."
        )
    if not is_named(request.choices.timezone or "UTC"):
        raise SsdError("For a table, give --timezone a place, such as Asia/Kolkata.")
    if request.table and request.query:
        raise SsdError("Give either --table or --query.")
    if isinstance(address, Path) and not address.is_dir():
        return _from_duckdb(address, request)
    return _from_elsewhere(address, request)


def _from_duckdb(path: Path, request: Request) -> list[str]:
    config_path, database, table, query, choices = request
    usual = config_path.with_name(commands.DATABASE) if path.stem.lower() == "ssd" else path
    database = database or usual
    outline = commands.outline_for(database, config_path)
    log.info("Estimating settings")
    with connect(path) as connection:
        if query:
            relation = queried(connection, outline, {}, query).relation
        else:
            table, relation = choose_table(connection, table)
        found = _found(connection, relation, table, choices)
        source: Section = {"query": query} if query else {"table": str(table)}
        source |= found.section()
        if database.resolve() != path.resolve():
            source["database"] = commands.as_written(path, config_path)
        plan = commands.estimate_on(connection, outline, source, choices.timezone or "UTC")
    return [
        f"{path}: {f'table {table!r}' if table else 'a query'}, which is only ever read",
        *_write(request._replace(database=database), source, found, plan),
    ]


def _from_elsewhere(address: Path | str, request: Request) -> list[str]:
    config_path, database, table, query, choices = request
    database = database or config_path.with_name(commands.DATABASE)
    outline = commands.outline_for(database, config_path)
    partitions = _ALL_TIME.model_copy(update={"timezone": choices.timezone or "UTC"})
    outline = outline.model_copy(update={"partitions": partitions})
    key, place, typed = _identify(address, outline)
    if table and key != "postgres":
        raise SsdError("--table goes with a DuckDB file or a postgresql:// URL.")

    def configured(section: Mapping[str, Any]) -> Config:
        """A password that was typed is used for this command only, and stays out of the file."""
        known = {"table": "unknown"} if key == "postgres" and not query else {}
        config = _with_source(outline, {key: place, **known, **section})
        unchecked = {"table": section.get("table")} | ({"postgres": address} if typed else {})
        return config.model_copy(update={"source": config.source.model_copy(update=unchecked)})

    asked = {"query": query} if query else {"table": table} if table else {}
    log.info("Looking at the source")
    unknown, time = configured(asked | _UNKNOWN), next(iter(choices.time), None)
    with scratch() as connection, peek(unknown, connection, time) as (relation, table):
        found = _found(connection, relation, table, choices)
    source: Section = {"query": query} if query else {"table": table} if table else {}
    source |= found.section()
    config = configured(source | {"max_gap": "1d"})
    if database.exists():
        with connect(database) as connection:
            check_format(connection, config)
    refresh_source(config, Calendar(partitions).edges)
    if found.left_out and not (found.roles.series or choices.no_series):
        _refuse_shared_times(config, found)
    log.info("Estimating settings")
    plan = make_plan(open_source, config)
    written = commands.as_written(place, config_path) if isinstance(place, Path) else place
    copy = f" A copy is in {database}." * (kind_of(config.source) != "parquet")
    return [
        f"{written}: {described_source(config.source)}, only ever read.{copy}",
        *_notes(written, typed),
        *_write(request._replace(database=database), {key: written} | source, found, plan),
    ]


def _with_source(outline: Config, source: Mapping[str, Any]) -> Config:
    settings = {"database": outline.database, "source": source, "partitions": outline.partitions}
    return validate(settings, Path.cwd(), "the address")


def _identify(address: Path | str, outline: Config) -> tuple[str, Path | str, list[str]]:
    """The key of ``source`` for an address, its value, and the secrets that were left out."""
    scheme = scheme_of(address)
    if VARIABLE.fullmatch(str(address)):
        return "postgres", address, []
    if scheme == "postgresql":
        public, secrets = split_secrets(str(address))
        typed = [key for key, text in secrets.items() if not VARIABLE.fullmatch(text)]
        return "postgres", public if typed else address, typed
    if isinstance(address, str) and scheme not in ("s3", "file", "iceberg"):
        raise SsdError(
            f"{f'{scheme}://' if scheme else 'That address'} cannot be read. Give files, a DuckDB "
            "file, a folder of Parquet, Delta or Iceberg, or a postgresql://, s3:// or iceberg:// "
            "URL. For other systems, docs/sources.md has a recipe with dlt."
        )
    place = _with_source(outline, {"iceberg": address, **_UNKNOWN}).source.iceberg or ""
    if scheme == "iceberg" or str(place).endswith(".metadata.json"):
        return "iceberg", place, []
    kind = table_format_at(_with_source(outline, {"parquet": place, **_UNKNOWN}))
    if kind in ("Delta", "Iceberg"):
        return kind.lower(), place, []
    if isinstance(place, Path) and not any(place.rglob("*.parquet")):
        raise SsdError(
            f"{place} holds no Parquet files, and no Delta or Iceberg table. To load other files, "
            f"name them, as in `ssd init {Path(place.name) / '*.csv'}`."
        )
    return "parquet", place, []


def _found(connection: Connection, relation: str, table: str | None, choices: Choices) -> Found:
    name = f"the table {table!r}" if table else "the source"
    try:
        return find_readings(connection, relation, name, choices)
    except duckdb.Error as error:
        raise SsdError(f"Cannot read {name}: {first_line(error)}.") from error


def _refuse_shared_times(config: Config, found: Found) -> None:
    """The sample may have held a single series, where the source has many."""
    with open_source(config) as source:
        [(rows, distinct)] = source.connection.sql(
            f"SELECT count(*), approx_count_distinct((series, time)) FROM ({source.usable_rows()})"
        ).fetchall()
    if rows > 1.6 * distinct:
        raise SsdError(
            f"Most times have several rows, so one of {listing(found.left_out)} may name the "
            "series. Give it as --series, or give --no-series."
        )


def _notes(address: str, typed: list[str]) -> Iterator[str]:
    if "password" in typed:
        yield "Note: the password is not stored. Set PGPASSWORD to it for the next commands."
    for key in sorted(set(typed) - {"password"}):
        yield f"Note: {key} is not stored. Add {key}=${{NAME}} to the URL, and set that variable."
    if address.endswith(".metadata.json"):
        yield "Note: that file is one version of the table. To follow the table, give its folder."


def _write(request: Request, source: Section, found: Found, plan: Plan) -> list[str]:
    """Write the configuration, and say what is in it."""
    config_path, zone = request.config_path, request.choices.timezone or "UTC"
    database = commands.as_written(Path(str(request.database)), config_path)
    with drafted(config_path) as draft:
        draft.write_text(render(database, source, zone, plan), encoding="utf-8")
    series, values = found.roles
    facts = {
        "time": repr(found.time) + f", read as {zone}" * (not found.zoned),
        "span": f"{plan.extent.first} to {plan.extent.last}",
        "values": describe_roles(found.roles),
        "series": listing(plan.estimates.scales, 8),
        "left out": listing(found.left_out) if found.left_out else "",
    }
    return [
        *labelled(facts),
        f"Results will go to the schema `ssd` of {request.database}.",
        *commands.describe_plan(plan, config_path, [] if series else values),
    ]


def choose_table(connection: Connection, table: str | None) -> tuple[str, str]:
    """As the settings name it, and as SQL. By default the only one with a time and a number."""
    columns = connection.sql(
        """SELECT if(table_schema = 'main', '', table_schema || '.') || table_name AS place,
                   table_schema, table_name, column_name AS name, data_type
            FROM information_schema.columns
            WHERE table_catalog = current_database() AND table_schema != 'ssd_files'
              AND NOT ends_with(table_schema, '_store_copy')
              AND NOT EXISTS (FROM duckdb_tables() WHERE table_name = 'meta'
                              AND schema_name IN (table_schema, table_schema || '_store')
                              AND schema_name LIKE '%_store')
            ORDER BY place, ordinal_position"""
    ).pl()
    kinds = columns["data_type"]
    numeric = list(filter(is_number, kinds.unique()))
    columns = columns.with_columns(time=kinds.is_in(TIMES), number=kinds.is_in(numeric))
    every = columns["place"].unique(maintain_order=True).to_list()
    fitting = columns.filter(pl.col(kind).any().over("place") for kind in ("time", "number"))
    places = fitting["place"].unique(maintain_order=True).to_list() or every
    if table is not None:
        places = [n for n in every if table.lower() in (n.lower(), f"main.{n.lower()}")][:1]
        if not places:
            raise SsdError(
                f"There is no table {table!r}{suggest(table, every)}. "
                f"Give --table one of: {listing(every)}."
            )
    if len(places) != 1:
        raise SsdError(f"Choose the table of readings with --table. There are: {listing(places)}.")
    columns = columns.filter(place=places[0])
    return places[0], identifier(columns["table_schema"][0], columns["table_name"][0])


def find_readings(connection: Connection, relation: str, label: str, choices: Choices) -> Found:
    """The roles of a relation's columns. Messages call it ``label``."""
    types = described(connection, relation)
    stamps = [name for name, kind in types.items() if kind in TIMES]
    numbers = [name for name, kind in types.items() if is_number(kind)]
    casts = dict.fromkeys(types, "VARCHAR") | dict.fromkeys(numbers, "DOUBLE")
    casts |= dict.fromkeys(stamps, "TIMESTAMP")
    picks = ", ".join(f"{identifier(n)}::{cast} AS {identifier(n)}" for n, cast in casts.items())
    most = max(_SAMPLE_CELLS // len(types), 100)
    head = connection.sql(f"SELECT {picks} FROM {relation} LIMIT {most}").pl()
    if head.is_empty():
        raise SsdError(f"There is nothing to estimate from: {label} is empty.")
    try:
        if not stamps and not choices.time:
            raise SsdError(f"no column is a TIMESTAMPTZ, TIMESTAMP or DATE. {_VIEW}")
        [time, *more] = find_time(head if choices.time else head[stamps], choices, Habits())
        if more or time not in stamps:
            raise SsdError(f"--time must be one TIMESTAMPTZ, TIMESTAMP or DATE column. {_VIEW}")
        sample = head
        if len(head) == most:
            [(rows,)] = connection.sql(f"SELECT count(*) FROM {relation}").fetchall()
            some = f"hash({identifier(time)}) % {rows // most} = 0"
            spread = f"SELECT {picks} FROM {relation} WHERE {some} LIMIT {4 * most}"
            spread_rows = connection.sql(spread).pl()
            sample = spread_rows if len(spread_rows) > most / 10 else head
        roles = _roles(sample, time, numbers, choices)
    except SsdError as error:
        raise SsdError(f"In {label}, {error}") from None
    left_out = [name for name in types if name not in (time, *roles.series, *roles.values)]
    return Found(time, types[time] in ZONED, roles, left_out)


def _roles(sample: pl.DataFrame, time: str, numbers: list[str], choices: Choices) -> Roles:
    # Unlike in a file, a column's type is known, also where the sample is all NULL.
    empty = [name for name in numbers if not sample[name].count()]
    sample = sample.with_columns(pl.lit(0.5).alias(name) for name in empty)
    series, values = find_roles(sample, [time], choices, Habits(no_series=choices.no_series))
    texts = [name for name in values if name not in numbers]
    if texts and (choices.value or texts == values):
        raise SsdError(f"the column {texts[0]!r} is text, but must be a number. {_VIEW}")
    values = [name for name in values if name in numbers]
    if len(series) > 1:
        raise SsdError(
            f"{listing(series)} together name the series, but the pipeline takes one column. "
            "Choose it with --series, or join them in a --query or a view."
        )
    if series and len(values) > 1:
        raise SsdError(
            f"each {series[0]!r} has the values {listing(values)}, but the pipeline takes one. "
            "Choose it with --value, or UNPIVOT them in a --query or a view."
        )
    return Roles(series, values)
