"""From readings to what detectors take: finite values at rising times, in gap-free pieces."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import polars as pl
from numpy.typing import NDArray

from detectors._pipeline import Floats, Integers, frozen, kernel
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._engine.worker.analysis import Analysis
from ssd_dagster._engine.worker.readings import Readings
from ssd_dagster._errors import SsdError

SERIES, PARTITION, FIRST, STOP = range(4)
COUNTS = ("samples", "nulls", "non_finite", "duplicates")
_SAMPLES, _NULLS, _NON_FINITE, _DUPLICATES = range(2, 6)
_MEAN, _MIN, _MAX, _ERROR = range(4)
_MERGES = {"mean": _MEAN, "min": _MIN, "max": _MAX, "error": _ERROR}


class Samples(NamedTuple):
    """A shard's samples, series after series. Series and partitions go by their numbers."""

    names: list[str]
    edges: Integers
    times: Floats
    values: Floats
    pieces: Integers
    """SERIES, PARTITION, FIRST and STOP of each part of a gap-free stretch in one partition."""
    counts: Integers
    """SERIES, PARTITION and ``COUNTS``, wherever there are rows."""
    dropped: pl.DataFrame | None
    """As in ``Readings``."""
    max_gaps: Floats
    """Of each series."""
    stops: tuple[int, ...]
    """The numbers of the edges at which the trackers' states are wanted. The last edge is one."""


def clean(
    readings: Readings, edges: list[int], analysis: Analysis, stops: Iterable[int] = ()
) -> Samples:
    offsets = readings.offsets.copy()
    times, values = readings.times.copy(), readings.values.copy()
    if not _fits(offsets, times, values, len(readings.names)) or len(edges) < 2:
        raise ValueError("The readings' offsets, times and values do not fit together")
    for series in np.flatnonzero(_disordered(offsets, times, values)):
        rows = slice(offsets[series], offsets[series + 1])
        order = np.lexsort((values[rows], times[rows]))
        times[rows], values[rows] = times[rows][order], values[rows][order]
    limits, max_gaps = np.array(edges, np.int64), analysis.max_gaps(readings.names)
    merge = _MERGES[analysis.duplicates]
    pieces, counts, refused = _tidy(offsets, times, values, limits, max_gaps, merge)
    if refused >= 0:
        name = readings.names[np.searchsorted(offsets, refused, "right") - 1]
        if not limits[0] <= times[refused] < limits[-1]:
            raise ValueError(f"Series {name!r} has a reading outside the partitions being read")
        when = to_datetime(times[refused], analysis.zone)
        raise SsdError(
            f"Series {name!r} has more than one value at {when}. Correct the source, "
            "or set source.duplicates to mean, min or max."
        )
    tidy = frozen(times), frozen(values), pieces, counts
    wanted = tuple(sorted({*stops, len(edges) - 1}))
    return Samples(readings.names, limits, *tidy, readings.dropped, max_gaps, wanted)


def _fits(offsets: Integers, times: Floats, values: Floats, series: int) -> bool:
    """Kernels check no index, so this is what keeps their rows in bounds."""
    rising = offsets.size == series + 1 and offsets[0] == 0 and (np.diff(offsets) >= 0).all()
    return bool(rising and offsets[-1] == times.size == values.size)


@kernel
def _disordered(offsets: Integers, times: Floats, values: Floats) -> NDArray[np.bool_]:
    """Duplicates must be in order of value, so that their mean never depends on the rows' order."""
    found = np.zeros(offsets.size - 1, np.bool_)
    for series in range(found.size):
        for row in range(offsets[series] + 1, offsets[series + 1]):
            tied = times[row] == times[row - 1] and not values[row] >= values[row - 1]
            if tied or times[row] < times[row - 1]:
                found[series] = True
                break
    return found


@kernel
def _tidy(
    offsets: Integers, times: Floats, values: Floats, edges: Integers, max_gaps: Floats, merge: int
) -> tuple[Integers, Integers, int]:
    """Move the samples that stay to the front. Returns pieces, counts, and a refused row or -1."""
    pieces = np.empty((times.size, 4), np.int64)
    counts = np.zeros((min(times.size, offsets.size * edges.size), 6), np.int64)
    kept, piece, count = 0, -1, -1
    lowest, total, merged = 0.0, 0.0, 1
    for series in range(offsets.size - 1):
        partition, in_piece = -1, False
        for row in range(offsets[series], offsets[series + 1]):
            time, value = times[row], values[row]
            if not edges[0] <= time < edges[-1]:  # The last edge is what ends the search below.
                return pieces[:0], counts[:0], row
            if time >= edges[partition + 1]:
                while time >= edges[partition + 1]:
                    partition += 1
                count, in_piece = count + 1, False
                counts[count, SERIES], counts[count, PARTITION] = series, partition
            if not np.isfinite(value):
                counts[count, _NULLS if np.isnan(value) else _NON_FINITE] += 1
            elif in_piece and time == times[kept - 1]:
                if merge == _ERROR:
                    return pieces[:0], counts[:0], row
                counts[count, _DUPLICATES] += 1
                total, merged = total + value, merged + 1
                if merge == _MAX:
                    values[kept - 1] = value
                elif merge == _MEAN:
                    values[kept - 1] = min(max(total / merged, lowest), value)
            else:
                if not in_piece or time - times[kept - 1] > max_gaps[series]:
                    piece, in_piece = piece + 1, True
                    pieces[piece, SERIES], pieces[piece, PARTITION] = series, partition
                    pieces[piece, FIRST] = kept
                times[kept], values[kept] = time, value
                lowest, total, merged = value, value, 1
                kept += 1
                pieces[piece, STOP] = kept
                counts[count, _SAMPLES] += 1
    return pieces[: piece + 1], counts[: count + 1], -1
