"""Breakouts of a series that arrives in pieces."""

from datetime import tzinfo

import numpy as np

from detectors._breakouts.fitting.changes import NOISE
from detectors._breakouts.lines import FIELDS, FIGURES, LARGEST, describe, drop_minor
from detectors._breakouts.penalised.search import Search
from detectors._breakouts.tracking.bins import FIRST, HOUR, LAST, copy_bin, merge, summarise
from detectors._breakouts.tracking.slow import SlowSearch
from detectors._breakouts.tracking.state import (
    FINAL,
    KIND,
    KNOWN,
    NO_ENTRIES,
    WHEN,
    State,
)
from detectors._breakouts.tracking.usual import stand_out
from detectors._breakouts.tracking.window import WindowSearch
from detectors._compile import kernel
from detectors._inputs import Floats, Length, as_amount, as_count
from detectors._local_time import clock_changes

_EVER = 2.0**62
_UTC = clock_changes(None, 0.0, 0.0)
_TOLD = slice(KIND, KNOWN + 1)
"""What a row repeats of the break that it begins with."""
_START_VALUE, _SLOPE_BEFORE, _LEVEL_SHIFT = (
    3 + FIGURES.index(name) for name in ("start_value", "slope_before", "level_shift")
)


class BreakoutTracker:
    """Trend segments that tile a stretch, each with the break that it begins with.

    Quick changes are sought among the latest samples (``window``), and then, with the automatic
    model, slow ones among hourly and daily bins (``slow``). A break is decided again with each
    piece until it, or a later one, is final. A row is always the least-squares line of its whole
    segment, however far that reaches back. Slopes are per microsecond.

    With a ``period``, only the bins are searched, against their cycle by the clock of ``zone``.
    A silence longer than ``max_gap`` is a gap that the series is followed across.
    """

    columns: tuple[str, ...] = (
        *("start_time", "end_time", "samples", *FIGURES),
        *("code", "amount", "evidence", "known_time"),
    )

    def __init__(
        self,
        min_size: Length,
        penalty: float | None = None,
        method: str = "fast",
        context: int = 500,
        min_shift: float = 0.0,
        min_slope_change: float = 0.0,
        *,
        noise: bool = False,
        period: float = 0.0,
        zone: tzinfo | None = None,
        max_gap: float = np.inf,
    ) -> None:
        search = Search.checked(min_size, penalty, method)
        context = max(as_count(context, "context"), min(4 * search.size, 2**62))
        self.window = None if period else WindowSearch(search, context, noise, max_gap)
        self.slow, self.zone = None, zone if period else None
        if search.is_automatic:
            self.slow = SlowSearch(search.size, search.duration, noise, max_gap, period)
        elif noise or period:
            raise ValueError('noise and cycles need penalty=None and method="fast"')
        scales = self.slow.scales if self.slow else ()
        self.memory = np.array([*((each.width, each.window) for each in scales), (np.inf, 1)])
        self.minimums = (
            as_amount(min_shift, "min_shift"),
            as_amount(min_slope_change, "min_slope_change"),
        )

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, as ``Tracker.advance`` describes. O(state + piece) if fast."""
        past = State.unpacked(state)
        samples = _extended(past.tail, times, values)
        t, final = samples[0], past.final
        since = final.item(-1, WHEN) if len(final) else -np.inf
        first, now = self.window.tail_start(t) if self.window else t.size, t.item(-1)
        clock = clock_changes(self.zone, past.bins.item(0, FIRST) if len(past.bins) else t[0], now)

        bins, found = self._search(past, t, samples[1], clock, since, first)
        present = bins[bins[:, FIRST].searchsorted(since) :]
        found, settled = self._major(present, found), 0
        if len(found):
            known = {entry[WHEN]: entry[KNOWN] for entry in past.opened.tolist()}
            listed = found.tolist()
            found[:, KNOWN] = [known.get(entry[WHEN], now) for entry in listed]
            settled = max(k * (entry[FINAL] > 0) for k, entry in enumerate(listed, 1))
        rows = _rows(present, found, past)

        before = past.slope_before, past.value_before
        if settled:
            found[:settled, FINAL], row = 1, rows[settled].tolist()
            before = row[_SLOPE_BEFORE], row[_START_VALUE] - row[_LEVEL_SHIFT]
            final, since = np.concatenate([final, found[:settled]]), found.item(settled - 1, WHEN)
        if not self.slow:  # Then nothing before the last final break matters any more.
            first, bins = max(first, int(t.searchsorted(since))), bins[bins[:, FIRST] >= since]
        if first < t.size:
            bins = bins[: bins[:, FIRST].searchsorted(t[first])]
        cuts = final[:, WHEN].copy()
        bins = _aged(bins, clock, cuts, self.memory)
        oldest = min(bins.item(0, FIRST) if len(bins) else t[first], since)
        final = final[cuts.searchsorted(oldest) :]
        future = State(*before, samples[:, first:], bins, final, found[settled:])
        return future.packed(), rows, settled

    def _search(
        self, past: State, t: Floats, x: Floats, clock: Floats, since: float, tail_start: int
    ) -> tuple[Floats, Floats]:
        """All bins, cut at the breaks and at the next tail, and the breaks after ``since``."""
        found, final, tail = NO_ENTRIES, past.final, past.tail.shape[1]
        if self.window:
            opening = not len(past.bins)
            cut_off = 0 if opening or since >= t[0] else tail
            found = self.window.find(t, x, final[:, WHEN], cut_off, opening)
        cuts = np.concatenate([final[:, WHEN], found[:, WHEN], t[tail_start : tail_start + 1]])
        cuts.sort()
        fresh = summarise(t, x, clock, HOUR if self.slow else _EVER, cuts)
        bins = np.concatenate([past.bins, fresh])
        if self.slow:
            if len(found):
                found = found[stand_out(t, x, bins, found, t.searchsorted(found[:, WHEN]))]
            # Open breaks are not carried over, so with any, every scale is due.
            searched = np.nan
            if len(past.bins) and not len(past.opened):
                searched = t.item(tail - 1) if tail else past.bins.item(-1, LAST)
            table = np.concatenate([final, found])
            found = self.slow.add_breaks(bins, clock, table, since, searched)[len(final) :]
        return bins, found

    def _major(self, present: Floats, found: Floats) -> Floats:
        """The breaks that reach a minimum, and the changes of noise."""
        if not any(self.minimums) or (noisy := found[:, KIND] == NOISE).all():
            return found
        segments = merge(present, _UTC, np.inf, found[~noisy, WHEN])
        starts, fits = segments[:, FIRST].copy(), segments[:, :FIELDS].copy()
        kept, _ = drop_minor(starts, np.arange(starts.size + 1), fits, *self.minimums)
        return found[noisy | np.isin(found[:, WHEN], starts[kept[:-1]])]


@kernel
def _extended(tail: Floats, times: Floats, values: Floats) -> Floats:
    """The times, and the values, of the ``tail`` and then of the piece."""
    old = tail.shape[1]
    samples = np.empty((2, old + times.size))
    for i in range(old):
        samples[0, i], samples[1, i] = tail[0, i], tail[1, i]
    t, x = samples[0, old:], samples[1, old:]
    for i in range(times.size):
        t[i], x[i] = times[i], min(max(values[i], -LARGEST), LARGEST)
    return samples


@kernel
def _aged(bins: Floats, clock: Floats, cuts: Floats, memory: Floats) -> Floats:
    """The latest hours, the days before those, and one bin for the rest of their segment.

    ``memory`` has a row for each of these: its width, and how many bins it keeps.
    """
    aged, old, first = np.empty(bins.shape), bins, bins.shape[0]
    for scale in range(memory.shape[0]):
        old = merge(old, clock, memory[scale, 0], cuts)
        left = max(old.shape[0] - int(memory[scale, 1]), 0)
        for k in range(old.shape[0] - 1, left - 1, -1):
            first -= 1
            copy_bin(old, k, aged, first)
        old = old[:left]
    return aged[first:]


def _rows(present: Floats, found: Floats, past: State) -> Floats:
    """The segments of the bins since the last final break, or since the start if there is none."""
    segments = merge(present, _UTC, np.inf, found[:, WHEN].copy())
    rows = describe(segments, past.slope_before, past.value_before, _TOLD.stop - _TOLD.start)
    rows[0, 3 + len(FIGURES) :] = past.final[-1, _TOLD] if len(past.final) else np.nan
    rows[1:, 3 + len(FIGURES) :] = found[:, _TOLD]
    return rows
