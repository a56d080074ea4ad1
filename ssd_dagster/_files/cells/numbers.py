"""Cells as numbers, whatever the decimal mark. Words are missing values, and are counted."""

from collections import Counter
from collections.abc import Callable, Iterable
from itertools import chain

import polars as pl

from ssd_dagster._errors import SsdError
from ssd_dagster._files.choices import Ambiguous, Choices, Habits

_OTHER = {".": ",", ",": "."}
_MOST_WORDS = 1000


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

    ``usual`` is the mark that this kind of file nearly always has, and ``whole`` gives all the
    cells, for when the sample does not show the mark.
    """

    def __init__(
        self,
        sample: pl.Series,
        whole: Callable[[], Iterable[pl.Series]],
        usual: str,
        choices: Choices,
        habits: Habits,
    ) -> None:
        self.words: Counter[str] = Counter()
        self._chosen = choices.decimal is not None
        self._contrary: str | None = None
        self._grouped: str | None = None
        self.mark = choices.decimal or self._find_mark(chain([sample], whole()), usual, habits)

    def read(self, cells: pl.Series) -> pl.Series:
        """Finite numbers, or null."""
        if cells.dtype != pl.String:
            numbers = cells.cast(pl.Float64)
        else:
            quick = cells
            if self.mark == ",":  # A point must not pass as the decimal mark.
                quick = cells.str.replace(".", "_", literal=True).str.replace(
                    ",", ".", literal=True
                )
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
            doubts = {
                mark: cell for mark in ".," if (cell := _first(text, _doubtful(mark)))
            } | doubts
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
