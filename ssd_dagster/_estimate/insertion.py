"""Adding entries to the sections of a YAML text, and leaving all that is there as it is."""

import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import yaml


class Section(NamedTuple):
    comment: Sequence[str]
    """Goes above it, if it is new."""
    entries: Sequence[str]
    """Each is ``name: {...}``, which can stand in a block and between braces alike."""


@dataclass
class _Node:
    opening: Any
    end: int
    """Just after its last character; comments that follow are not its own."""
    children: list["_Node"] = field(default_factory=list)

    @property
    def in_braces(self) -> bool:
        return bool(getattr(self.opening, "flow_style", False))

    @property
    def column(self) -> int:
        """Of the keys of a block."""
        return int(self.opening.end_mark.column)


def as_block(key: str, section: Section, indent: int = 0, step: int = 2) -> str:
    """A whole section, after an empty line."""
    head = [*(f"# {line}" for line in section.comment), f"{key}:"]
    return "\n" + _lines(head, indent) + _lines(section.entries, indent + step)


def insert(text: str, sections: Mapping[str, Section]) -> str:
    """Only a section's ``null`` or ``~`` is taken out, to make room."""
    events = yaml.parse(text, yaml.SafeLoader)
    root = _node(next(e for e in events if isinstance(e, yaml.MappingStartEvent)), events)
    keys = (getattr(key.opening, "value", None) for key in root.children[::2])
    present = dict(zip(keys, root.children[1::2], strict=True))
    edits = [
        _extend(text, root, present[key], each) for key, each in sections.items() if key in present
    ]
    # Last, since the last section and the whole text end at the same place.
    edits += [_append(text, root, k, each) for k, each in sections.items() if k not in present]
    newline = found[0] if (found := re.search(r"\r\n?|\n", text)) else "\n"
    parts, done = [], 0
    for start, stop, added in sorted((edit for each in edits for edit in each), key=lambda e: e[0]):
        parts += [text[done:start], added.replace("\n", newline)]
        done = stop
    return "".join([*parts, text[done:]])


_Edits = list[tuple[int, int, str]]
"""Each replaces the text from one place up to another."""


def _node(opening: Any, events: Iterator[Any]) -> _Node:
    node = _Node(opening, opening.end_mark.index)
    if isinstance(opening, yaml.CollectionStartEvent):
        while not isinstance(event := next(events), yaml.CollectionEndEvent):
            node.children.append(_node(event, events))
        node.end = event.end_mark.index if node.in_braces else node.children[-1].end
    return node


def _extend(text: str, root: _Node, node: _Node, section: Section) -> _Edits:
    start, margin = node.opening.start_mark.index, _margin(root)
    if isinstance(node.opening, yaml.AliasEvent):
        return [(start, start, "{<<: "), (node.end, node.end, f"{_items(section, margin)}}}")]
    if node.in_braces:
        return [_in_braces(node, _items(section, margin))]
    if node.children:
        return [_below(text, node.end, _lines(section.entries, node.column))]
    if root.in_braces:
        return [(start, node.end, f" {{{_items(section, margin)[1:]}}}")]
    return [(start, node.end, ""), _below(text, node.end, _lines(section.entries, margin))]


def _append(text: str, root: _Node, key: str, section: Section) -> _Edits:
    margin = _margin(root)
    if root.in_braces:
        return [_in_braces(root, f",\n  {key}: {{{_items(section, margin)[1:]}}}")]
    return [_below(text, root.end, as_block(key, section, root.column, margin - root.column))]


def _margin(root: _Node) -> int:
    """The column of the entries of a section, as in the first section that has some."""
    if root.in_braces:
        return 4
    blocks = (node for node in root.children if node.children and not node.in_braces)
    return max(next((node.column for node in blocks), 0), root.column + 2)


def _in_braces(node: _Node, items: str) -> tuple[int, int, str]:
    place = node.children[-1].end if node.children else node.end - 1
    return place, place, items if node.children else items[1:]


def _below(text: str, end: int, lines: str) -> tuple[int, int, str]:
    """After the line that ends at or past ``end``."""
    if found := re.compile(r"\r\n?|\n").search(text, end - 1):
        return found.end(), found.end(), lines
    return len(text), len(text), "\n" + lines.removesuffix("\n")


def _items(section: Section, indent: int) -> str:
    return "".join(",\n" + _lines([entry], indent).removesuffix("\n") for entry in section.entries)


def _lines(entries: Sequence[str], indent: int) -> str:
    return "".join(f"{' ' * indent}{line}\n" for entry in entries for line in entry.split("\n"))
