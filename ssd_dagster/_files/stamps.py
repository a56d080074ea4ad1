"""The format of one written date and time."""

import re
from typing import NamedTuple

_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
MONTH_NAME = re.compile(_MONTH, re.IGNORECASE)
_FIELDS = {
    "%Y": r"[12]\d{3}",
    "%y": r"\d\d",
    "%m": r"\d\d?",
    "%d": r"\d\d?",
    "%1": r"\d\d?",  # day and month, in an order that one value need not show
    "%2": r"\d\d?",
    "%B": f"(?:{_MONTH})",
    "%A": "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*",
}
_DATES = [
    *(f"%Y{mark}{month}{mark}%d" for mark in "-/." for month in ("%m", "%B")),
    *(f"%1{mark}%2{mark}{year}" for mark in "-/." for year in ("%Y", "%y")),
    *(f"%d{mark}%B{mark}{year}" for mark in ("-", "/", " ", "") for year in ("%Y", "%y")),
    *("%d. %B %Y", "%B %d, %Y", "%B %d %Y", "%Y %B %d", "%Y年%m月%d日", "%Y-%m", "%B %Y"),
]
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?P<colon>[:.])\d\d?(?P<seconds>(?P=colon)\d\d?(?P<fraction>\.\d+)?)?"
    r"|(?P<packed>\d{4}))?(?P<half> ?[ap]m)?"
    r"(?:(?P<offset> ?(?:UTC|GMT)?)[+-]\d\d(?::?\d\d)?|(?P<zone> ?(?-i:[A-Z]{3,4}|Z|z)))?"
)


def _pattern(date: str) -> re.Pattern[str]:
    fields = re.sub("%.", lambda field: _FIELDS[field[0]], date.replace(".", r"\."))
    if date == "%Y%m%d":  # Without a time after it, this is a number.
        return re.compile(rf"(?P<weekday>)\d{{8}}(?P<joint>[T _]){_CLOCK}", re.IGNORECASE)
    return re.compile(
        f"(?P<weekday>{_FIELDS['%A']},? )?{fields}(?:(?P<joint>T|,? |_|:| - ){_CLOCK})?",
        re.IGNORECASE,
    )


_PATTERNS = {date: _pattern(date) for date in (*_DATES, "%Y%m%d")}
_NO_DATE = re.compile(r"\D*|-?\d*[.,]?\d*")
CLOCK_ALONE = r"(?i)^(?:18\d\d-12-3\d |1904-01-01 )?(\d\d?:\d\d.*)$"
"""A time of day. A workbook gives one as a time on its day zero."""


class Format(NamedTuple):
    pattern: str
    """For strptime, once %1 and %2 are replaced by day and month."""
    zone: str | None = None
    """An abbreviation that stands in the pattern, such as CET."""


def respell(text: str) -> str:
    """Single spaces, and a point before fractions of a second."""
    return re.sub(r"(:\d\d:\d\d)[,:](\d)", r"\1.\2", " ".join(text.split()))


def format_of(text: str) -> Format | None:
    for date, pattern in _PATTERNS.items():
        if found := pattern.fullmatch(text):
            weekday = re.sub("[A-Za-z]+", "%A", found["weekday"] or "")
            zone = found["zone"] and found["zone"].strip().upper()
            return Format(weekday + date + _clock(found), zone)
    return None


def _clock(found: re.Match[str]) -> str:
    if not found["hour"]:
        return ""
    clock = found["joint"] + ("%I" if found["half"] else "%H")
    if colon := found["colon"]:
        clock += f"{colon}%M" + f"{colon}%S" * bool(found["seconds"])
    clock += "%M%S" * bool(found["packed"]) + "%.f" * bool(found["fraction"])
    if found["half"]:
        clock += found["half"][:-2] + "%p"
    if found["offset"] is not None:
        return f"{clock}{found['offset']}%#z"
    return clock + (found["zone"] or "")


def is_date(text: str) -> bool:
    return len(text) < 60 and not _NO_DATE.fullmatch(text) and bool(format_of(respell(text)))
