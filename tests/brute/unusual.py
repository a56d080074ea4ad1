"""The unusual by its definition: every reading is compared with a list of all that is remembered.

Times are whole microseconds since 1970.
"""

import math
from bisect import bisect_left
from collections import defaultdict
from datetime import UTC, datetime
from itertools import groupby, pairwise
from operator import itemgetter
from statistics import fmean, median
from types import SimpleNamespace

import numpy as np

SECOND, HOUR, DAY = 10**6, 3600 * 10**6, 86_400 * 10**6
WIDTHS = (10 * SECOND, 300 * SECOND, HOUR, 6 * HOUR, DAY, 7 * DAY)
SIDES = {
    "move": ("rise", "fall"),
    "level": ("high", "low"),
    "floor": ("held high", None),
    "ceiling": (None, "held low"),
    "noise": ("noisy", "quiet"),
    "day": ("above day", "below day"),
    "week": ("above week", "below week"),
}
FIELDS = ("start", "end", "known", "what", "size", "record", "span", "memory", "score", "peak")


def score(excess, margin):
    return 100 * excess**2 / (excess**2 + margin**2) if excess > 0 else 0.0


def cells(times, x, width, zone):
    """The runs of samples that share a cell of the local clock, but for the one in progress."""

    def number(i):
        offset = datetime.fromtimestamp(times[i] // SECOND, zone).utcoffset().total_seconds()
        return (times[i] + int(offset) * SECOND + 3 * DAY) // width  # Weeks start on Monday.

    runs = [(key, list(run)) for key, run in groupby(range(len(x)), number)]
    for k, ((key, run), (following, _)) in enumerate(pairwise(runs)):
        full = k > 0 and len(run) >= 0.75 * len(runs[k - 1][1])
        yield SimpleNamespace(
            number=key,
            first=run[0],
            stop=run[-1] + 1,
            values=x[run[0] : run[-1] + 1],
            full=full,
            measured=full and following == key + 1,
        )


def departures(times, x, zone):
    """By each hour's first sample: its mean less the median of the same hour on the seven days
    before, and less that of a week before."""
    means, found = {}, {}
    for hour in cells(times, x, HOUR, zone):
        mean = means[hour.number] = fmean(hour.values) if hour.full else math.nan
        earlier = [means.get(hour.number - 24 * days, math.nan) for days in range(1, 8)]
        known = [each for each in earlier if not math.isnan(each)] or [math.nan]
        found[hour.first] = {"day": mean - median(known), "week": mean - earlier[-1]}
    return found


def cell_readings(times, x, zone):
    """By the sample that ends their cell: ``(measure, width, value, onset, span, grain)``."""
    found, hourly = defaultdict(list), departures(times, x, zone)
    for width in WIDTHS:
        before = None
        for cell in cells(times, x, width, zone):
            values, n, onset, own = cell.values, len(cell.values), times[cell.first], []
            level = fmean(values) if cell.measured and n >= 3 else None
            if level is not None:
                own.append(("level", level, onset, 1 / n))
                if before:
                    own.append(("move", level - before[0], before[1], 1 / n))
                own += [("floor", min(values), onset, 1), ("ceiling", max(values), onset, 1)]
                if n >= 8:
                    own.append(
                        ("noise", fmean(abs(b - a) for a, b in pairwise(values)), onset, 2 / n)
                    )
            if cell.measured and HOUR <= width <= DAY:
                hours = [hourly[i] for i in range(cell.first, cell.stop) if i in hourly]
                own += [
                    (m, fmean(hour[m] for hour in hours), onset, 1 / n) for m in ("day", "week")
                ]
            before = level is not None and (level, onset)
            found[cell.stop] += [
                (measure, width, value, onset, width, grain)
                for measure, value, onset, grain in own
                if not math.isnan(value)
            ]
    return found


def judged(measure, value, span, allowance, earlier, samples):
    """``(side, old record, score)`` against ``earlier``, a list of ``(block, value)``."""
    values, n = [each for _, each in earlier], len(earlier)
    if n < 8 or n * span < {"day": DAY, "week": 7 * DAY}.get(measure, 0):
        return 0, 0, 0
    records = values + [-each for each in values] if measure == "week" else values
    side, old = (1, max(records)) if value > max(records) else (-1, min(records))
    excess = side * (value - old) - allowance
    if excess <= 0 or SIDES[measure][side < 0] is None:
        return 0, 0, 0
    jumps = [(b - a) ** 2 for (one, a), (other, b) in pairwise(earlier) if one == other]
    deviation, reach, lead = np.std(values), math.sqrt(2 * math.log(n)), abs(old - fmean(values))
    sigma = min(math.sqrt(deviation * math.sqrt(fmean(jumps) / 2)), lead)
    head_start = 0 if measure in ("noise", "week") else max(lead - reach * deviation, 0)
    rounding = 1e-6 * (max(samples) - min(samples)) + 1e-14 * abs(max(samples))
    return side, old, score(excess, max(6.5 * sigma / reach - head_start, 0.12 * lead, rounding))


class Rows:
    """Records, gathered into episodes."""

    def __init__(self):
        self.done, self.open, self.end, self.told = [], None, -math.inf, -math.inf

    def close(self):
        if self.open:
            self.done.append(self.open)
            self.end = self.open.end
            self.told = self.end if self.open.score >= 50 else self.told
        self.open = None

    def prolong(self, time, wait):
        self.open.end, self.open.until = time, max(self.open.until, time + wait)

    def follow(self, track, value, onset, span, time, lull):
        row = self.open
        if row and track in row.bounds and onset <= row.until and time <= row.recorded + DAY + lull:
            side, old = row.bounds[track]
            if side * (value - old) > 0:
                self.prolong(time, max(span, lull))

    def enter(self, track, side, onset, time, lull, **told):
        stuck, points, row = told["what"] == "stuck", told["score"], self.open
        if onset <= self.told and not stuck:
            return
        if row:
            back = row.bounds.get(("level", 0), (0,))[0] == -side
            sudden = points >= 50 and (stuck or (track == ("move", 0) and not back))
            if onset > row.until or (sudden and onset > row.opened + DAY):
                self.close()
        if not self.open:
            self.open = SimpleNamespace(opened=time, end=time, until=time, score=0, peak=0)
            self.open.start, self.open.bounds = onset if onset > self.end else time, {}
        row = self.open
        if stuck or points > row.peak or onset > row.end:
            self.prolong(time, lull if stuck else max(told["span"], lull))
        if points > row.score and (row.score < 50 or row.known == time):
            vars(row).update(told, known=time)
        row.peak, row.recorded = max(row.peak, points), time
        row.bounds.setdefault(track, (side, told["record"]))


def unusual(times, x, memory, min_score, zone=UTC):
    """Rows of ``FIELDS``, with times and durations in microseconds."""
    cuts = [0, *(i for i in range(1, len(x)) if times[i] - times[i - 1] > memory), len(x)]
    rows = []
    for first, stop in pairwise(cuts):
        rows += remembered(times[first:stop], x[first:stop], memory, min_score, zone, stop < len(x))
    return [tuple(getattr(row, name) for name in FIELDS) for row in rows]


def remembered(times, x, memory, min_score, zone, ends_in_silence):
    """The rows of a stretch with no gap longer than the memory."""
    rows, tracks, of_cells = Rows(), defaultdict(list), cell_readings(times, x, zone)
    blocks = [time * 3 // memory for time in times]
    gaps = [0] + [b - a for a, b in pairwise(times)]
    steps = [0] + [b - a for a, b in pairwise(x)]
    sizes, holds, since = list(map(abs, steps)), [], times[0]

    def pace(stop, block):
        """Of the samples before ``stop`` that are remembered in a block."""
        kept = slice(bisect_left(blocks, block - 2, hi=stop), stop)
        first = times[kept.start]
        return SimpleNamespace(
            samples=x[kept],
            first=first,
            warm=len(x[kept]) >= (8 if times[stop - 1] - first >= DAY else 500),
            longest=max(gaps[kept], default=0),
            shortest=min(filter(None, gaps[kept]), default=0),
            hold=max(holds[kept], default=0),
            resolution=min(filter(None, sizes[kept]), default=0),
        )

    def silence(i, gap):
        """After sample ``i``. With no ``gap``, the series does not come back in time."""
        past = pace(i + 1, blocks[i])
        margin = past.longest + 4 * past.shortest
        wait = gap or past.longest + margin * math.ceil(math.sqrt(min_score / (100 - min_score)))
        points = score(wait - past.longest, margin)
        if past.warm and points >= min_score and wait <= memory:
            rows.close()
            end, seen = times[i] + wait, times[i] - past.first
            row = (times[i] + past.shortest, end, end, "silent", gap or math.nan, past.longest)
            row += (math.nan, seen, points, points)
            rows.done.append(SimpleNamespace(**dict(zip(FIELDS, row, strict=True))))
            rows.end, rows.told = times[i], times[i] if points >= 50 else rows.told

    for i, (time, block) in enumerate(zip(times, blocks, strict=True)):
        if rows.open and time > rows.open.until + 2 * DAY:
            rows.close()
        if i:
            silence(i - 1, gaps[i])
        past = pace(i, block)
        seen = time - past.first
        interval = seen / len(past.samples) if past.samples else 0
        lull = 2 * math.sqrt(interval * DAY)
        moved = 0 < gaps[i] <= 5 * interval
        own = [("move", 0, steps[i], times[i - 1], gaps[i], 1)] * moved
        own += [("level", 0, x[i], time, 0, 1), *of_cells[i]]
        for measure, width, value, onset, span, grain in own:
            track = measure, width
            rows.follow(track, value, onset, span, time, lull)
            earlier = tracks[track][bisect_left(tracks[track], block - 2, key=itemgetter(0)) :]
            allowance = grain * past.resolution
            side, old, points = judged(measure, value, span, allowance, earlier, past.samples)
            if past.warm and points >= min_score:
                told = {"what": SIDES[measure][side < 0], "size": value, "record": old}
                rows.enter(
                    track, side, onset, time, lull, span=span, memory=seen, score=points, **told
                )
            tracks[track].append((block, value))

        since = max(since, (block - 2) * memory // 3)
        held, longest = time - since, max(past.hold, past.longest, gaps[i])
        points = score(held - longest, longest + 4 * past.shortest)
        if not steps[i] and past.warm and past.hold and points >= min_score:
            told = {"what": "stuck", "size": held, "record": longest, "span": math.nan}
            rows.enter(None, 1, since, time, lull, memory=seen, score=points, **told)
        holds.append(held if steps[i] else 0)
        since = time if steps[i] else since
    rows.close()
    if ends_in_silence:
        silence(len(x) - 1, None)
    return rows.done
