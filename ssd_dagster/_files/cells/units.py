"""Cells that carry their unit, as a dashboard shows them: 40.5 °C, or 980 ms and then 1.2 s."""

import re

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.choices import Habits

_CELL = (
    r"^\s*([$€£¥]?) ?([-+−]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\s?([^\d\s.,:/+-][^\s,:]{0,9})?\s*$"
)
_MATCH = re.compile(_CELL).match
_PREFIXES = {"": 1, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_PREFIXES |= {"G": 1e9, "T": 1e12} | {f"{p}i": 1024**k for k, p in enumerate("KMGT", 1)}
_SPANS = {"min": 60, "mins": 60, "hour": 3600, "hours": 3600, "day": 86_400, "days": 86_400}


def has_units(cells: pl.Series, habits: Habits) -> bool:
    """Names look much the same (2B, 10 m), but are few and whole."""
    if cells.dtype != pl.String:
        return False
    found = [_MATCH(text) for text in words.first_texts(cells)]
    if 2 * sum(1 for cell in found if cell and (cell[1] or cell[3] not in (None, "%"))) <= len(
        found
    ):
        return False
    if any(words.says(role, cells.name) for role in (words.REMARK, words.TAG, words.KEY)):
        return False
    spaced = all(re.search(r"[\s°$€£¥.,]", cell[0].strip()) for cell in found if cell)
    measured = cells.str.contains(r"\d[.,]\d|[°$€£¥]").any() or cells.n_unique() > 8
    return spaced and (
        measured or cells.name in habits.units or words.says(words.VALUE, cells.name)
    )


def split(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The cells without their units, and the units."""
    sign, number, unit = cells.str.extract_groups(_CELL).struct.unnest()
    return number.fill_null(cells), (sign + unit.fill_null("")).replace("", None)


def factors(series: pl.Series, units: pl.Series, usual: dict[str, str]) -> pl.Series:
    """What turns each reading into the ``usual`` unit of its series, which is its first."""
    rows = pl.DataFrame({"series": series, "unit": units})
    pairs = rows.drop_nulls().unique(maintain_order=True)
    sizes = [_factor(name, unit, usual.setdefault(name, unit)) for name, unit in pairs.rows()]
    pairs = pairs.with_columns(factor=pl.Series(sizes, dtype=pl.Float64))
    joined = rows.join(pairs, on=rows.columns, how="left", maintain_order="left")
    return joined["factor"].fill_null(1)


def _factor(series: str, unit: str, usual: str) -> float:
    own, target = _readings(unit), _readings(usual)
    for base in own:
        if base in target:
            return own[base] / target[base]
    raise SsdError(
        f"{series!r} has readings both in {usual!r} and in {unit!r}. Export plain numbers, or "
        "name the other columns with --value."
    )


def _readings(unit: str) -> dict[str, float]:
    """Each way to take it as a multiple of another unit."""
    if unit in _SPANS:
        return {"s": _SPANS[unit]}
    return {
        unit[len(p) :]: size for p, size in _PREFIXES.items() if unit.startswith(p) and unit != p
    }
