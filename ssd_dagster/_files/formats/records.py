"""The records of a JSON file."""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from ssd_dagster._errors import SsdError
from ssd_dagster._files.formats import limits

_BETWEEN = re.compile(r"(?:[\s,\[\]]+|(?:```|//).*)*+")
_SPACE, _ROWS = re.compile(r"\s*"), re.compile(r"\s*\[\s*\[\s*[^\s\[\]{]")
_NESTED = frozenset({dict, list})


def records(path: Path) -> Iterator[Any]:
    """The objects of JSON Lines or of one array, with NaN as a word. An array of rows is one."""
    if path.stat().st_size > limits.MAX_JSON:
        raise SsdError(f"it is JSON beyond the limit of {limits.MAX_JSON // 10**9} GB. Split it.")
    text = path.read_text(encoding="utf-8")
    decoder, place, arrays = json.JSONDecoder(parse_constant=str), 0, 0
    between_values = _SPACE if _ROWS.match(text) else _BETWEEN
    while (gap := between_values.match(text, place)) and gap.end() < len(text):
        if (between := gap[0]) != "\n":
            limits.check_depth(arrays + between.count("["))
            arrays = max(arrays + between.count("[") - between.count("]"), 0)
        try:
            record, place = decoder.raw_decode(text, gap.end())
        except json.JSONDecodeError as error:
            raise SsdError(f"line {error.lineno} is not valid JSON ({error.msg}).") from None
        except ValueError:
            raise SsdError("it has a number of thousands of digits. Correct it.") from None
        except RecursionError:
            limits.check_depth(limits.MAX_DEPTH + 1)
            raise
        if type(record) in _NESTED:
            yield record
    limits.check_depth(arrays + text.count("[", place))


def check_shape(values: Iterable[dict[str, Any]], size: int) -> None:
    """Refuse JSON that Polars cannot hold: it gives every key a cell in every record.

    The records are one table, and the items of the lists at each place are another.
    """
    rows: Counter[int] = Counter()
    columns: dict[int, set[tuple[int, str | None]]] = defaultdict(set)
    places: dict[tuple[int, str | None], int] = {}

    def visit(value: Any, place: int, table: int, depth: int) -> None:
        limits.check_depth(depth)
        if isinstance(value, list):
            table = places.setdefault((place, None), len(places) + 1)
            rows[table] += len(value)
            for item in value:
                if type(item) in _NESTED:
                    visit(item, table, table, depth + 1)
            return
        for key, item in value.items():
            columns[table].add((place, key))
            if type(item) in _NESTED:
                visit(item, places.setdefault((place, key), len(places) + 1), table, depth + 1)
        limits.check_columns(len(columns[table]))

    count, keys = 0, set[str]()
    for record in values:
        count += 1
        if not (keys.issuperset(record) and _NESTED.isdisjoint(map(type, record.values()))):
            visit(record, 0, 0, 1)
            keys.update(record)
    rows[0] = count
    limits.check_columns(sum(map(len, columns.values())))
    cells = sum(rows[table] * len(own) for table, own in columns.items())
    limits.check_cells(cells, size)
