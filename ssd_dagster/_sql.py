"""Putting names and text into SQL so that they stay names and text."""

import fnmatch
import re
from collections.abc import Iterable
from itertools import pairwise

import duckdb

_GLOB_TOKEN = re.compile(r"\[!?+]?+[^]]*]|.", re.DOTALL)


def identifier(*parts: str) -> str:
    """A quoted name, qualified if there are several parts."""
    return ".".join('"' + part.replace('"', '""') + '"' for part in parts)


def literal(text: object) -> str:
    """A quoted string."""
    return "'" + str(text).replace("'", "''") + "'"


def instant(microseconds: object) -> str:
    """A TIMESTAMPTZ from microseconds since 1970, whatever the connection's time zone."""
    return f"make_timestamptz(({microseconds})::BIGINT)"


def during(start: int, stop: int) -> str:
    """The condition that a row was written by a partition that starts in ``[start, stop)``."""
    return f"partition_start >= {instant(start)} AND partition_start < {instant(stop)}"


def either(condition: str, then: str, otherwise: str = "NULL") -> str:
    """For stored views, in which a DuckDB 1.5 client does not know ``if``."""
    return f"(CASE WHEN {condition} THEN {then} ELSE {otherwise} END)"


def matches_any(text: str, globs: Iterable[str]) -> str:
    """The condition that some SQL text matches one of the globs, as ``fnmatch`` decides."""
    return f"regexp_full_match({text}, {literal('(?s)' + '|'.join(map(_regex, globs)))})"


def _regex(glob: str) -> str:
    """Token by token, ``fnmatch`` uses nothing that DuckDB's RE2 lacks, but for an empty set."""
    parts = (fnmatch.translate(token)[len("(?s:") : -3] for token in _GLOB_TOKEN.findall(glob))
    return "".join(r"[^\s\S]" if part == "(?!)" else part for part in parts)


def tokens_of(statement: str) -> list[str]:
    """Each with the space that follows it. Comments become spaces, and semicolons go."""
    text = statement.encode()  # DuckDB counts bytes.
    tokens: list[str] = []
    for (start, kind), (stop, _) in pairwise([*duckdb.tokenize(statement), (len(text), None)]):
        if kind != duckdb.token_type.comment:
            tokens.append(text[start:stop].decode())
        elif tokens:
            tokens[-1] += " "
    return [token for token in tokens if not token.startswith(";")]
