"""How large a file may turn out to be. A few kilobytes can stand for more than any memory holds."""

from ssd_dagster._errors import SsdError

TOP = 300
"""The header must be among so many lines, or among ten times as many if they are short."""
MAX_MEMBERS = 10_000
MAX_DEPTH = 64
MAX_COLUMNS = 100_000
MAX_LINE = 1 << 22
MAX_TOP = 1 << 27
"""Characters in the rows that are searched for the header."""
MAX_JSON = 4_000_000_000

# These two bind only a file that is far smaller than what it stands for.
_UNPACKED, _RATIO = 250_000_000, 200
_CELLS = 100_000_000


def check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise SsdError(f"it is nested deeper than the limit of {MAX_DEPTH} levels. Flatten it.")


def check_columns(columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise SsdError(
            f"it has more than the limit of {MAX_COLUMNS:,} columns. "
            "Split it, or write one reading a row."
        )


def check_cells(cells: int, size: int) -> None:
    """For a table that is held in memory, from a file of ``size`` bytes."""
    if cells > max(_CELLS, size):
        raise SsdError(
            f"its rows and columns span {cells:,} cells, nearly all empty, and the limit is "
            f"{max(_CELLS, size):,}. Split it, or write one reading a row."
        )


def check_unpacked(unpacked: int, size: int) -> None:
    """For a compressed file of ``size`` bytes."""
    if unpacked > max(_UNPACKED, _RATIO * size):
        raise SsdError(
            f"it unpacks to more than the limit, which is {_UNPACKED // 10**6} MB or {_RATIO} "
            "times its size. If it is sound, unpack it first or save it uncompressed."
        )
