"""Columns that say whether a reading is good."""

import re
from collections.abc import Sequence
from typing import NamedTuple

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.numbers import loosely
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns.roles import Roles, given_columns

_NAME = re.compile(
    rf"(?P<of>.*?) ?\b(?:is |data |opc )?(?P<word>{words.QUALITY}|status|q|f)"
    r"(?: (?:code|flag|id))?( \d+)?"
)
_NAME_FIRST = re.compile(r"(?P<word>q[ca]?|quality|qual|flag|valid) (?P<of>.+)")
_GOOD_OR_BAD = r"^(good|bad|uncertain)"
_BAD = r"^(bad|invalid|not valid|ungültig|schlecht)"
_FAULT = r"^(error|fail|fault|missing|comm.*(error|fail|lost))"
_SUSPECT = r"(?i)\b(bad|invalid|err(or)?|fail|fault|down|offline|stale|disabled|missing|suspect)"
_OPC_GOOD, _OPC_UNCERTAIN = 192.0, 64.0


class Quality(NamedTuple):
    column: str
    of: list[str]
    """The value columns that it speaks of."""
    word: str
    """What its name calls it."""


def find_qualities(
    sample: pl.DataFrame, time: Sequence[str], roles: Roles, choices: Choices, habits: Habits
) -> list[Quality]:
    given = given_columns(sample, "--quality", choices.quality, habits.quality)
    taken = {*time, *roles.series, *(roles.values if habits.value else ())}
    found: dict[str, tuple[str, str]] = {}
    for column in sample:
        if column.name in taken or not (column.name in given or column.count()):
            continue
        form = words.forms(column.name)[-1]
        named = _NAME.fullmatch(form) or _NAME_FIRST.fullmatch(form)
        stem, word = (named["of"], named["word"]) if named else ("", "")
        if column.name in given or _is_quality(column, stem, word, sample.columns, roles):
            found[column.name] = stem, word
    values = [name for name in roles.values if name not in found]
    if not values:
        return []
    qualities = []
    for name, (stem, word) in found.items():
        of = [value for value in values if stem and _is_about(value, stem)]
        if not of and (not stem or name in given):
            # Of several under one name, each follows its own column.
            before = sample.columns[sample.columns.index(name) - 1]
            repeated = sum(other == (stem, word) for other in found.values()) > 1
            of = [before] if repeated and before in values else values
        qualities.append(Quality(name, [] if given and name not in given else of, word))
        habits.opc |= bool((loosely(sample[name]) == _OPC_GOOD).any())
    if choices.bad and not any(quality.of for quality in qualities):
        raise SsdError("--bad needs a column of qualities. Name it with --quality.")
    return qualities


def _is_about(value: str, stem: str) -> bool:
    return bool(re.fullmatch(rf"{re.escape(stem)}( \D.*)?", words.forms(value)[-1]))


def _is_quality(cells: pl.Series, stem: str, word: str, names: list[str], roles: Roles) -> bool:
    """Air quality is a measurement, and a pump's status is a state."""
    if not word and cells.name in roles.values:
        return False
    if not word and not re.match(_GOOD_OR_BAD, "".join(words.first_texts(cells)[:1]).lower()):
        return False
    texts = words.as_text(cells).drop_nulls().str.to_lowercase().unique()
    numbers = loosely(texts).drop_nulls()
    numbers = numbers.filter(numbers.is_finite())
    if not len(numbers) and texts.str.contains(_GOOD_OR_BAD).any():
        return bool(word) or "good" in texts
    short = word == "f" or (word == "q" and not (stem and cells.name.lower().startswith("q")))
    if not word or short or len(texts) > 16 or (numbers % 1 != 0).any():
        return False
    if word in ("good", "bad") and not texts.is_in(["true", "false"]).all():
        return False  # A count of good parts.
    if word in ("invalid", "valid") and (numbers > 2).any():
        return False
    if word == "status":
        return _OPC_GOOD in numbers
    others = (name for name in names if name != cells.name)
    return not stem or word in ("qc", "qa") or any(_is_about(name, stem) for name in others)


def marks_bad(quality: Quality, cells: pl.Series, habits: Habits) -> pl.Series:
    """Other codes than these mean something else at each source, and take --bad."""
    kinds = cells.unique().drop_nulls()
    texts = words.as_text(kinds).str.to_lowercase()
    numbers = loosely(texts)
    if habits.bad:
        codes = pl.Series([code.strip().lower() for code in habits.bad])
        bad = texts.is_in(codes.to_list()) | numbers.is_in(loosely(codes).drop_nulls().to_list())
    elif re.fullmatch(words.VALID, quality.word):
        bad = (numbers == 0).fill_null(False) | texts.str.contains(f"{_BAD}|^no?$")
    elif re.fullmatch(words.INVALID, quality.word):
        bad = (numbers == 1).fill_null(False) | texts.is_in(["y", "yes"])
    else:
        habits.opc |= _OPC_GOOD in numbers
        bad = texts.str.contains(_BAD if quality.word == "status" else f"{_BAD}|{_FAULT}")
        bad |= numbers >= 2**31  # OPC UA
        if habits.opc and re.search("qual|integrity|status", quality.word):
            bad |= numbers < _OPC_UNCERTAIN
    return cells.is_in(kinds.filter(bad.fill_null(False)).to_list()).fill_null(False)


def suspects(cells: pl.Series) -> list[str]:
    """The words that speak of a fault, in a column that has few words and not only such."""
    kinds = words.as_text(cells.unique()).drop_nulls().unique().sort()
    faults = kinds.filter(kinds.str.contains(_SUSPECT)) if len(kinds) <= 16 else kinds
    return faults.to_list() if len(faults) < len(kinds) else []
