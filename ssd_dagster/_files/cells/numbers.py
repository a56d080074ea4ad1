"""Cells as numbers, whatever the decimal mark. Words are missing values, and are counted.

A cell may carry its unit, as a dashboard shows it: 40.5 °C, or 980 ms and then 1.2 s.
"""

import re
from collections import Counter
from collections.abc import Iterable

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.cells import words
from ssd_dagster._files.choices import Ambiguous, Choices, Habits

_OTHER = {".": ",", ",": "."}
_MOST_WORDS = 1000
_WITH_UNIT = (
    r"^\s*([$€£¥]?) ?([-+−]?\d(?:[\d.,' ]*\d)?(?:[eE][-+]?\d+)?)\s?([^\d\s.,:/+-][^\s,:]{0,9})?\s*$"
)
_MATCH = re.compile(_WITH_UNIT).match
_PREFIXES = {"": 1, "n": 1e-9, "µ": 1e-6, "μ": 1e-6, "m": 1e-3, "k": 1e3, "K": 1e3, "M": 1e6}
_PREFIXES |= {"G": 1e9, "T": 1e12} | {f"{p}i": 1024**k for k, p in enumerate("KMGT", 1)}
_SPANS = {"min": 60, "mins": 60, "hour": 3600, "hours": 3600, "day": 86_400, "days": 86_400}


def _doubtful(mark: str) -> str:
    """1.234 is a little over one, or over a thousand."""
    return rf"^[+-]?[1-9][0-9]{{0,2}}[{mark}][0-9]{{3}}$"


def _written_with(mark: str) -> str:
    """A number in which ``mark`` can be the decimal mark. Groups may be Indian: 1,23,456."""
    group = f"[{_OTHER[mark]} ']"
    grouped = rf"[1-9][0-9]{{0,2}}({group}[0-9]{{2,3}})*{group}[0-9]{{3}}"
    fraction = f"([{mark}][0-9]*)?"
    return f"^[+-]?({grouped}{fraction}|[0-9]*{fraction}([eE][+-]?[0-9]+)?)$"


def _plain(cells: pl.Series) -> pl.Series:
    """ASCII digits, with the sign in front and no percent sign or mark of a footnote."""
    text = cells.str.normalize("NFKC").str.strip_chars("\0'\" \t\r\n").str.replace("[−–]", "-")
    text = text.str.replace_all("’", "'").str.replace(r"([0-9]) ?[%*#]$", "${1}")
    return text.str.replace(r"^\(([0-9][0-9., ']*)\)$|^([0-9][0-9., ']*)-$", "-${1}${2}")


def _read(text: pl.Series, mark: str) -> pl.Series:
    digits = text.str.replace_all(f"[{_OTHER[mark]} ']", "").str.replace(",", ".", literal=True)
    fitting = pl.when(text.str.contains(_written_with(mark))).then(digits)
    return pl.select(fitting.cast(pl.Float64, strict=False)).to_series()


def _read_any(text: pl.Series, mark: str) -> pl.Series:
    truth = text.str.to_lowercase().replace_strict({"true": 1.0, "false": 0.0}, default=None)
    return pl.select(pl.coalesce(_read(text, mark), _read(text, _OTHER[mark]), truth)).to_series()


def loosely(cells: pl.Series) -> pl.Series:
    """The cells as numbers, for telling numbers from words before the decimal mark is known."""
    numbers = cells.cast(pl.Float64, strict=False)
    if cells.dtype != pl.String or numbers.count() == cells.count():
        return numbers
    return numbers.fill_null(_read_any(_plain(cells), "."))


def _proofs(text: pl.Series, mark: str) -> pl.Series:
    """The numbers that only make sense with ``mark``. A workbook's own have an exponent."""
    only = text.str.contains(_written_with(mark)) & ~text.str.contains(_written_with(_OTHER[mark]))
    return text.filter(only & text.str.contains("[0-9]") & ~text.str.ends_with("e0"))


class NumberReader:
    """Reads the batches of one file's value columns.

    ``cells`` are a sample and then all batches. ``usual`` is the mark that such files mostly have.
    """

    def __init__(
        self, cells: Iterable[pl.Series], usual: str, choices: Choices, habits: Habits
    ) -> None:
        self.words: Counter[str] = Counter()
        self._chosen = choices.decimal is not None
        self._contrary: str | None = None
        self._grouped: str | None = None
        self.mark = choices.decimal or self._find_mark(cells, usual, habits)

    def read(self, cells: pl.Series) -> pl.Series:
        """Finite numbers, or null."""
        if cells.dtype != pl.String:
            numbers = cells.cast(pl.Float64)
        else:
            quick = cells
            if self.mark == ",":  # A point must not pass as the decimal mark.
                quick = cells.str.replace(".", "_", literal=True)
                quick = quick.str.replace(",", ".", literal=True)
            numbers = quick.cast(pl.Float64, strict=False)
            if numbers.count() < cells.count():
                numbers = numbers.fill_null(quick.str.strip_chars().cast(pl.Float64, strict=False))
                left = (numbers.is_null() & cells.is_not_null()).arg_true()
                numbers = numbers.scatter(left, self._read_odd(cells.gather(left)))
        infinite = ~numbers.is_finite().fill_null(True)
        if infinite.any():
            self._count(cells.filter(infinite).cast(pl.String))
            numbers = numbers.set(infinite, None)
        return numbers

    def _read_odd(self, cells: pl.Series) -> pl.Series:
        text, other = _plain(cells), _OTHER[self.mark]
        numbers = _read_any(text, self.mark)
        self._count(cells.filter(numbers.is_null()))
        self._contrary = self._contrary or next(iter(_proofs(text, other)), None)
        self._grouped = self._grouped or _first(text, _doubtful(other))
        if self._contrary and self._grouped and not self._chosen:
            raise SsdError(
                f"it has both decimal points and decimal commas (as in {self._contrary!r}), so "
                f"{self._grouped!r} can be read two ways. Give --decimal point or --decimal comma."
            )
        return numbers

    def _count(self, cells: pl.Series) -> None:
        counts = cells.str.strip_chars().str.head(40).rename("word").value_counts()
        for word, count in counts.sort("count", "word", descending=True).iter_rows():
            if word:
                known = word in self.words or len(self.words) < _MOST_WORDS
                self.words[word if known else "..."] += count

    @staticmethod
    def _find_mark(batches: Iterable[pl.Series], usual: str, habits: Habits) -> str:
        doubts: dict[str, str] = {}
        small = False
        for cells in batches:
            marked = cells.filter(cells.str.contains("[.,]")).unique(maintain_order=True)
            text = _plain(marked)
            points, commas = (len(_proofs(text, mark)) for mark in ".,")
            if points or commas:
                habits.decimal = "." if points >= commas else ","
                return habits.decimal
            doubts = {m: cell for m in ".," if (cell := _first(text, _doubtful(m)))} | doubts
            small = small or cells.str.contains(r"^\s*-?[0-9]{1,3}\s*$").any()
        if not doubts or list(doubts) == [usual] == ["."]:
            return "."
        if habits.decimal:
            return habits.decimal
        # Between semicolons either mark is common. Counts would show as 998 beside 1.002.
        if usual == "," and len(doubts) == 1 and not small:
            return next(iter(doubts))
        example = doubts.get(_OTHER[usual]) or doubts[usual]
        raise Ambiguous(
            f"{example!r} may have a decimal mark or a thousands separator, and no number in the "
            "file decides it. Give --decimal point or --decimal comma."
        )


def _first(text: pl.Series, pattern: str) -> str | None:
    return next(iter(text.filter(text.str.contains(pattern))), None)


def has_units(cells: pl.Series, habits: Habits) -> bool:
    """Names look much the same (2B, 10 m), but are few and whole."""
    if cells.dtype != pl.String:
        return False
    found = [_MATCH(text) for text in words.first_texts(cells)]
    marked = sum(1 for cell in found if cell and (cell[1] or cell[3] not in (None, "%")))
    if 2 * marked <= len(found) or words.says(words.LABEL, cells.name):
        return False
    spaced = all(re.search(r"[\s°$€£¥.,]", cell[0].strip()) for cell in found if cell)
    measured = cells.str.contains(r"\d[.,]\d|[°$€£¥]").any() or cells.n_unique() > 8
    known = cells.name in habits.units or words.says(words.VALUE, cells.name)
    return spaced and (measured or known)


def split_units(cells: pl.Series) -> tuple[pl.Series, pl.Series]:
    """The cells without their units, and the units."""
    sign, number, unit = cells.str.extract_groups(_WITH_UNIT).struct.unnest()
    return number.fill_null(cells), (sign + unit.fill_null("")).replace("", None)


def unit_factors(series: pl.Series, units: pl.Series, usual: dict[str, str]) -> pl.Series:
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
        f"{series!r} has readings both in {usual!r} and in {unit!r}. Export numbers without "
        "units or flags, or name the other columns with --value."
    )


def _readings(unit: str) -> dict[str, float]:
    """Each way to take it as a multiple of another unit."""
    prefixed = {unit[len(p) :]: n for p, n in _PREFIXES.items() if unit.startswith(p) and unit != p}
    return {"s": _SPANS[unit]} if unit in _SPANS else prefixed
