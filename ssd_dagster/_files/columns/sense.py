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
    clocks = [c.name for c in sample.drop(time) if parts.can_be("hour", c) and c.n_unique() > 20]
    clocks = [n for n in clocks if not any(words.says(r, n) for r in (words.TAG, words.KEY))]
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
    """The columns whose numbers are joined to flags, and which measurements beside them allow to
    be left out. Each has such a cell. Only those ``kept`` may be among the values."""
    texts = [words.as_text(c.head(5000)).drop_nulls() for c in sample if _is_text(c)]
    padded = any(cells.str.contains(r"^[-+]?0\d+,\d$").any() for cells in texts)
    glued = {
        c.name: cell for c in texts if c.name not in kept and (cell := _glued(c, padded, habits))
    }
    loaded = [name for name in glued if name in values]
    if not loaded and (
        not glued or habits.value or kept or any(sample[n].n_unique() > 1 for n in values)
    ):
        return glued
    raise SsdError(
        f"the numbers of {listing(loaded or glued, 4)} seem to be joined to flags, as in "
        f"{glued[(loaded or [*glued])[0]]!r}, and would be misread or lost. Split each into a column of "
        "numbers and one of flags. To load a column as it is, name it with --keep."
    )


def _is_text(cells: pl.Series) -> bool:
    return cells.dtype == pl.String and cells.cast(pl.Float64, strict=False).count() < cells.count()


def _glued(texts: pl.Series, padded: bool, habits: Habits) -> str | None:
    odd = texts.filter(texts.str.contains(_GLUED))
    if odd.n_unique() > 5 and 20 * len(odd := odd.filter(loosely(odd).is_null())) > len(texts):
        return None if has_units(texts, habits) or habits.stores(texts.name) else str(odd[0])
    # In fields of a fixed width, a last digit that stays while the others change is not a tenth.
    if (
        padded
        and len(odd := texts.filter(texts.str.contains(r"\d,\d$")).unique(maintain_order=True)) > 5
    ):
        return (
            str(odd[0]) if odd.str.tail(1).value_counts()["count"].max() > 0.7 * len(odd) else None
        )
    return None
