"""How large settings may be. A few lines of aliases can stand for billions of values."""

from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import yaml

from ssd_dagster._errors import SsdError

MAX_BYTES = 32_000_000
MAX_VALUES = 1_000_000
MAX_DEPTH = 100
MAX_TEXT = 65_536


class _Size(NamedTuple):
    values: int = 0
    characters: int = 0
    depth: int = 0


def check_events(events: Iterable[yaml.Event], origin: str) -> None:
    """Measure YAML as if its aliases were written out, before anything is built from it."""
    values = characters = 0
    anchored: dict[str | None, _Size] = {}
    # For each open collection: its anchor, the totals before it, and the deepest level in it.
    opened: list[tuple[str | None, int, int]] = []
    deepest = [0]
    for event in events:
        size = _Size()
        if isinstance(event, yaml.ScalarEvent):
            size = anchored[event.anchor] = _Size(1, _length(event.value, origin))
        elif isinstance(event, yaml.AliasEvent):
            size = anchored.get(event.anchor, size)
        elif isinstance(event, yaml.CollectionStartEvent):
            anchored[event.anchor] = _Size(depth=MAX_DEPTH)  # An alias inside it has no end.
            opened.append((event.anchor, values, characters))
            deepest.append(0)
            size = _Size(1)
        elif isinstance(event, yaml.CollectionEndEvent):
            anchor, values_before, characters_before = opened.pop()
            size = _Size(depth=deepest.pop() - len(opened))
            anchored[anchor] = _Size(
                values - values_before, characters - characters_before, size.depth
            )
        values, characters = values + size.values, characters + size.characters
        deepest[-1] = max(deepest[-1], len(opened) + size.depth)
        _check(values, characters, deepest[-1], origin)


def check_settings(settings: Any, origin: str) -> None:
    """Measure objects in the same way: one that is shared counts each time."""
    values, characters, waiting = 1, 0, [(settings, 1)]
    while waiting:
        value, depth = waiting.pop()
        if isinstance(value, str):
            characters += _length(value, origin)
            _check(values, characters, 0, origin)
        elif isinstance(value, Mapping | list | tuple | set | frozenset):
            parts = [*value, *value.values()] if isinstance(value, Mapping) else value
            values += len(parts)
            _check(values, characters, depth, origin)
            waiting += ((part, depth + 1) for part in parts)


def _length(text: str, origin: str) -> int:
    if len(text) > MAX_TEXT:
        raise _refusal(origin, f"a value is longer than the limit of {MAX_TEXT:,} characters")
    return len(text)


def _check(values: int, characters: int, depth: int, origin: str) -> None:
    if depth > MAX_DEPTH:
        raise _refusal(origin, f"the nesting is deeper than the limit of {MAX_DEPTH} levels")
    if values > MAX_VALUES:
        raise _refusal(origin, f"there are more than the limit of {MAX_VALUES:,} keys and values")
    if characters > MAX_BYTES:
        raise _refusal(origin, f"there are more than the limit of {MAX_BYTES:,} characters")


def _refusal(origin: str, problem: str) -> SsdError:
    return SsdError(
        f"In {origin}: {problem}, counting all that an alias stands for. Look for aliases of "
        "aliases, or split the rules among several pipelines."
    )
