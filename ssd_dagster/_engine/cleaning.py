"""From readings to what detectors take: finite values at rising times, in gap-free pieces."""

from collections.abc import Iterator
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats, Integers, frozen
from ssd_dagster._config import Config
from ssd_dagster._config.calendar import to_datetime
from ssd_dagster._config.fields import MICROSECOND
from ssd_dagster._engine.readings import Readings
from ssd_dagster._errors import SsdError

COUNTS = ("samples", "nulls", "non_finite", "duplicates")
_MEAN, _MIN, _MAX, _ERROR = range(4)
_MERGES = {"mean": _MEAN, "min": _MIN, "max": _MAX, "error": _ERROR}


class Piece(NamedTuple):
    """The part of a gap-free stretch that lies in one partition."""

    partition: int
    times: Floats
    values: Floats


class Series(NamedTuple):
    name: str
    pieces: list[Piece]
    counts: Integers
    """For each partition with rows: its number, then ``COUNTS``."""


def clean(readings: Readings, edges: list[int], config: Config) -> Iterator[Series]:
    """One series at a time, so that it is still in the processor's cache for the detectors."""
    limits = np.array(edges, np.float64)
    max_gap = config.source.max_gap / MICROSECOND
    merge = _MERGES[config.source.duplicates]
    offsets = readings.offsets.tolist()
    for name, first, stop in zip(readings.names, offsets, offsets[1:], strict=False):
        times, values = frozen(readings.times[first:stop]), frozen(readings.values[first:stop])
        if not _is_ordered(times, values):
            order = np.lexsort((values, times))
            times, values = frozen(times[order]), frozen(values[order])
        times, values, cuts, counts, repeated = _tidy(times, values, limits, max_gap, merge)
        if merge == _ERROR and not np.isnan(repeated):
            when = to_datetime(repeated, ZoneInfo(config.partitions.timezone))
            raise SsdError(
                f"Series {name!r} has more than one value at {when}. Correct the source, "
                "or set source.duplicates to mean, min or max."
            )
        times.flags.writeable = values.flags.writeable = False
        pieces = [Piece(part, times[lo:hi], values[lo:hi]) for part, lo, hi in cuts.tolist()]
        yield Series(name, pieces, counts)


@kernel
def _is_ordered(times: Floats, values: Floats) -> bool:
    """By time, and duplicates by value, so that their mean never depends on the rows' order."""
    for row in range(1, times.size):
        if times[row] < times[row - 1]:
            return False
        if times[row] == times[row - 1] and not values[row] >= values[row - 1]:
            return False
    return True


@kernel
def _tidy(
    times: Floats, values: Floats, edges: Floats, max_gap: float, merge: int
) -> tuple[Floats, Floats, Integers, Integers, float]:
    """Clean samples, pieces ``(partition, first, stop)``, counts, and a repeated time or NaN."""
    kept_times, kept_values = np.empty(times.size), np.empty(times.size)
    cuts = np.empty((times.size, 3), np.int64)
    counts = np.zeros((min(times.size, edges.size), 5), np.int64)
    kept, cut, counted, partition = 0, -1, -1, 0
    repeated, lowest, total, merged = np.nan, 0.0, 0.0, 1
    for row in range(times.size):
        time, value = times[row], values[row]
        if row == 0 or time >= edges[partition + 1]:
            while time >= edges[partition + 1]:
                partition += 1
            counted += 1
            counts[counted, 0] = partition
        if not np.isfinite(value):
            counts[counted, 2 if np.isnan(value) else 3] += 1
        elif kept and time == kept_times[kept - 1]:
            counts[counted, 4] += 1
            repeated = time if np.isnan(repeated) else repeated
            total, merged = total + value, merged + 1
            if merge == _MAX:
                kept_values[kept - 1] = value
            elif merge == _MEAN:
                kept_values[kept - 1] = min(max(total / merged, lowest), value)
        else:
            if cut < 0 or cuts[cut, 0] != partition or time - kept_times[kept - 1] > max_gap:
                cut += 1
                cuts[cut, 0], cuts[cut, 1] = partition, kept
            kept_times[kept], kept_values[kept] = time, value
            lowest, total, merged = value, value, 1
            kept += 1
            cuts[cut, 2] = kept
            counts[counted, 1] += 1
    return kept_times[:kept], kept_values[:kept], cuts[: cut + 1], counts[: counted + 1], repeated
