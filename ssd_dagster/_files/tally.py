"""The rows of a table that are not loaded. Each is counted, and too many refuse the file.

Text between readings, such as a repeated header, divides them into blocks. The blocks are loaded
as one table only if nothing shows that they hold different things.
"""

from collections import Counter
from pathlib import Path
from unicodedata import normalize

import polars as pl

from ssd_dagster._errors import SsdError, listing
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.numbers import loosely
from ssd_dagster._files.cells.parts import names_part
from ssd_dagster._files.cells.stamps import is_date
from ssd_dagster._files.columns.clock import Clock
from ssd_dagster._files.columns.roles import Roles
from ssd_dagster._files.table import Table

_DATED = r"\d[-/.]\d\d?[-/.]\d\d|\d:\d\d"
_APART = "Put each in a file of its own."


class Tally:
    """Follows the batches of one table, in order."""

    def __init__(self, table: Table, clock: Clock, roles: Roles) -> None:
        self._table, self._clock, self._roles = table, clock, roles
        self.dropped: Counter[str] = Counter()
        self.examples: dict[str, str] = {}
        self._spoilt: list[str] = []
        self._strays = len(table.strays)
        self._gap: list[dict[str, str]] = []
        """The rows of text since the last reading."""
        self._blocks = 0
        self.drop("above the header", pl.Series(table.strays, dtype=pl.String))

    def drop(self, why: str, rows: pl.Series) -> None:
        """Count the rows, each of which is given by a text to quote, or by null."""
        self.dropped += {why: len(rows)}
        if rows.count():
            self.examples.setdefault(why, rows.drop_nulls()[0][:60])

    def blocks(self, batch: pl.DataFrame, timed: pl.Series) -> pl.Series:
        """Count the rows without a time, and give the number of each row's block."""
        texts = self._drop_untimed(batch.filter(~timed), (~timed).arg_true())
        resumed = timed & ~timed.shift(fill_value=False)
        starts = []
        for place in sorted([*texts, *resumed.arg_true()] if texts or self._gap else []):
            if place in texts:
                self._gap.append(texts[place])
            elif self._gap:
                self._refuse_other_header()
                self._gap.clear()
                starts.append(place)
        self._refuse_overflow(batch, timed)
        self._blocks += len(starts)
        begins = pl.zeros(len(batch), pl.Int32, eager=True).scatter(starts, 1)
        return begins.cum_sum() + self._blocks - len(starts)

    def refuse_losses(self, kept: int) -> None:
        if len(self._spoilt) > max(3, kept / 20):
            raise self._clock.unreadable(self._spoilt[0])
        if self._strays > max(3, kept / 5):
            raise SsdError(
                f"{self._strays:,} lines look like readings, but do not fit the columns "
                f"{listing(self._table.names, 4)}. It seems to hold several tables. {_APART}"
            )

    def refuse_rival_blocks(self, parts: list[Path], readings: int) -> None:
        """Joined exports repeat each other where they overlap. Two sensors do not."""
        if not self._blocks:
            return
        some = pl.col("ts").hash() % (readings // 10**6 + 1) == 0
        rows = pl.scan_parquet(parts, glob=False).filter(some).drop_nulls()
        rows = rows.group_by("ts", "series", "value").agg(pl.min("block"))
        spans = rows.group_by("series", "block").agg(first=pl.min("ts"), last=pl.max("ts"))
        covered, whole = (pl.col("last") - pl.col("first")).sum(), pl.max("last") - pl.min("first")
        rivals = spans.group_by("series").agg(rival=covered > 1.25 * whole).filter("rival")
        if names := rivals.collect()["series"].sort().to_list():
            raise SsdError(
                f"text divides it into blocks that give {listing(names, 3)} different readings "
                f"over the same time, so they seem to be of different sensors. {_APART} If they "
                "are one series, give --no-series."
            )

    def _drop_untimed(self, batch: pl.DataFrame, places: pl.Series) -> dict[int, dict[str, str]]:
        """Returns those that are text, by their place."""
        if batch.is_empty():
            return {}
        clock = self._clock
        stamps = words.as_text(clock.parts.text(batch) if clock.parts else clock.stamps(batch))
        cells = pl.DataFrame(list(map(words.as_text, batch)))
        filled = cells.select(pl.any_horizontal(pl.all().is_not_null())).to_series()
        dated = cells.select(pl.any_horizontal(pl.all().str.contains(_DATED))).to_series()
        valued = _any_number(batch.select(self._roles.values[:100]))
        numbered = valued | _any_number(batch[:, :100])
        # Totals, units, headers and notes are not readings whose time is spoilt.
        spoilt = valued & stamps.str.contains(r"\d.*\d").fill_null(False)
        spoilt &= ~stamps.is_in([line.partition("\t")[0] for line in self._table.lines])
        timeless = numbered & stamps.is_null()
        self._spoilt.extend(stamps.filter(spoilt))
        self._strays += int((dated & numbered & ~spoilt & ~(timeless & valued)).sum())
        self.drop("without a time", stamps.filter(timeless))
        self.drop("with an unreadable time", stamps.filter(numbered & ~timeless))
        self.drop("of headers or notes", stamps.filter(filled & ~numbered))
        text = filled & ~spoilt & ~timeless
        rows = cells.filter(text).fill_null("").to_dicts()
        return dict(zip(places.filter(text), rows, strict=True))

    def _refuse_other_header(self) -> None:
        """Under another header, the rows would pass for readings of the first one's columns."""
        table, values = self._table, self._roles.values
        time = next(iter(self._clock.columns), values[0])
        heads = [place for place, row in enumerate(self._gap) if _names_time(row[time], time)]
        columns = [*values, *filter(None, [table.overflow])]
        own = [place for place in heads if not _unlike(self._gap[place], {n: n for n in columns})]
        if own:
            units = {n: table.units[n] for n in values if table.units.get(n, "").strip()}
            rows = [] if self._roles.series else self._gap[own[-1] + 1 :]
            other = [cell for row in rows for cell in _unlike(row, units)]
        else:
            other = [self._gap[place][name] for place in heads for name in columns]
        if other := [cell for cell in other if any(map(str.isalpha, cell)) and not is_date(cell)]:
            raise SsdError(f"a second table, of {listing(other, 4)}, follows the first. {_APART}")

    def _refuse_overflow(self, batch: pl.DataFrame, timed: pl.Series) -> None:
        overflow = self._table.overflow
        if overflow and batch[overflow].count():
            long = batch.filter(timed & words.as_text(batch[overflow]).is_not_null())
            if not long.is_empty():
                raise SsdError(
                    f"the row at {long.item(0, 0)!r} has more cells than the header has names "
                    f"({long[overflow][0]!r} is left over). If a name or a number holds the "
                    "separator, export the file with quotes or with another separator."
                )


def _any_number(cells: pl.DataFrame) -> pl.Series:
    return pl.select(pl.any_horizontal(loosely(c).is_not_null() for c in cells)).to_series()


def _names_time(cell: str, time: str) -> bool:
    """Whether the cell could head a column of times, like the one called ``time``."""
    one, other = (words.forms(name)[0].split() for name in (cell, time))
    alike = len(one) == len(other) and one[-1:] == other[-1:]
    return alike or words.says(words.PLAIN_TIME, cell) or names_part(cell)


def _unlike(row: dict[str, str], usual: dict[str, str]) -> list[str]:
    """The cells that are no part of what their column had above its first reading."""
    return [row[name] for name in usual if _folded(row[name]) not in _folded(usual[name])]


def _folded(text: str) -> str:
    return normalize("NFKC", words.tidy(text)).casefold()
