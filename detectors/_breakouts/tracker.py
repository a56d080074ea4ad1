"""Breakouts of a series that arrives in pieces."""

from datetime import tzinfo

import numpy as np

from detectors._breakouts.bins import FIRST, HOUR, LAST, merge, summarise
from detectors._breakouts.ledger import (
    AMOUNT,
    EVIDENCE,
    FINAL,
    KIND,
    KNOWN,
    NO_ENTRIES,
    NOISE,
    WHEN,
    State,
)
from detectors._breakouts.lines import FIELDS, LARGEST
from detectors._breakouts.search import Search
from detectors._breakouts.segments import FIGURES, describe, drop_minor
from detectors._breakouts.slow import SlowSearch
from detectors._breakouts.usual import stand_out
from detectors._breakouts.window import WindowSearch
from detectors._inputs import Floats, Length, as_amount, as_count

_EVER = 2.0**62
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
        self.slow = None
        if search.is_automatic:
            self.slow = SlowSearch(
                search.size, search.duration, noise, max_gap, period, zone if period else None
            )
        elif noise or period:
            raise ValueError('noise and cycles need penalty=None and method="fast"')
        self.minimums = (
            as_amount(min_shift, "min_shift"),
            as_amount(min_slope_change, "min_slope_change"),
        )

    def advance(self, state: Floats, times: Floats, values: Floats) -> tuple[Floats, Floats, int]:
        """Take the next piece, as ``Tracker.advance`` describes. O(state + piece) if fast."""
        past = State.unpacked(state)
        t = np.concatenate([past.tail[0], times])
        x = np.concatenate([past.tail[1], values.clip(-LARGEST, LARGEST)])
        is_final = past.ledger[:, FINAL] > 0
        final, opened = past.ledger[is_final], past.ledger[~is_final]
        since = final[-1, WHEN] if len(final) else -np.inf
        first = self.window.tail_start(t) if self.window else t.size

        bins, found = self._search(past, t, x, final, since, first)
        present = bins[bins[:, FIRST].searchsorted(since) :]
        found = self._major(present, found)
        known = dict(opened[:, [WHEN, KNOWN]].tolist())
        found[:, KNOWN] = [known.get(time, t[-1]) for time in found[:, WHEN].tolist()]
        rows = _rows(present, found, final[-1:], past)

        settled = int(np.flatnonzero(found[:, FINAL]).max(initial=-1)) + 1
        before = past.slope_before, past.value_before
        if settled:
            found[:settled, FINAL], row = 1, rows[settled]
            before = row[_SLOPE_BEFORE], row[_START_VALUE] - row[_LEVEL_SHIFT]
            final, since = np.concatenate([final, found[:settled]]), found[settled - 1, WHEN]
        if not self.slow:  # Then nothing before the last final break matters any more.
            first, bins = max(first, int(t.searchsorted(since))), bins[bins[:, FIRST] >= since]
        if first < t.size:
            bins = bins[bins[:, FIRST] < t[first]]
        bins = self._aged(bins, final[:, WHEN].copy())
        oldest = min(bins[0, FIRST] if len(bins) else t[first], since)
        ledger = np.concatenate([final[final[:, WHEN] >= oldest], found[settled:]])
        return (
            State(*before, np.array([t[first:], x[first:]]), bins, ledger).packed(),
            rows,
            settled,
        )

    def _search(
        self, past: State, t: Floats, x: Floats, final: Floats, since: float, tail_start: int
    ) -> tuple[Floats, Floats]:
        """All bins, cut at the breaks and at the next tail, and the breaks after ``since``."""
        found, tail = NO_ENTRIES, past.tail.shape[1]
        if self.window:
            opening = not len(past.bins)
            found = self.window.find(t, x, final, 0 if opening or since >= t[0] else tail, opening)
        cuts = np.sort(np.concatenate([final[:, WHEN], found[:, WHEN], t[tail_start:][:1]]))
        clock, width = (self.slow.clock(t), HOUR) if self.slow else (t, _EVER)
        bins = np.concatenate([past.bins, summarise(t, x, clock, width, cuts)])
        if self.slow:
            if len(found):
                found = found[stand_out(t, x, bins, found, t.searchsorted(found[:, WHEN]))]
            # Open breaks are not carried over, so with any, every scale is due.
            searched = np.nan
            if len(past.bins) and len(past.ledger) == len(final):
                searched = t[tail - 1] if tail else past.bins[-1, LAST]
            ledger = self.slow.add_breaks(bins, np.concatenate([final, found]), since, searched)
            found = ledger[len(final) :]
        return bins, found.copy()

    def _major(self, present: Floats, found: Floats) -> Floats:
        """The breaks that reach a minimum, and the changes of noise."""
        noisy = found[:, KIND] == NOISE
        if not any(self.minimums) or noisy.all():
            return found
        segments = merge(present, np.zeros(len(present)), found[~noisy, WHEN])
        starts, fits = segments[:, FIRST].copy(), segments[:, :FIELDS].copy()
        kept, _ = drop_minor(starts, np.arange(starts.size + 1), fits, *self.minimums)
        return found[noisy | np.isin(found[:, WHEN], starts[kept[:-1]])]

    def _aged(self, bins: Floats, cuts: Floats) -> Floats:
        """The latest hours, the days before those, and one bin for the rest of their segment."""
        old = len(bins)
        if slow := self.slow:
            for scale in slow.scales:
                merged = merge(bins[:old], slow.clock(bins[:old, FIRST]) // scale.width, cuts)
                bins, old = np.concatenate([merged, bins[old:]]), max(len(merged) - scale.window, 0)
        return np.concatenate([merge(bins[:old], np.zeros(old), cuts)[-1:], bins[old:]])


def _rows(present: Floats, found: Floats, last_final: Floats, past: State) -> Floats:
    """The segments of the bins since the ``last_final`` break, or since the start if none."""
    segments = merge(present, np.zeros(len(present)), found[:, WHEN].copy())
    # To ``describe``, each segment is two samples: its first and its last.
    ends, bounds = segments[:, [FIRST, LAST]].ravel(), np.arange(0, 2 * len(segments) + 1, 2)
    fits = segments[:, :FIELDS].copy()
    lines = describe(ends, bounds, fits, ends[0], past.slope_before, past.value_before)
    opening = last_final if len(last_final) else np.full((1, found.shape[1]), np.nan)
    return np.hstack([lines, np.concatenate([opening, found])[:, [KIND, AMOUNT, EVIDENCE, KNOWN]]])
