"""What column names say, and how names are tidied."""

import re
import unicodedata
from functools import lru_cache

import polars as pl

from ssd_dagster._errors import listing

_CLOCK = "time|zeit|uhrzeit|heure|hora|ora|tid|tijd|czas|время|时间|時刻|時間|시간"
_DAY = "date|day|datum|dato|fecha|дата|日期|日付|날짜"
_STAMP = "t|ts|dt|ds|time ?stamp|date ?time|zeitstempel|zeitpunkt|epoch|year|month"

PLAIN_TIME = re.compile(f"({_CLOCK}|{_DAY}|{_STAMP})( utc)?")
TIME = re.compile(rf".*\b({_CLOCK}|{_DAY}|{_STAMP}|unix|utc|at|y+mm\w*|unix\w+)\b.*")
YEAR = re.compile(r"year|yr|yyyy|jahr|(decimal|dec|fractional) ?(year|date)")
UNIVERSAL = re.compile(r".*\b(utc|gmt)\b\D*")
DAY = re.compile(rf".*\b({_DAY}|date ?time)\b.*")
TAG = re.compile("(series|tag|signal|item|point)( ?(name|id|key|path))?")
VARIABLE = re.compile("var ?name")
KEY = re.compile(
    "(sensor|device|asset|machine|equipment|station|meter|site|host|location|channel|metric|"
    "variable|parameter|measurement|field|symbol|ticker)( ?(name|id|key|no|number))?|name|key|id|"
    r"(?!(batch|lot|run|cycle|event|row|record|order|shift|reading|sample|message)\b).+ id"
)
REMARK = re.compile(
    r".*\b(quality|status|state|mode|phase|flags?|comments?|notes?|remarks?|label|uom|batch|lot|"
    r"shift|operator)\b.*|units?"
)
NAME = re.compile(f"{TAG.pattern}|{KEY.pattern}")
LABEL = re.compile(f"{NAME.pattern}|{REMARK.pattern}")
VALID = "valid|validity|good|gültig(?:keit)?"
INVALID = "invalid|questionable|bad"
QUALITY = (
    f"{VALID}|{INVALID}|quality|qualit[äé]t?|qualit[àe]|calidad|kvalitet|güte|q[can]|qual|"
    "approval level|grade code|"
    "(?:data ?)?integrity|flags?|verified|approved|provisional|substituted|annotated"
)
CODE = re.compile(rf"(.+ )?({QUALITY}|qualifiers?|attributes|cd)( .+)?|q|f")
VALUE = re.compile(r"v|y|val|values?|readings?|wert|messwert|valeur|valor|verdi|column \d+")
ROW_NUMBER = re.compile(r"|(unnamed|column) \d+|index( level \d)?|idx|id|no|nr|(row|record)( .+)?")

NO_READING = (
    r"(?i)^(bad( input| data| total)?|(\S+ )?(timeout|fail(ed)?|error)|no (data|sample|result)|"
    r"shutdown|configure|scan off|pt created|intf shut|not connect(ed)?|"
    r"(over|under) ?range|n/?a|null|#.+)$"
)
"""What historians and spreadsheets write in place of a number."""

_ESCAPES = re.compile(r"\x1b\[[0-9;]*m|[\x00\ufeff\u200b]")


def says(pattern: re.Pattern[str], name: str) -> bool:
    """Whether a column's name matches, whatever its case and punctuation."""
    return any(map(pattern.fullmatch, forms(name)))


@lru_cache(maxsize=1 << 17)
def forms(name: str) -> tuple[str, ...]:
    """In lower case and without punctuation: as it stands, and with camelCase taken apart."""
    spaced = re.sub("(?<=[a-z])(?=[A-Z])", " ", name)
    return tuple(re.sub(r"[\W_]+", " ", form).strip().lower() for form in (name, spaced))


def without_escapes(text: str) -> str:
    return _ESCAPES.sub("", text)


def tidy(name: str) -> str:
    """One spelling for names that look alike: composed accents and single plain spaces."""
    return " ".join(unicodedata.normalize("NFC", without_escapes(name)).split())


def as_text(cells: pl.Series) -> pl.Series:
    """Trimmed text, with empty cells as nulls."""
    if cells.dtype.is_float():
        return cells.fill_nan(None).cast(pl.String).str.strip_suffix(".0")
    return cells.cast(pl.String).str.strip_chars().replace("", None)


def first_texts(cells: pl.Series) -> list[str]:
    """A few cells that are not empty: quick enough to ask of each of thousands of columns."""
    some = cells.slice(0, 25).to_list()
    if None in some:
        some = cells.drop_nulls().head(25).to_list()
    texts = [text for cell in some if (text := str(cell).strip())]
    return texts or as_text(cells).drop_nulls().head(25).to_list()


def counted(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'s' * (number != 1)}"


def first_cells(sample: pl.DataFrame) -> str:
    """Each column's name and first cell, for a message."""
    return listing([f"{cells.name}={next(iter(cells.drop_nulls()), '')}" for cells in sample], 6)
