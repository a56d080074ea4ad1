"""What a file says of itself, in column names and in the lines above its table."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from ssd_dagster._files.cells import zones
from ssd_dagster._files.cells.stamps import CLOCK_ALONE, is_date

_OFFSET_KEY = r"(?:utc|gmt|tz|time[ _]?zone)[ _]?offset(?:[ _]?(?:seconds|minutes|hours))?"
ZONE_KEYS = _OFFSET_KEY, r"time[ _]?zone|zeitzone|tz(?:[ _]cd)?"
ZONE_COLUMN = re.compile(f"(.+ )?({'|'.join(ZONE_KEYS)})")
_KEYED = [
    re.compile(rf"(?i)(?<![a-z])(?<!local )(?:{key})(?![a-z_])(?: ?[(\[]\w+[)\]])?[\s:=]+(.+)")
    for key in ZONE_KEYS
]
_OF_TIMES = re.compile(r"(?i)\b(times?|time ?stamps?|dates?|hours?|\w*zeit\w*)\b")
_OF_ONE_TIME = re.compile(
    r"(?i)(?<![-+\d])\d\d?:\d\d|(creat|generat|retriev|download|print)(ed|ion)"
)
_PLACE = re.compile(r"\b[A-Z][A-Za-z]+(?:/[A-Z][\w+-]+){1,2}")
_OFFSET = re.compile(r"(?i)(?:utc|gmt) ?[-+−] ?\d\d?(?::?\d\d|\.\d+)?|(?<![\w:])[-+]\d\d:\d\d")
# Windows lists a zone by its winter offset, whether or not it has summer time.
_IN_WORDS = re.compile(
    r"\((?:UTC|GMT)[-+]\d\d:\d\d\) \w[\w ]*|(?:[A-Z][\w.]* )+(?<!Local )"
    r"(?:Standard|Daylight|Summer) Time|\b(?:Eastern|Central|Mountain|Pacific)(?: Time|$)"
)
_UNSIGNED = re.compile(r"(?i)\b(?:utc|gmt)[ _]?(?!00)\d\d?(?::\d\d)?\b")
_MISSING = re.compile(r"(?i)missing|no[ _]?data|fill[ _]?value|fehlwert|fehlkennung")
_CODE = re.compile(r"(?<![\w.])(?:-\d{3,}|-9+|9{3,})(?:\.\d+)?(?![\w-]|\.\d)")
DATE_ORDER = re.compile(r"(?i)(?<![-/.\w])(?:(dd?|tt)[-/. ]mm?|mm?[-/. ]dd?)[-/. ](?:yy|jj|aa)")
"""A format such as dd/mm/yyyy. Its group is filled if the day comes first."""
_START = re.compile(
    r"(?i)\W*((?:\w+ )?(?:start(?:ed)?|begin|trigger)[ _]?(?:date|time|at)?|date|time|datum|t0)"
    r"\s*[:=\t ]\s*([^\t]+)"
)


class Stated(NamedTuple):
    text: str
    zone: str | None
    """None if the text leaves it open."""
    abbreviations: tuple[str, ...] = ()


def as_lines(rows: Sequence[Sequence[str]]) -> list[str]:
    """Rows above a table as text. A row of keys over a row of values gives a line for each key."""
    filled = [[cell.strip() for cell in row] for row in rows if any(c.strip("-= ") for c in row)]
    lines: list[str] = []
    while filled:
        row = filled.pop(0)
        cells = list(filter(None, row))
        keys = len(cells) > 2 and not any(re.match(r"[-+]?\d", cell) for cell in cells)
        if keys and filled and 2 * sum(map(bool, filled[0])) > len(cells) <= len(filled[0]):
            lines += map("\t".join, zip(row, filled.pop(0), strict=False))
        else:
            lines.append("\t".join(cells))
    return [line[:500] for line in lines]


def zone_in(text: str, any_case: bool = False) -> Stated | None:
    for name in _PLACE.findall(text):
        if zone := zones.parse(name):
            return Stated(name, zone)
    if found := _IN_WORDS.search(text) or _UNSIGNED.search(text):
        return Stated(found[0], None)
    if (found := _OFFSET.search(text)) and (zone := zones.parse(found[0])):
        return Stated(found[0], zone)
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", text)
    tokens = re.findall("[A-Za-z]+", spaced.upper() if any_case else spaced)
    known = tuple(dict.fromkeys(token for token in tokens if zones.places_of(token)))
    if {"UTC", "GMT"} & set(tokens) and known != ("BST",):
        return Stated("/".join(("UTC", *known)), None if known else "UTC", known)
    if not known:
        return None
    places = set.intersection(*(set(zones.places_of(token)) for token in known))
    sure = len(places) == 1 and (len(known) > 1 or len(zones.abbreviations(min(places))) == 1)
    return Stated("/".join(known), min(places) if sure else None, known)


def zone_from(value: str) -> Stated | None:
    """The value of a key such as ``timezone``, where a bare number is an offset."""
    if found := re.match(r"\s*([-+]?\d+(?:\.\d+)?)\s*(?:h|hours)?(?:\t|$)", value):
        number = float(found[1])
        if re.fullmatch(r"[-+][01]\d[0-5]\d", found[1]):
            return Stated(found[1], zones.parse(found[1]))
        seconds = number * (3600 if abs(number) <= 14 else 60 if abs(number) <= 840 else 1)
        return Stated(found[1], zones.fixed(round(seconds)))
    return zone_in(value)


def stated_zone(lines: Sequence[str]) -> Stated | None:
    """An offset says more than a place: services that give both keep to the offset all year."""
    for key in _KEYED:
        for line in lines:
            if (found := key.search(line)) and (stated := zone_from(found[1])):
                return stated
    prose = [line for line in lines if _OF_TIMES.search(line) and not _OF_ONE_TIME.search(line)]
    said = {stated.zone or stated.text: stated for line in prose if (stated := zone_in(line))}
    if len(said) > 1:
        return Stated(" and ".join(stated.text for stated in said.values()), None)
    return next(iter(said.values()), None)


def stated_codes(lines: Sequence[str]) -> list[float]:
    """The numbers that are said to stand for a missing reading."""
    said = (code for line in lines if _MISSING.search(line) for code in _CODE.findall(line))
    return sorted(set(map(float, said)))


def stated_start(lines: Sequence[str]) -> str | None:
    """When the recording began: the last date under such a key, with the time of day."""
    date = clock = ""
    for line in lines:
        if found := _START.match(line):
            value = found[2].strip()
            if is_date(value):
                date = value
            elif re.match(CLOCK_ALONE, value):
                clock = value
    return (date if ":" in date else f"{date} {clock}".strip()) if date else None
