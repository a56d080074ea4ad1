"""Users' own queries."""

import io
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path

import duckdb

from ssd_dagster._config import Config
from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import literal
from ssd_dagster._warehouse.read_only import read_only
from ssd_dagster._warehouse.reading import open_for_queries

_TERMINAL_ROWS = 100
_FORMULA = r"^([\t\r\n]|\s*[=+\-@＝＋－＠])"


def as_table(config: Config, query: str, width: int) -> str:
    with _answering(config, query) as (_, answer), redirect_stdout(io.StringIO()) as text:
        answer.show(max_width=width, max_rows=_TERMINAL_ROWS)
    return text.getvalue()


def write_csv(config: Config, query: str, path: Path) -> None:
    """Text that a spreadsheet would run as a formula gets an apostrophe; numbers never do."""

    def defused(text: str) -> str:
        return f"regexp_replace({text}, {literal(_FORMULA)}, '''\\1')"

    limit = config.limits.query_rows
    with _answering(config, query) as (connection, answer):
        header = ", ".join(defused(literal(name)) for name in answer.columns)
        cells = ", ".join(
            defused(f"#{place}::VARCHAR") if kind.id in _TEXT else f"#{place}::VARCHAR"
            for place, kind in enumerate(answer.types, 1)
        )
        connection.register("ssd_answer", answer.limit(limit + 1))
        [(lines,)] = connection.execute(
            f"""COPY (SELECT {header} UNION ALL SELECT {cells} FROM ssd_answer)
                TO {literal(path)} (HEADER false)"""
        ).fetchall()
    if lines > limit + 1:
        raise SsdError(
            f"The answer has more than {limit:,} rows (limits.query_rows). "
            "Narrow the query, or raise the limit."
        )


_TEXT = ("varchar", "enum", "blob", "union", "variant")


@contextmanager
def _answering(config: Config, query: str) -> Iterator[tuple[Connection, duckdb.DuckDBPyRelation]]:
    with open_for_queries(config) as connection:
        try:
            connection.execute(f"SET TimeZone = {literal(config.partitions.timezone)}")
            connection.execute("SET lock_configuration = true")
            yield connection, connection.sql(read_only(connection, query))
        except duckdb.Error as error:
            reason = " ".join(str(error).split("\n\nLINE")[0].split())
            raise SsdError(f"The query failed. {reason}") from None
