"""Finding the readings in a table that the user already has."""

from typing import NamedTuple

import polars as pl

from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError, listing, suggest
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns.roles import Roles, find_roles, find_time
from ssd_dagster._source.origin import described
from ssd_dagster._source.types import TIMES, ZONED, is_number
from ssd_dagster._sql import identifier

_SAMPLE_CELLS = 1_000_000


class Found(NamedTuple):
    time: str
    zoned: bool
    roles: Roles
    left_out: list[str]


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
    place = _choose_table(columns, table)
    columns = columns.filter(place=place)
    return place, identifier(columns["table_schema"][0], columns["table_name"][0])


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


_VIEW = "Convert it with --query, or make a view and name that with --table."


def _choose_table(columns: pl.DataFrame, wanted: str | None) -> str:
    every = columns["place"].unique(maintain_order=True).to_list()
    if wanted is not None:
        for place in every:
            if wanted.lower() in (place.lower(), f"main.{place.lower()}"):
                return str(place)
        raise SsdError(
            f"There is no table {wanted!r}{suggest(wanted, every)}. "
            f"Give --table one of: {listing(every)}."
        )
    fitting = columns.filter(pl.col(kind).any().over("place") for kind in ("time", "number"))
    places = fitting["place"].unique(maintain_order=True).to_list() or every
    if len(places) != 1:
        raise SsdError(f"Choose the table of readings with --table. There are: {listing(places)}.")
    return str(places[0])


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
