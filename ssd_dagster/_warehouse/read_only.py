"""Making sure that a user's statement writes no file.

A database that is opened read-only does not see to that, and DuckDB has no setting that allows
reading other files but not writing them. A statement can write in three ways:

- ``COPY`` and its like, also under ``EXPLAIN ANALYZE``, around a ``PIVOT`` or in a ``WITH``.
  DuckDB allows none of them in a subquery, so the statement must be valid as one.
- Functions that run a statement of their own. The plan names them, whatever macro hides them.
- Functions that send a log or a profile to a file. The plan names them too.

A ``PIVOT`` runs a part of itself to find its columns, before there is a plan, so its words are
checked first.
"""

import re
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import duckdb

from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError
from ssd_dagster._sql import tokens_of

_READING = ("SELECT", "EXPLAIN", "MULTI")  # The last is PIVOT.
_EXPLAINING = ("explain", "analyze", "analyse", "verbose", "format")
_RUNNERS = r"\w+_execute\w*|\w+_external_resource(_type)?|enable_logging|enable_profiling"


def read_only(
    connection: Connection, statement: str, parameters: Sequence[Any] | None = None
) -> str:
    """``statement`` without semicolons, so that it can be built on, unless it could write."""
    parsed = connection.extract_statements(statement)
    kinds = [each.type.name for each in parsed]
    # DuckDB 1.5 gives a PIVOT as several statements, which have no text.
    if kinds[:1] == ["CREATE"] and kinds[-1] in _READING and not any(s.query for s in parsed):
        kinds = ["MULTI"]
    if len(kinds) != 1 or kinds[0] not in _READING:
        raise _refusal()
    tokens = tokens_of(statement)
    if kinds == ["MULTI"] and _may_write(tokens):
        raise _refusal()
    try:
        explain = f"EXPLAIN (FORMAT json) FROM (\n{_query(tokens)}\n)"
        plan = connection.execute(explain, parameters).fetchall()
    except (duckdb.ParserException, duckdb.BinderException) as error:
        if isinstance(error, duckdb.ParserException) or "at the top level" in str(error):
            raise _refusal() from None
        raise
    if any(re.search(f'"Function": "({_RUNNERS})"', text, re.IGNORECASE) for _, text in plan):
        raise _refusal()
    return "".join(tokens)


def _refusal() -> SsdError:
    return SsdError(
        "Queries are read-only, and one SELECT at a time. "
        "To keep an answer of `ssd sql` as CSV, send it to a file with `>`."
    )


def _may_write(tokens: list[str]) -> bool:
    """Whether there is a COPY with a TO, or a call that runs a statement or is spelled as text."""
    words = [token.strip().lower() for token in tokens]
    called = (name.strip('"') for name, then in pairwise(words) if then == "(")
    if any(re.fullmatch(f"query|{_RUNNERS}|.*['$]", name, re.DOTALL) for name in called):
        return True
    return "copy" in words and "to" in words[words.index("copy") :]


def _query(tokens: list[str]) -> str:
    """The statement without an EXPLAIN and its options."""
    words = [token.strip().lower() for token in tokens]
    first = 0
    while words[first] in _EXPLAINING:
        first += 1
    if first and words[first] == "(" and words[first + 1].strip('"') in _EXPLAINING:
        first = words.index(")", first) + 1
    return "".join(tokens[first:])
