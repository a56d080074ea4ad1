"""Making sure that a user's statement writes no file.

A database that is opened read-only does not see to that, and DuckDB has no setting that allows
reading other files but not writing them. A statement can write in three ways:

- ``COPY`` and its like, also under ``EXPLAIN ANALYZE``, around a ``PIVOT`` or in a ``WITH``.
  DuckDB allows none of them in a subquery, so the statement must be valid as one.
- Functions that send a log or a profile to a file. They are settings, which are locked.
- Functions that run a statement of their own. The plan names them, whatever macro hides them.

A ``PIVOT`` runs a part of itself to find its columns, before there is a plan, so its words are
checked first.
"""

import re
from itertools import pairwise

import duckdb

from ssd_dagster._connection import Connection
from ssd_dagster._errors import SsdError

_READING = ("SELECT", "EXPLAIN", "MULTI")  # The last is PIVOT.
_EXPLAINING = ("explain", "analyze", "analyse", "verbose", "format")
_RUNNERS = r"\w+_execute\w*|\w+_external_resource(_type)?"


def require_read_only(connection: Connection, statement: str) -> None:
    """Refuse a ``statement`` that could write. The connection's settings are locked afterwards."""
    connection.execute("SET lock_configuration = true")
    kinds = [each.type.name for each in connection.extract_statements(statement)]
    if len(kinds) != 1 or kinds[0] not in _READING:
        raise _refusal()
    tokens = _tokens(statement)
    if kinds == ["MULTI"] and _may_write(tokens):
        raise _refusal()
    try:
        plan = connection.sql(f"EXPLAIN (FORMAT json) FROM (\n{_query(tokens)}\n)").fetchall()
    except (duckdb.ParserException, duckdb.BinderException) as error:
        if isinstance(error, duckdb.ParserException) or "at the top level" in str(error):
            raise _refusal() from None
        raise
    if any(re.search(f'"Function": "({_RUNNERS})"', text, re.IGNORECASE) for _, text in plan):
        raise _refusal()


def _refusal() -> SsdError:
    return SsdError(
        "`ssd sql` is read-only, and runs one SELECT at a time. "
        "To keep an answer as CSV, send it to a file with `>`."
    )


def _tokens(statement: str) -> list[str]:
    """Each with the space that follows it. Comments become spaces."""
    text = statement.encode()  # DuckDB counts bytes.
    tokens: list[str] = []
    for (start, kind), (stop, _) in pairwise([*duckdb.tokenize(statement), (len(text), None)]):
        if kind != duckdb.token_type.comment:
            tokens.append(text[start:stop].decode())
        elif tokens:
            tokens[-1] += " "
    return tokens


def _may_write(tokens: list[str]) -> bool:
    """Whether there is a COPY with a TO, or a call that runs a statement or is spelled as text."""
    words = [token.strip().lower() for token in tokens]
    called = (name.strip('"') for name, then in pairwise(words) if then == "(")
    if any(re.fullmatch(f"query|{_RUNNERS}|.*['$]", name, re.DOTALL) for name in called):
        return True
    return "copy" in words and "to" in words[words.index("copy") :]


def _query(tokens: list[str]) -> str:
    """The statement without semicolons, and without an EXPLAIN and its options."""
    words = [token.strip().lower() for token in tokens]
    first = 0
    while words[first] in _EXPLAINING:
        first += 1
    if first and words[first] == "(" and words[first + 1].strip('"') in _EXPLAINING:
        first = words.index(")", first) + 1
    return "".join(token for token in tokens[first:] if not token.startswith(";"))
