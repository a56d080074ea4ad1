"""Which stored series a file's readings belong to."""

import re
from collections import defaultdict
from collections.abc import Collection, Sequence
from itertools import pairwise
from pathlib import Path

import polars as pl

from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.stamps import MONTH_NAME
from ssd_dagster._files.staging import Staged

FILE = "{file}"
"""In --name, the file's name without dates."""

_YEAR, _MONTH, _DAY = r"20[1-3]\d", "(?:0[1-9]|1[0-2])", r"(?:0[1-9]|[12]\d|3[01])"
_NO_DATE = rf"(?!{_YEAR}[-_.]?{_MONTH}[-_.]?{_DAY})"
_CLOCK = rf"(?:[T_ -]{_NO_DATE}\d\d[-_.:h]?\d\d(?:[-_.:]?\d\d)?Z?)?"
_NAMED = MONTH_NAME.pattern
_DATED = re.compile(
    rf"(?<!\d)(?:{_YEAR}[-_.]?{_MONTH}(?:[-_.]?{_DAY}{_CLOCK})?|{_DAY}[-_.]{_DAY}[-_.]{_YEAR}"
    rf"|{_YEAR}[-_ ]?(?:q[1-4]|w\d\d))(?!\d)"
    rf"|(?<![a-z0-9])(?:{_YEAR}[-_ ]?)?(?:{_NAMED})(?:[-_ ]?{_YEAR})?(?![a-z]|[-_ ]?\d)"
    r"| \(\d+\)$|[-_ ]+copy(?: \d+)?$",
    re.IGNORECASE,
)


def sensor_of(staged: Staged) -> str:
    """The file's name without what changes from one export to the next; else its folder's."""
    stem = Path(staged.path.name.removesuffix(".gz")).stem
    parts = [part.strip("-_. ") for part in _DATED.split(stem)]
    name = "_".join(filter(None, parts)) or staged.path.absolute().parent.name or stem
    return words.tidy(name)


def is_anonymous(staged: Staged) -> bool:
    """Whether nothing in the file says which sensor it is of."""
    series, values = staged.roles
    return not series and len(values) == 1 and words.says(words.VALUE, values[0])


def name_series(files: Sequence[Staged], known: Collection[str], name: str | None) -> None:
    """Set each file's ``names``. A name that is known in another letter case takes that case."""
    spellings = {series.casefold(): series for series in known}
    single = [staged for staged in files if not staged.roles.series and len(staged.names) == 1]
    by_column: defaultdict[str, list[Staged]] = defaultdict(list)
    for staged in single:
        by_column[staged.roles.values[0].casefold()].append(staged)
    shared = {column for column, group in by_column.items() if _are_rivals(group)}
    new = by_column.keys() - spellings
    shared |= {column for column in new if any(key.endswith(f"/{column}") for key in spellings)}
    for staged in files:
        alone = not staged.roles.series and len(staged.roles.values) == 1
        own = name and words.tidy(name.replace(FILE, sensor_of(staged)))
        # Sheets that cover the same time are of different sensors; otherwise they are periods.
        if staged.sheet and not own and _are_rivals([f for f in files if f.path == staged.path]):
            own = staged.sheet
        for series in staged.names:
            if own:
                staged.names[series] = own if alone else f"{own}/{series}"
            elif is_anonymous(staged):
                staged.names[series] = sensor_of(staged)
            elif alone and series.casefold() in shared:
                staged.names[series] = f"{sensor_of(staged)}/{series}"
        taken = set(staged.names.values())
        for series, full in staged.names.items():
            usual = spellings.setdefault(full.casefold(), full)
            if usual not in taken and full not in known:
                staged.names[series] = usual


def _are_rivals(files: Sequence[Staged]) -> bool:
    """Whether files of different names tell different stories of the same series and time."""
    for one, other in pairwise(sorted(files, key=lambda staged: staged.span)):
        start, end = other.span[0], min(one.span[1], other.span[1])
        if start >= end or (sensor_of(one), one.sheet) == (sensor_of(other), other.sheet):
            continue
        both = [series for series in one.names if series in other.names]
        during = pl.col("ts").is_between(start, end) & pl.col("series").is_in(both)
        scans = (pl.scan_parquet(staged.parts, glob=False) for staged in (one, other))
        left, right = (scan.filter(during).drop_nulls().collect() for scan in scans)
        if 2 * len(left.join(right, on=["ts", "series", "value"], how="semi")) < min(
            len(left), len(right)
        ):
            return True
    return False
