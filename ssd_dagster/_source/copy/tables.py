"""The copy's tables, and the transaction that changes them."""

import json
from collections.abc import Collection, Sequence
from typing import NamedTuple

from ssd_dagster._config import Config
from ssd_dagster._config.source import columns_of
from ssd_dagster._connection import Connection, transaction
from ssd_dagster._source.copy import clocks
from ssd_dagster._source.layout import Layout
from ssd_dagster._source.origin import Part, described
from ssd_dagster._source.zones import whole_years
from ssd_dagster._sql import identifier, literal

PIECE = "ssd_piece"
_TYPES = {"time": "TIMESTAMPTZ", "series": "VARCHAR", "value": "DOUBLE", "values": "DOUBLE"}


class Fetched(NamedTuple):
    """Rows that wait in a local file. Both fields are SQL."""

    relation: str
    piece: str


class Change(NamedTuple):
    """What is applied whole or not at all."""

    tokens: dict[int, str]
    """Of the pieces that are new or differ."""
    gone: Collection[int]
    fetched: Sequence[Fetched]


class Tables:
    """The columns that the settings name, or, for a query to choose from, ``every_column``.

    Times are kept as instants. A copy that was made for other columns or another time zone
    counts as absent.
    """

    def __init__(self, connection: Connection, config: Config, every_column: bool) -> None:
        self._connection, self._config, self._every_column = connection, config, every_column
        self._schema = f"{config.store}_copy"
        self._rows, self._pieces = (identifier(self._schema, t) for t in ("readings", "pieces"))
        columns = None if every_column else columns_of(config.source)
        self._shape = json.dumps([columns, config.partitions.timezone], sort_keys=True)

    def exist(self) -> bool:
        return bool(
            self._connection.sql(
                f"""FROM duckdb_tables() WHERE database_name = current_database()
                    AND schema_name = {literal(self._schema)} AND table_name = 'pieces'
                    AND comment = {literal(self._shape)}"""
            ).fetchall()
        )

    def tokens(self) -> dict[int, str]:
        """A piece that must be fetched again, whatever the source says, has an empty one."""
        token = "''" if self._is_outdated(self._note()) else "token"
        return dict(self._connection.sql(f"SELECT {PIECE}, {token} FROM {self._pieces}").fetchall())

    def part(self) -> Part:
        relation = f"(SELECT * EXCLUDE ({PIECE}) FROM {self._rows})"
        return Part(relation, described(self._connection, relation))

    def apply(self, change: Change, replaced: Collection[int]) -> int:
        """Returns the number of rows added. ``replaced`` are the pieces whose rows go."""
        run = self._connection.execute
        run(f"SET TimeZone = {literal(self._config.partitions.timezone)}")
        parts = [Part(each, described(self._connection, each)) for each, _ in change.fetched]
        with transaction(self._connection):
            if new := not self.exist():
                self._create()
            if self._every_column:
                self._widen(parts)
                columns = ["*"] * len(parts)
            else:  # A column that earlier files had may be missing from these.
                earlier = [] if new or not self.tokens() else [self.part()]
                layout = Layout(parts + earlier, self._config)
                columns = layout.columns(*self._note_wall_clocks(layout))
            if replaced:
                for table in (self._rows, self._pieces):
                    run(
                        f"""DELETE FROM {table} WHERE {PIECE} IN (SELECT {_each(replaced)})
                            AND {PIECE} BETWEEN {min(replaced)} AND {max(replaced)}"""
                    )
            before = self._count()
            for (relation, piece), own in zip(change.fetched, columns, strict=False):
                run(
                    f"""INSERT INTO {self._rows} BY NAME
                        SELECT {own}, {piece} AS {PIECE} FROM {relation} AS readings"""
                )
            tokens = f"unnest(string_split({literal(' '.join(change.tokens.values()))}, ' '))"
            if change.tokens:
                run(f"INSERT INTO {self._pieces} SELECT {_each(change.tokens)}, {tokens}")
            return self._count() - before

    def _note(self) -> str | None:
        [(note,)] = self._connection.sql(
            f"""SELECT comment FROM duckdb_tables() WHERE database_name = current_database()
                AND schema_name = {literal(self._schema)} AND table_name = 'readings'"""
        ).fetchall()
        return note

    def _is_outdated(self, note: str | None) -> bool:
        return not self._every_column and clocks.is_outdated(note, self._config)

    def _note_wall_clocks(self, layout: Layout) -> clocks.Span:
        """Bring the note of offsets up to date, and give a span that holds the new wall clocks."""
        run, note = self._connection.execute, self._note()
        if self._is_outdated(note):  # The pieces outside this change are still to be fetched.
            run(f"UPDATE {self._pieces} SET token = ''")
        ranges = (self._connection.sql(own).fetchall()[0] for own in layout.wall_clock_ranges())
        times = [time for own in ranges for time in own if time is not None]
        spans = [whole_years(min(times), max(times))] if times else []
        if (extended := clocks.extended(note, spans, self._config)) != note:
            run(f"COMMENT ON TABLE {self._rows} IS {literal(extended)}")
        return spans[0] if spans else (0, 0)

    def _count(self) -> int:
        return int(self._connection.sql(f"SELECT count(*) FROM {self._rows}").fetchall()[0][0])

    def _create(self) -> None:
        named = {} if self._every_column else columns_of(self._config.source)
        columns = "".join(f", {identifier(name)} {_TYPES[key]}" for name, key in named.items())
        self._connection.execute(
            f"""CREATE SCHEMA IF NOT EXISTS {identifier(self._schema)};
                CREATE OR REPLACE TABLE {self._rows} ({PIECE} BIGINT{columns});
                CREATE OR REPLACE TABLE {self._pieces} ({PIECE} BIGINT, token VARCHAR);
                COMMENT ON TABLE {self._rows} IS {literal(clocks.NO_WALL_CLOCKS)};
                COMMENT ON TABLE {self._pieces} IS {literal(self._shape)}"""
        )

    def _widen(self, parts: list[Part]) -> None:
        """Give the table the columns and types that a UNION with these parts would have."""
        for relation in {tuple(part.types.items()): part.relation for part in parts}.values():
            now = described(self._connection, self._rows)
            both = f"(FROM {self._rows} UNION ALL BY NAME FROM {relation})"
            for name, kind in described(self._connection, both).items():
                if now.get(name) != kind:
                    how = "ALTER {} TYPE" if name in now else "ADD COLUMN {}"
                    self._connection.execute(
                        f"ALTER TABLE {self._rows} {how.format(identifier(name))} {kind}"
                    )


def _each(pieces: Collection[int]) -> str:
    """As one text, which DuckDB takes in far faster than a list."""
    return f"unnest(string_split('{' '.join(map(str, pieces))}', ' '))::BIGINT"
