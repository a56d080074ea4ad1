"""A file's cells, whatever its format."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property

import polars as pl

BATCH_CELLS = 3_000_000
_SAMPLE_CELLS = 300_000


@dataclass
class Table:
    cells: pl.LazyFrame
    kind: str
    """The format, in words."""
    sheet: str | None = None
    decimal: str = "."
    """The mark that files of this kind usually have."""
    overflow: str | None = None
    """A column past the header's last. A row that reaches it has been split wrongly."""
    lines: list[str] = field(default_factory=list)
    """What stands above the header, or around the readings of a JSON document."""
    units: dict[str, str] = field(default_factory=dict)
    """For each column, what stands between its name and its first cell."""
    strays: list[str] = field(default_factory=list)
    """The lines above the header that look like readings."""

    @cached_property
    def names(self) -> list[str]:
        return [name for name in self.cells.collect_schema() if name != self.overflow]

    @cached_property
    def height(self) -> int:
        return int(self.cells.select(pl.len()).collect().item())

    @cached_property
    def head(self) -> pl.DataFrame:
        return self.cells.head(max(_SAMPLE_CELLS // len(self.names), 100)).collect()

    def sample(self, time: Sequence[str]) -> pl.DataFrame:
        """The first rows, and from the rest every row at some of the times."""
        if self.height <= len(self.head) or not time:
            return self.head
        chosen = pl.struct(time).hash() % (self.height // len(self.head)) == 0
        rest = self.cells.slice(len(self.head)).filter(chosen).head(4 * len(self.head))
        return pl.concat([self.head, rest.collect()], rechunk=True)

    def batches(self, names: Sequence[str]) -> Iterator[pl.DataFrame]:
        if self.height <= len(self.head) or not names:
            yield self.head.select(names)
        else:
            size = max(BATCH_CELLS // len(names), 1000)
            yield from self.cells.select(names).collect_batches(chunk_size=size)
