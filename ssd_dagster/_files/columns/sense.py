"""Refusing a table whose times or values were read, but make no sense as readings."""

from collections.abc import Collection, Sequence

import polars as pl

from ssd_dagster._config.calendar import DAY
from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import parts, words
from ssd_dagster._files.cells.numbers import has_units, loosely
from ssd_dagster._files.choices import Habits

_GLUED = r"^[-+−]?\d[\d.,]*(\s?[^\w\s.,:/-]|,[A-Za-z]|[ _]?[A-Za-z]\D*$|(,\d+){2}$)"


def refuse_shared_times(
    keyed: pl.DataFrame, sample: pl.DataFrame, time: list[str], series: list[str], habits: Habits
) -> None:
    """``keyed`` has the time and the series of each of the sample's rows."""
    each = len(keyed) // max(keyed.n_unique(), 1)
    if each > 3 and keyed["time"].n_unique() == 1:
        raise SsdError(
            f"{listing(time)} gives all its rows one time. Name the right columns with --time, or "
            "one that tells the rows apart with --series."
        )
    if habits.series or habits.no_series or (keyed["time"] % DAY != 0).any():
        return
    # A time of day takes each hour, or each part of one, in turn.
    hours = [c for c in sample.drop(time) if c.n_unique() % 24 == 0 and parts.can_be("hour", c)]
    clocks = [cells.name for cells in hours if not words.says(words.NAME, cells.name)]
    doubtful = [name for name in clocks if name in series and not habits.stores(keyed["series"][0])]
    if each > 3 or doubtful:
        flags = " ".join(f"--time {name!r}" for name in [*time, *(doubtful or clocks)[:1]])
        raise SsdError(
            f"its rows share dates, and {listing(time)} gives no time of day. If a column holds "
            f"that, add it{f', as in {flags}' if clocks else ' with --time'}. If one names the "
            "series, give it as --series. To load the rows as they are, give --no-series."
        )


def glued_columns(
    sample: pl.DataFrame, values: Sequence[str], kept: Collection[str], habits: Habits
) -> dict[str, str]:
    """Those with numbers joined to flags, and such a cell. They must be left out or ``kept``."""
    head = sample.head(5000).select(pl.col(pl.String).exclude(kept))
    every = pl.concat([pl.Series(dtype=pl.String), *head])
    padded = bool(every.str.contains(r"^[-+]?0\d+,\d$").any())
    suspect = padded or every.str.contains(_GLUED).any()
    texts = (words.as_text(cells).drop_nulls() for cells in head if suspect)
    glued = {cells.name: cell for cells in texts if (cell := _glued(cells, padded, habits))}
    measured = habits.value or kept or any(sample[name].n_unique() > 1 for name in values)
    if lost := [name for name in glued if name in values or not measured]:
        raise SsdError(
            f"the numbers of {listing(lost, 4)} seem to be joined to flags, as in "
            f"{glued[lost[0]]!r}, and would be misread or lost. Split each into a column of "
            "numbers and one of flags. To load a column as it is, name it with --keep."
        )
    return glued


def _glued(texts: pl.Series, padded: bool, habits: Habits) -> str | None:
    odd = texts.filter(texts.str.contains(_GLUED))
    if odd.n_unique() > 5 and 20 * len(odd := odd.filter(loosely(odd).is_null())) > len(texts):
        return None if has_units(texts, habits) or habits.stores(texts.name) else str(odd[0])
    # In fields of a fixed width, a last digit that stays while the others change is not a tenth.
    kinds = texts.filter(texts.str.contains(r"\d,\d$")).unique(maintain_order=True)
    most = max(kinds.str.ends_with(digit).sum() for digit in "123456789") if padded else 0
    return str(kinds[0]) if most > max(5, 0.7 * len(kinds)) else None
