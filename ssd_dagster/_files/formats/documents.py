"""The records of a JSON file, also where they are nested, as in the reply of a web service.

A document is searched for *runs*: lists of records or of rows, lists side by side, and objects
whose keys are times. The objects around a run name its series and may state its zone.
"""

import json
import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.stamps import is_date
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.formats import limits
from ssd_dagster._files.formats.archives import chosen
from ssd_dagster._files.formats.header import is_number

Record = dict[str, Any]
_Around = tuple[tuple[Record, bool], ...]
_Document = tuple[Iterator[Record], list[str], str]
_LABELS = ("metric", "tags", "labels")
_NAME = re.compile("name|target|label|alias|key|id|title")
_EPOCH = re.compile(r"[12]\d{9}(\d{3}){0,3}(\.\d+)?|(19|20)\d\d[01]\d[0-3]\d(\d\d){0,3}")
_LOOK = 20
"""So many items show what a list holds."""
_BETWEEN = re.compile(r"(?:[\s,\[\]]+|(?:```|//).*)*+")
_SPACE, _ROWS = re.compile(r"\s*"), re.compile(r"\s*\[\s*\[\s*[^\s\[\]{]")
_NESTED = frozenset({dict, list})


class _Run(NamedTuple):
    path: tuple[str, ...]
    around: _Around
    """The objects that it lies in, outermost first, and whether each is an item of a list."""
    rows: list[Record]


def is_nested(first: Sequence[Any], choices: Choices, habits: Habits) -> bool:
    """Whether the readings lie inside the first values of a file, and are not these values."""
    if not all(isinstance(value, dict) for value in first) or choices.member:
        return True
    if not any(isinstance(item, dict | list) for value in first for item in value.values()):
        return False
    runs = [run for value in first for run in _runs(value, (), (), False)]
    own = dict(_scalars(first[0]))
    if not runs or (_is_timed(first[0]) and any(map(habits.stores, own))):
        return False
    if choices.time and {name.casefold() for name in choices.time} <= set(map(str.casefold, own)):
        return choices.time[0].casefold() in map(str.casefold, runs[0].rows[0])
    timed = any(words.says(words.PLAIN_TIME, key) and _is_time(v, key) for key, v in own.items())
    measured = any(isinstance(value, float) for value in own.values())
    return not (timed and measured and (len(first) > 1 or max(len(r.rows) for r in runs) == 1))


def refuse_envelope(only: Record) -> None:
    """A lone object with no time of its own is a reply without readings, whatever else it has."""
    times = [key for key, value in _scalars(only) if _is_time(value, key)]
    nested = any(isinstance(value, dict | list) for value in only.values())
    if nested and not any(words.says(words.TIME, key) or "." not in key for key in times):
        raise SsdError(f"it holds no list of times with numbers (its keys: {listing(only)}).")


def flatten(values: Iterable[Any], choices: Choices, habits: Habits) -> _Document:
    """The records, the lines of what surrounds them, and where they were found, in words."""
    groups: dict[str, list[_Run]] = defaultdict(list)
    for value in values:
        for run in _runs(value, (), (), False):
            groups[".".join(run.path) or "."].append(run)
    if not groups:
        raise SsdError("it holds no list of times with numbers.")
    names = chosen(list(groups), choices, habits) or _main(groups)
    runs = [run for name in names for run in groups[name]]
    labels = _labels(runs)
    key = "series" if not any("series" in run.rows[0] for run in runs) else "series name"
    named = [{key: label} for label in labels] if any(labels) else [{}] * len(runs)
    records = (name | row for run, name in zip(runs, named, strict=True) for row in run.rows)
    lines = [f"{k}: {v}"[:500] for around, _ in runs[0].around for k, v in _scalars(around)]
    said = f", readings in {listing(names, 3)}" * (names != ["."])
    if rest := [name for name in groups if name not in names]:
        said += f" and not {listing(rest, 3)} (--member chooses)"
    return records, lines, said


def uniform(records: list[Record]) -> Iterator[Record]:
    """An object where other records have a number, as a historian's state, becomes a word."""
    plain = {k for record in records for k, value in record.items() if type(value) in (int, float)}
    for record in records:
        odd = [key for key in record if key in plain and isinstance(record[key], dict | list)]
        yield record | {key: json.dumps(record[key]) for key in odd}


def _main(groups: dict[str, list[_Run]]) -> list[str]:
    """Lists with the same columns belong together. A lone reading beside a list is a summary."""
    sizes = {name: [len(run.rows) for run in runs] for name, runs in groups.items()}
    names = [name for name in groups if max(sizes[name]) > 1] or list(groups)
    if len({frozenset(groups[name][0].rows[0]) for name in names}) > 1:
        raise SsdError(
            f"it holds readings of several kinds, in {listing(names)}. Choose with --member, as "
            f"in --member {max(names, key=lambda name: sum(sizes[name]))!r}."
        )
    return names


def _runs(value: Any, path: tuple[str, ...], around: _Around, item: bool) -> Iterator[_Run]:
    limits.check_depth(len(around))
    if isinstance(value, dict):
        around = (*around, (value, item))
        if rows := _keyed_by_time(value) or _side_by_side(value) or _measurements(value):
            yield _Run(path, around, rows)
            return
        for key, inner in value.items():
            if isinstance(inner, dict | list):
                yield from _runs(inner, (*path, key), around, False)
    elif isinstance(value, list) and value:
        if rows := _rows(value, around):
            yield _Run(path, around, rows)
            return
        inner = [each for each in value if isinstance(each, dict | list)]
        below = around if inner and isinstance(inner[0], dict) else (*around, ({}, False))
        found = [run for each in inner for run in _runs(each, path, below, True)]
        records = [each for each in inner if isinstance(each, dict)]
        cells = (cell for each in filter(_is_timed, records[:_LOOK]) for cell in _scalars(each))
        timed = any(_is_number(v) and not _is_time(v, key) for key, v in cells)
        if timed and len(records) > sum(len(run.rows) for run in found) / 2:
            yield _Run(path, around, records)
        else:
            yield from found


def _scalars(record: Record, prefix: str = "", depth: int = 0) -> Iterator[tuple[str, Any]]:
    """Also those of the objects in it, but not of lists or of objects keyed by time."""
    limits.check_depth(depth)
    for key, value in record.items():
        if isinstance(value, dict):
            if not (value and _is_time(next(iter(value)))):
                yield from _scalars(value, f"{prefix}{key}.", depth + 1)
        elif not isinstance(value, list):
            yield prefix + key, value


def _is_time(value: Any, key: str = "time") -> bool:
    counted = isinstance(value, str | int | float) and _EPOCH.fullmatch(str(value))
    return words.says(words.TIME, key) if counted else isinstance(value, str) and is_date(value)


def _is_number(value: Any) -> bool:
    return isinstance(value, int | float) or (isinstance(value, str) and is_number(value))


def _is_timed(record: Record) -> bool:
    return any(_is_time(value, key) for key, value in _scalars(record))


def _all_times(values: Any, key: str = "time") -> bool:
    return bool(values) and all(_is_time(value, key) for value in islice(values, _LOOK))


def _keyed_by_time(record: Record) -> list[Record]:
    if not _all_times(record) or any(isinstance(value, list) for value in record.values()):
        return []
    return [{"time": t} | (v if isinstance(v, dict) else {"value": v}) for t, v in record.items()]


def _side_by_side(record: Record) -> list[Record]:
    """A list of times, and the lists of that length beside it or further in."""
    keys = (key for key, v in record.items() if isinstance(v, list))
    time = next((k for k in keys if _all_times(record[k], "time" if k == "index" else k)), None)
    if time is None:
        return []
    columns: dict[str, tuple[Any, ...]] = {}
    size = len(record[time])
    pending = [(key, value) for key, value in record.items() if key not in (time, "columns")]
    for key, value in pending:
        if isinstance(value, dict):
            pending += value.items()
        elif isinstance(value, list) and len(value) == 1 and isinstance(value[0], dict):
            pending += value[0].items()
        elif isinstance(value, list) and len(value) == size and isinstance(value[0], list):
            names = _names(len(value[0]), ((record, False),))
            rows = [row if isinstance(row, list) else [] for row in value]
            columns |= dict(zip(names, zip(*rows, strict=False), strict=False))
        elif isinstance(value, list) and len(value) == size:
            columns[key if key not in columns else f"{key} ({len(columns)})"] = tuple(value)
    if not columns:
        return []
    columns = {"time" if time == "index" else time: tuple(record[time])} | columns
    return [dict(zip(columns, row, strict=True)) for row in zip(*columns.values(), strict=True)]


def _measurements(record: Record) -> list[Record]:
    """One time, and a list of names with values."""
    for items in record.values():
        if isinstance(items, list) and items and all(isinstance(each, dict) for each in items):
            valued = any(words.says(words.VALUE, k) and _is_number(v) for k, v in items[0].items())
            if valued and not _is_timed(items[0]):
                own = {k: v for k, v in _scalars(record) if isinstance(v, str) or _is_time(v, k)}
                timed = any(words.says(words.TIME, k) and _is_time(v, k) for k, v in own.items())
                return [own | each for each in items] if timed else []
    return []


def _rows(rows: list[Any], around: _Around) -> list[Record]:
    """Lists as rows, with or without a header, or as columns."""
    if len(rows) == 2 and _is_time(rows[0]) and _is_number(rows[1]) and not _is_time(rows[1]):
        rows = [rows]
    if not all(isinstance(row, list) and row for row in rows):
        return []
    if len(rows[0]) > 2 and _all_times(rows[0]) and not _all_times(rows[-1]):
        rows = list(map(list, zip(*rows, strict=False)))
    time = next((i for i, cell in enumerate(rows[-1][:10]) if _is_time(cell)), None)
    if time is None:
        return []
    names = _names(len(rows[0]), around, time)
    if all(isinstance(cell, str) and not _is_time(cell) for cell in rows[0]):
        names, rows = rows[0], rows[1:]
    return [dict(zip(names, row, strict=False)) for row in rows]


def _names(size: int, around: _Around, time: int | None = None) -> list[str]:
    """From the nearest list of as many names, or of objects with names."""
    for record, _ in reversed(around):
        inner = (v for value in record.values() if isinstance(value, dict) for v in value.values())
        for value in (*record.values(), *inner):
            if isinstance(value, list) and len(value) == size:
                names = [each.get("name") if isinstance(each, dict) else each for each in value]
                if all(isinstance(name, str) and not _is_time(name) for name in names):
                    return list(map(str, names))
    alone = size == 1 + (time is not None)
    return ["time" if i == time else "value" if alone else f"column {i + 1}" for i in range(size)]


def _labels(runs: Sequence[_Run]) -> list[str]:
    """What the runs are called, and if that does not tell them apart, what else does."""
    paths = [run.path for run in runs]
    differing = [i for i in range(max(map(len, paths))) if len({p[i : i + 1] for p in paths}) > 1]
    labels = [[*_called(run), *(k for i in differing for k in run.path[i : i + 1])] for run in runs]

    def clash() -> bool:
        seen: Counter[str] = Counter()
        for run, label in zip(runs, labels, strict=True):
            ends = map(_scalars, (run.rows[0], run.rows[-1]))
            keys = ([v for k, v in e if _is_time(v, k) or words.says(words.NAME, k)] for e in ends)
            seen.update({repr((label, own)) for own in keys})
        return max(seen.values()) > 1

    if clash():
        around = ([cell for own, _ in run.around for cell in _scalars(own)] for run in runs)
        texts = [{k: v for k, v in cells if not _is_time(v, k)} for cells in around]
        for key in sorted(texts[0], key=lambda key: not isinstance(texts[0][key], str))[:100]:
            if len({own.get(key) for own in texts}) > 1 and clash():
                labels = [[*old, own.get(key)] for old, own in zip(labels, texts, strict=True)]
    if clash():
        labels = [[*label, place] for place, label in enumerate(labels, 1)]
    spelt = ([words.tidy(str(part)) for part in label if part is not None] for label in labels)
    return ["/".join(dict.fromkeys(filter(None, label)))[:300] for label in spelt]


def _called(run: _Run) -> Iterator[Any]:
    """A reply as a whole has a name and an id too, which are not those of a series."""
    for record, item in run.around:
        own = {k: v for k, v in record.items() if type(v) in (str, int) and k not in run.rows[0]}
        keys = [k for k in own if words.says(words.NAME, k) and not _NAME.fullmatch(k)]
        keys = [key for key in keys if isinstance(own[key], str) or item]
        keys = [key for key in keys if not re.match("(?i)request|statement|query|trace", key)]
        names = [key for key in _NAME.pattern.split("|") if item and isinstance(own.get(key), str)]
        yield from (own[key] for key in keys or names[:1])
        for labels in map(record.get, _LABELS):
            if isinstance(labels, dict):
                yield from (v for _, v in sorted(labels.items()) if type(v) in (str, int))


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
