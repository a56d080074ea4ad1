"""Which columns of a table are readings, and their cells as series and values."""

import re
from collections import Counter
from itertools import chain

import polars as pl

from ssd_dagster._errors import listing
from ssd_dagster._files.cells import words
from ssd_dagster._files.cells.numbers import NumberReader, has_units, split_units, unit_factors
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.columns import statements
from ssd_dagster._files.columns.bookkeeping import find_bookkeeping
from ssd_dagster._files.columns.quality import find_qualities, marks_bad, suspects
from ssd_dagster._files.columns.roles import Roles, find_roles, given_columns, numbers_rows
from ssd_dagster._files.columns.sense import glued_columns
from ssd_dagster._files.table import Table


class Values:
    """Reads the batches of one table. ``sample`` has the rows of ``clock``, which are times."""

    def __init__(
        self,
        table: Table,
        sample: pl.DataFrame,
        time: list[str],
        clock: pl.Series,
        choices: Choices,
        habits: Habits,
    ) -> None:
        self._habits = habits
        # Rows that are a step apart have no column for their time.
        stamped = sample if time else sample.with_columns(clock.alias(""))
        found = find_roles(stamped, when := time or [""], choices, habits)
        qualities = find_qualities(sample, time, found, choices, habits)
        self._qualities = [own for own in qualities if own.of and not habits.no_quality]
        aside = {c.name: "row numbers" for c in sample.drop(found.values) if numbers_rows(c)}
        aside |= find_bookkeeping(sample, clock, found, habits)
        aside |= {quality.column: "quality" for quality in qualities}
        kept = given_columns(sample, "--keep", choices.keep, habits.keep)
        kept = [name for name in kept if name not in (*time, *found.series)]
        chosen = given_columns(sample, "--value", choices.value, habits.value)
        values = [n for n in found.values if n not in aside or n in chosen or habits.stores(n)]
        values = list(dict.fromkeys((values or found.values) + kept))
        self.roles = roles = Roles(found.series, values)
        glued = glued_columns(sample.drop(*time, *found.series), values, kept, habits)
        aside |= {name: f"numbers joined to text, as in {cell!r}" for name, cell in glued.items()}
        unused = sample.drop(*time, *roles.series, *values)
        named = (c.name for c in unused if not c.name.startswith("column ") or c.count())
        self.left_out = {name: aside.get(name, "") for name in named}
        if len(found.values) > len(values) == 1 and habits.edition > 1:
            rest = [name for name, why in self.left_out.items() if not why]
            find_roles(stamped[[*when, *rest, *values]], when, choices, habits)
        unjudged = [] if habits.no_quality or habits.bad else self.left_out
        self._suspects = {name: marks for name in unjudged if (marks := suspects(sample[name]))}
        self.texts = [name for name in values if sample[name].dtype == pl.String]
        self._marked = {name for name in self.texts if has_units(sample[name], habits)}
        cells = (self._stacked(some)[0] for some in chain([sample], table.batches(self.texts)))
        self.numbers = NumberReader(cells, table.decimal, choices, habits)
        self._suffixes = _suffixes(roles, habits)
        stated = [] if habits.missing else statements.stated_codes(table.lines)
        self._codes = dict.fromkeys(stated, ", as the file states (--missing none keeps it)")
        self._codes |= {float(code): "" for code in habits.missing if code != "none"}
        self.blanked: Counter[str] = Counter()
        """How many numbers were made missing, for each reason."""
        self._units: dict[str, str] = {}
        self._converted = 0
        self.needs = [*roles.series, *values, *(own.column for own in self._qualities)]

    def notes(self) -> dict[str, str]:
        """What was made of units and qualities, under its label in the account."""
        facts = {}
        if self._units:
            facts["units"] = ", ".join(f"{n!r} in {u}" for n, u in list(self._units.items())[:8])
            facts["units"] += f"; {self._converted:,} converted" * bool(self._converted)
        if self._qualities:
            columns = listing((quality.column for quality in self._qualities), 4)
            if any(why.startswith("marked") for why in self.blanked):
                facts["quality"] = f"{columns} (--no-quality keeps the readings marked bad)"
            else:
                facts["quality"] = f"{columns}: nothing known to mean bad (--bad names a code)"
        for name, marks in self._suspects.items():
            if name not in (own.column for own in self._qualities if self.blanked):
                flags = "".join(f" --bad {mark!r}" for mark in marks)
                facts["check"] = f"if {name!r} marks bad readings, give --quality {name!r}{flags}"
        return facts

    def series(self, batch: pl.DataFrame) -> pl.Series:
        parts = []
        for name in self.roles.series:
            text = batch[name] if batch[name].dtype == pl.String else words.as_text(batch[name])
            tidied = {raw: words.tidy(raw) or None for raw in text.drop_nulls().unique()}
            if self._habits.edition > 1:  # A name such as $RT_OFF$ is a logger's note about itself.
                tidied |= {raw: None for raw in tidied if re.fullmatch(r"\$.+\$", raw.strip())}
            untidy = {raw: name for raw, name in tidied.items() if raw != name}
            parts.append(text.replace(untidy) if untidy else text)
        if len(parts) == 1:
            return parts[0]
        joined = pl.concat_str(parts, separator="/", ignore_nulls=True)
        return pl.select(joined.replace("", None)).to_series()

    def long(self, rows: pl.DataFrame, batch: pl.DataFrame) -> pl.DataFrame:
        """``rows``, which go with those of ``batch``, once for each value column."""
        order = self.texts + sorted(set(self.roles.values) - set(self.texts))
        texts, marks = self._stacked(batch)
        numbers = [self.numbers.read(texts.rechunk())]
        numbers += [self.numbers.read(batch[name]) for name in order[len(self.texts) :]]
        suffixes = pl.Series([self._suffixes[name] for name in order])
        series = suffixes.gather(pl.int_range(len(order) * len(rows), eager=True) // len(rows))
        rows = pl.concat([rows] * len(order), rechunk=True)
        if self.roles.series:
            series = rows["series"] + series if any(suffixes) else rows["series"]
        values = pl.concat(numbers)
        for code, why in self._codes.items():
            values = self._blank(values, values == code, f"{code:.10g}{why}")
        if self._qualities:
            values = self._without_bad(values, order, batch)
        if marks is not None:
            marks = marks.extend_constant(None, len(values) - len(marks))
            factors = unit_factors(series, marks, self._habits.units)
            self._converted += int((factors != 1).sum())
            named = series.filter(marks.is_not_null()).unique(maintain_order=True)
            self._units |= {name: self._habits.units[name] for name in named}
            values *= factors
        return rows.with_columns(series=series, value=values)

    def _without_bad(self, values: pl.Series, order: list[str], batch: pl.DataFrame) -> pl.Series:
        bad = dict.fromkeys(order, pl.repeat(False, len(batch), eager=True))
        marking = []
        for quality in self._qualities:
            if (marked := marks_bad(quality, batch[quality.column], self._habits)).any():
                marking.append(str(batch[quality.column].filter(marked)[0]).strip())
                bad |= {name: bad[name] | marked for name in quality.of if name in bad}
        if not marking:
            return values
        earlier = (why for why in self.blanked if why.startswith("marked"))
        why = next(earlier, f"marked bad (as by {marking[0]!r})")
        return self._blank(values, pl.concat(bad.values()), why)

    def _blank(self, values: pl.Series, which: pl.Series, why: str) -> pl.Series:
        which = which.fill_null(False) & values.is_not_null()
        if not which.any():
            return values
        self.blanked[why] += int(which.sum())
        return values.set(which, None)

    def _stacked(self, batch: pl.DataFrame) -> tuple[pl.Series, pl.Series | None]:
        """The cells of all text columns, and if some have units, those apart."""
        cells = [pl.Series(dtype=pl.String), *(batch[name] for name in self.texts)]
        if not self._marked:
            return pl.concat(cells), None
        pairs = [split_units(c) if c.name in self._marked else (c, c.clear(len(c))) for c in cells]
        return pl.concat(text for text, _ in pairs), pl.concat(unit for _, unit in pairs)


def _suffixes(roles: Roles, habits: Habits) -> dict[str, str]:
    """What each value column adds to a series' name, the same in every file."""
    if not roles.series:
        return {name: name for name in roles.values}
    alone = len(roles.values) == 1
    if habits.measure is None:
        habits.measure = roles.values[0].casefold() if alone else ""
    plain = alone and words.says(words.VALUE, roles.values[0])
    return {n: "" if plain or n.casefold() == habits.measure else f"/{n}" for n in roles.values}
