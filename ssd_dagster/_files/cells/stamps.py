"""The format of one written date and time."""

import re
from typing import NamedTuple

import polars as pl

_MONTH = (
    "jan(?:uary)?|feb(?:ruary)?|mar(?:ch)?|apr(?:il)?|may|june?|july?|aug(?:ust)?|"
    "sep(?:tember)?|oct(?:ober)?|nov(?:ember)?|dec(?:ember)?"
)
MONTH_NAME = re.compile(_MONTH, re.IGNORECASE)
_FIELDS = {
    "%Y": r"[12]\d{3}",
    "%y": r"\d\d",
    # %1 and %2 are day and month, in an order that one value need not show.
    **dict.fromkeys(("%m", "%d", "%1", "%2"), r"\d\d?"),
    "%B": f"(?:{_MONTH})",
    "%A": "(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*",
}
_DATES = [
    *(f"%Y{mark}{month}{mark}%d" for mark in "-/." for month in ("%m", "%B")),
    *(f"%1{mark}%2{mark}{year}" for mark in "-/." for year in ("%Y", "%y")),
    *(f"%d{mark}%B{mark}{year}" for mark in ("-", "/", " ", "") for year in ("%Y", "%y")),
    *("%d. %B %Y", "%B %d, %Y", "%B %d %Y", "%Y %B %d", "%Y年%m月%d日", "%Y年%m月"),
    *("%Y-%m", "%Y/%m", "%m/%Y", "%B %Y", "%B-%Y", "%Y-%B", "%Y %B", "%1 %2 %Y"),
]
_CLOCK = (
    r"(?P<hour>\d\d?)(?:(?P<colon>[:.])\d\d?(?P<seconds>(?P=colon)\d\d?(?P<fraction>\.\d+)?)?"
    r"|(?P<packed>\d\d(?:\d\d)?))?(?P<half> ?[ap]m)?"
    r"(?:(?P<offset> ?(?:UTC|GMT)?)[+-]\d\d(?::?\d\d)?|(?P<zone> ?(?-i:[A-Z]{3,4}|Z|z)))?"
)


def _pattern(date: str) -> re.Pattern[str]:
    fields = re.sub("%.", lambda field: _FIELDS[field[0]], date.replace(".", r"\."))
    if date == "%Y%m%d":  # Without a time after it, this is a number.
        return re.compile(rf"(?P<weekday>)\d{{8}}(?P<joint>[T _:-]){_CLOCK}", re.IGNORECASE)
    weekday = f"(?P<weekday>{_FIELDS['%A']},? )?"
    return re.compile(f"{weekday}{fields}(?:(?P<joint>T|,? |_|:| - |-){_CLOCK})?", re.IGNORECASE)


_PATTERNS = {date: _pattern(date) for date in (*_DATES, "%Y%m%d")}
_NO_DATE = re.compile(
    rf"(?is)\D*|-?\d*[.,]?\d*|(?![\s']*(?:\d|{_MONTH}|mon|tue|wed|thu|fri|sat|sun)).*"
)
CLOCK_ALONE = r"(?i)^(?:18\d\d-12-3\d |1904-01-01 )?(\d\d?:\d\d.*|\d\d?\.\d\d\.\d\d)$"
"""A time of day. A workbook gives one as a time on its day zero."""


class Format(NamedTuple):
    pattern: str
    """For strptime, once %1 and %2 are replaced by day and month."""
    zone: str | None = None
    """An abbreviation that stands in the pattern, such as CET."""


def _months(names: str) -> list[tuple[str, str]]:
    english = (name[:3].title() for name in _MONTH.split("|"))
    return [
        (rf"(?i)(\d)\.?([-/ ])(?:de )?(?:{name})\.?([-/ ])(?:de )?(\d)", rf"\1\2{month}\3\4")
        for name, month in zip(names.split(), english, strict=True)
    ]


_RESPELLINGS = [
    (r"\s\s+|[\t\u00a0\u202f]", " "),
    (r"^'|'$", ""),
    (r"(:\d\d:\d\d)[,:](\d)", r"\1.\2"),
    # Of an interval, its start.
    (r"^(.*\d:\d\d\S*(?: [APap][Mm])?)(?: \(\w+\))?(?: ?– ?| - | to | bis |/)\d.*:\d\d.*$", r"\1"),
    (r"^(\S{8,10})(?: - | – | to )\d\S{7,9}$", r"\1"),
    (r"^(\d\d?:\d\d)-\d\d?:\d\d$", r"\1"),
    # A zone's name after its offset.
    (r"([+-]\d\d:?\d\d|Z) ?(?:\(.*\)|\[.*\]|[A-Z]{3,4})$", r"\1"),
    (r"\(([A-Z]{3,4})\)$", r"\1"),
    (r"^((?:[A-Za-z]{3} )?[A-Za-z]{3} \d\d?) (\d\d?:\d\d.*) (\d{4})$", r"\1 \3 \2"),
    (r"^(\d\d?:\d\d\S*(?: [APap][Mm])?),? (\d\d?[-/.]\d\d?[-/.]\d{4}|\d{4}-\d\d-\d\d)$", r"\2 \1"),
    (r"(\d),? (?:at|@|um|kl\.?) (\d)", r"\1 \2"),
    (r"(\d)(?:st|nd|rd|th)\b", r"\1"),
    (r"(?i)\b([ap])\. ?m\.", r"\1m"),
    (r"(\d:\d\d) ?([ap])$", r"\1 \2m"),
    (r"^([01]?\d|2[0-3]) - (?:[01]?\d|2[0-4])$", r"\1:00"),
    (r"^(\d\d?) ?([APap][Mm])$", r"\1:00 \2"),
    (r"((?:^| )\d\d?)h(\d\d)$", r"\1:\2"),
    (r"(\d) Uhr$", r"\1"),
    (r"^(\d{4})M(\d\d)$", r"\1-\2"),
    *((rf"^(\d{{4}})[- ]?Q{q + 1}$", rf"\1-{3 * q + 1:02}") for q in range(4)),
    *_months(
        "januar|janv|janvier|ene|enero|gen februar|févr?|février|febrero|fev märz?|mrz|mars|marzo"
        "|mrt avr|avril|abr|abril mai|mayo|mei|mag|maj juni|juin|junio|giu juli|juil|juillet|julio"
        "|lug août|ago|agosto sept|septembre|septiembre|set okt|oktober|octobre|octubre|ott|out "
        "novembre|noviembre dez|dezember|déc|décembre|dic|diciembre"
    ),
]
"""Other spellings of a time, in patterns that both Python and Polars understand."""
_RULES = [(re.compile(pattern), new) for pattern, new in _RESPELLINGS]
_NAMED_DAY = rf"(?:{_MONTH}) +\d\d?|\d\d? (?:{_MONTH})"
_YEARLESS = (
    (r"^\s*(\d\d?([-/.])\d\d?)\.?\s+(\d\d?:\d\d.*)$", "${1}${2}\0 ${3}"),
    (rf"(?i)^\s*({_NAMED_DAY})\s+(\d\d?:[\d:.]+(?: ?[ap]m)?)$", "${1} \0 ${2}"),
)


def respell(text: str) -> str:
    text = text.strip()
    if _NO_DATE.fullmatch(text):
        return text
    for pattern, new in _RULES:
        text = pattern.sub(new, text)
    return text


def respelt(cells: pl.Series) -> pl.Series:
    cells = cells.str.strip_chars()
    for pattern, new in _RESPELLINGS:
        if cells.str.contains(pattern).any():
            cells = cells.str.replace_all(pattern, re.sub(r"\\(\d)", r"${\1}", new))
    return cells


def lacks_year(text: str) -> bool:
    return any(re.match(pattern, text) for pattern, _ in _YEARLESS)


def with_year(cells: pl.Series, years: pl.Series | int) -> pl.Series:
    for pattern, new in _YEARLESS:
        cells = cells.str.replace(pattern, new)
    halves = cells.str.split_exact("\0", 1).struct.unnest()
    year = years.cast(pl.String) if isinstance(years, pl.Series) else str(years)
    return (halves[:, 0] + year + halves[:, 1]).fill_null(cells)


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
    clock += "%M%S"[: len(found["packed"] or "")] + "%.f" * bool(found["fraction"])
    if found["half"]:
        clock += found["half"][:-2] + "%p"
    if found["offset"] is not None:
        return f"{clock}{found['offset']}%#z"
    return clock + (found["zone"] or "")


def is_date(text: str) -> bool:
    if not 5 < len(text) < 100 or _NO_DATE.fullmatch(text):
        return False
    return bool(format_of(text) or format_of(respell(text)) or lacks_year(text))
