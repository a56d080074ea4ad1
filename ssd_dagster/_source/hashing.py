"""The hash of a source row. Stored fingerprints are sums of it, so it must never change.

It is defined here, in NumPy. DuckDB 1.5 and 2.0 compute the same with their ``hash()``, many
times faster, but do not promise to go on doing so. So that is used only after it has given the
right answers for some probes, and otherwise DuckDB calls this module.
"""

import uuid
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import duckdb
import numpy as np
from numpy.typing import NDArray

from ssd_dagster._connection import Connection
from ssd_dagster._sql import literal

Hashes = NDArray[np.uint64]

_ODD, _HALF = np.uint64(0xD6E8FEB86659FD93), np.uint64(32)
_TEXT_SEED, _PER_BYTE = 0xE17A1465, 0xC6A4A7935BD1E995
_NULL = 0xBF58476D1CE4E5B9
_COLUMNS = {
    "series": "VARCHAR",
    "time": "BIGINT",
    "value": "DOUBLE",
    "status": "UTINYINT",
    "copies": "INTEGER",
}
_PROBES = (
    ("", 0, -0.0, 0, 1),
    ("a", -1, None, 1, 2),
    ("8 bytes.", 2**62, float("nan"), 2, 70_000),
    ("twelve bytes", 1_700_000_000_000_000, float("-inf"), 0, 1),
    ("Kühler/Öl – 温度 in a name of many words", 86_400_000_001, 1 / 3, 0, 3),
)
_agrees: dict[int, bool] = {}


def row_hash(connection: Connection, with_signals: bool) -> str:
    """SQL for the hash of a row of ``Source.read``, valid on this connection."""
    names = list(_COLUMNS)[: 5 if with_signals else 3]
    if len(names) not in _agrees:
        _agrees[len(names)] = _builtin_agrees(connection, names)
    if _agrees[len(names)]:
        return _builtin(names)
    function = f"ssd_hash_{uuid.uuid4().hex}"  # Other connections share the names.
    row = duckdb.struct_type({name: duckdb.sqltype(_COLUMNS[name]) for name in names})
    options: Any = {"type": "arrow"}
    connection.create_function(function, _of_arrow, [row], duckdb.sqltype("UBIGINT"), **options)
    return f"{function}(struct_pack({', '.join(names)}))"


def _builtin(names: Sequence[str]) -> str:
    return f"hash(hash({', '.join(names)}))"


def _builtin_agrees(connection: Connection, names: Sequence[str]) -> bool:
    columns = list(zip(*_PROBES, strict=True))[: len(names)]
    probes = ", ".join(
        f"unnest([{', '.join('NULL' if each is None else literal(str(each)) for each in column)}]"
        f"::{_COLUMNS[name]}[]) AS {name}"
        for name, column in zip(names, columns, strict=True)
    )
    answers = connection.sql(f"SELECT {_builtin(names)} FROM (SELECT {probes})").fetchall()
    series, times, values, *counts = columns
    expected = _of_rows(
        np.array(list(map(_of_text, series)), np.uint64),
        np.array(times),
        np.array(values, float),
        np.array([value is None for value in values]),
        *map(np.array, counts),
    )
    return [answer for (answer,) in answers] == expected.tolist()


def _of_arrow(rows: Any) -> Any:
    import pyarrow as pa

    series, times, values, *counts = rows.combine_chunks().flatten()
    names = series.dictionary_encode()
    texts = np.array(list(map(_of_text, names.dictionary.to_pylist())), np.uint64)
    others = (each.to_numpy(zero_copy_only=False) for each in (times, values, values.is_null()))
    return pa.array(_of_rows(texts[names.indices], *others, *map(np.asarray, counts)))


def _of_rows(
    texts: Hashes,
    times: NDArray[np.int64],
    values: NDArray[np.float64],
    nulls: NDArray[np.bool_],
    *counts: NDArray[np.integer[Any]],
) -> Hashes:
    canonical = np.where(np.isnan(values), np.nan, values + 0.0)  # One NaN, and one zero.
    hashes = texts
    for column in (
        _mixed(times.view(np.uint64)),
        np.where(nulls, np.uint64(_NULL), _mixed(canonical.view(np.uint64))),
        *(_mixed(each.astype(np.uint64)) for each in counts),
    ):
        hashes = _stirred(hashes) ^ column
    return _mixed(hashes)


@lru_cache(1 << 17)
def _of_text(text: str) -> int:
    content = text.encode()
    state = _TEXT_SEED ^ len(content) * _PER_BYTE
    for first in range(0, len(content), 8):
        state = (state ^ int.from_bytes(content[first : first + 8], "little")) * int(_ODD) % 2**64
    return int(_mixed(np.array([state % 2**64], np.uint64))[0])


def _stirred(words: Hashes) -> Hashes:
    return (words ^ words >> _HALF) * _ODD


def _mixed(words: Hashes) -> Hashes:
    words = _stirred(_stirred(words))
    return words ^ words >> _HALF
