"""A small plot for a materialization's metadata: SVG, written by hand to be quick and tiny."""

from base64 import b64encode
from datetime import datetime, timedelta
from html import escape

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

_LEFT, _RIGHT, _TOP, _BOTTOM = 76, 632, 34, 152
_AXIS = 176
_DIAMOND, _UP, _DOWN = "m0 9l4 5l-4 5l-4-5z", "m0 5l4 8h-8z", "m0 22l4-8h-8z"
"""The report's signs for an instant, a rise and a fall. A rise sits higher, so that both show."""
_STEPS = tuple(timedelta(minutes=each) for each in (10, 180, 360, 1440, 7200))
_MOST_TICKS = 9
_LONGEST_TITLE = 64
_MOST_LINES = 100


def preview(
    title: str,
    times: ArrayLike,
    values: ArrayLike,
    bands: ArrayLike,
    marks: ArrayLike,
    lines: ArrayLike,
    moves: ArrayLike = (),
    period: tuple[datetime, datetime] | None = None,
) -> str:
    """Markdown with one inline image of a series and what was found in it.

    A NaN value breaks the line. ``bands`` has rows of start and end time, ``marks`` is times,
    ``lines`` has rows of start time, end time, start value and end value, and ``moves`` has rows
    of time and change. Any may be empty. The plot spans ``period``, with a time axis in its zone
    and times in microseconds since 1970, or else ``times``. Whatever lies outside is cut off.
    """
    time, value, mark = (np.asarray(column, float).ravel() for column in (times, values, marks))
    band, line = np.asarray(bands, float).reshape(-1, 2), np.asarray(lines, float).reshape(-1, 4)
    extent = _extent(time) or _extent(np.r_[band.ravel(), mark, line[:, :2].ravel()])
    first, last = map(_instant, period) if period else extent or (0.0, 0.0)
    line = _cut(line, first, last)
    heights = _extent(np.r_[value, line[:, 2:].ravel()])
    low, high = heights or (0.0, 0.0)

    def x(at: Floats) -> Floats:
        return _scale(at.clip(first, last), first, last, _LEFT, _RIGHT)

    def y(at: Floats) -> Floats:
        return _scale(at, low, high, _BOTTOM, _TOP)

    spans = _joined(x(band[(band[:, 1] >= first) & (band[:, 0] <= last)]))
    shaded = "".join(f"M{a} {_TOP - 6}H{b}V{_BOTTOM + 6}H{a}z" for a, b in spans)
    when, change = np.asarray(moves, float).reshape(-1, 2).T
    marked = "".join(
        f"M{place:.0f} {_BOTTOM}{sign}"
        for sign, at in ((_DIAMOND, mark), (_UP, when[change > 0]), (_DOWN, when[change < 0]))
        for place in sorted(set(x(at[(at >= first) & (at <= last)]) // 4 * 4 + 2))
    )
    fitted = "".join(map(_path, x(line[:, :2]), y(line[:, 2:])))
    labels = _text(8, 18, _shortened(title), 'font-size="13" font-weight="bold"')
    if heights:
        for level, label in zip(y(np.array(heights)), distinct_numbers(low, high), strict=True):
            labels += _text(_LEFT - 6, level + 4, label, 'text-anchor="end"')
    elif not extent:
        labels += _text(320, 96, "No samples", 'text-anchor="middle"')
    axis = ""
    if period:
        labels += _text(_RIGHT, 18, str(period[0].tzinfo), 'text-anchor="end"')
        axis = f"M{_LEFT} {_AXIS}H{_RIGHT}"
        for tick, label in _ticks(*period):
            place = x(np.array(_instant(tick))).item()
            axis += f"M{place:.0f} {_AXIS}v4"
            labels += _text(min(place, _RIGHT - 24), _AXIS + 16, label, 'text-anchor="middle"')
    image = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="640" height="200" viewBox="0 0 640 200" '
        'font-family="sans-serif" font-size="11" fill="#344054" stroke-linecap="round" '
        'stroke-linejoin="round"><rect width="640" height="200" rx="6" fill="#fff"/>'
        f'<path id="bands" fill="#cfe5f5" d="{shaded}"/>'
        f'<path id="samples" fill="none" stroke="#344054" stroke-width="1.2" '
        f'd="{_path(x(time), y(value))}"/>'
        f'<path id="lines" fill="none" stroke="#d55e00" stroke-width="2.2" d="{fitted}"/>'
        f'<path id="marks" fill="#d55e00" d="{marked}"/>'
        f'<path id="axis" fill="none" stroke="#98a2b3" d="{axis}"/>{labels}</svg>'
    )
    return f"![Preview](data:image/svg+xml;base64,{b64encode(image.encode()).decode()})"


def _instant(moment: datetime) -> float:
    return moment.timestamp() * 1e6


def _ticks(start: datetime, stop: datetime) -> list[tuple[datetime, str]]:
    """Round times on the clock. The first and each midnight say the day."""
    length = timedelta(seconds=stop.timestamp() - start.timestamp())
    step = next((each for each in _STEPS if length / each < _MOST_TICKS), length / 4)
    ticks = []
    for count in range(_MOST_TICKS):
        # Adding goes by the clock, and forgets which of a repeated hour's two this is.
        tick = (start + count * step).replace(fold=start.fold)
        if _instant(tick) < _instant(stop):
            day, clock = f"{tick:%Y-%m-%d}", f"{tick:%H:%M}"
            label = day if clock == "00:00" else clock if count else f"{day} {clock}"
            ticks.append((tick, label))
    return ticks


def _extent(numbers: Floats) -> tuple[float, float] | None:
    finite = numbers[np.isfinite(numbers)]
    return (float(finite.min()), float(finite.max())) if finite.size else None


def _scale(numbers: Floats, low: float, high: float, start: int, end: int) -> Floats:
    """Whole pixels. Halving first keeps the widest range of floats from overflowing."""
    width = high / 2 - low / 2
    share = (numbers / 2 - low / 2) / width if width else np.where(numbers == low, 0.5, np.nan)
    return np.rint(start + share * (end - start))


def _cut(lines: Floats, first: float, last: float) -> Floats:
    """The parts of the longest lines that lie between two times."""
    lines = lines[np.isfinite(lines).all(axis=1) & (lines[:, 1] >= first) & (lines[:, 0] <= last)]
    lines = lines[np.argsort(lines[:, 0] - lines[:, 1], kind="stable")[:_MOST_LINES]]
    start, end, start_value, end_value = np.hsplit(lines, 4)
    times = lines[:, :2].clip(first, last)
    share = (times - start) / np.where(end > start, end - start, 1)
    return np.hstack([times, start_value + (end_value - start_value) * share])


def _joined(spans: Floats) -> list[list[int]]:
    """Spans at least a pixel wide, with those that overlap made one."""
    joined: list[list[int]] = []
    for start, end in sorted(spans.astype(int).tolist()):
        if joined and start <= joined[-1][1]:
            joined[-1][1] = max(joined[-1][1], end, start + 1)
        else:
            joined.append([start, max(end, start + 1)])
    return joined


def _path(xs: Floats, ys: Floats) -> str:
    """Each piece opens with a step of no length, so that a lone sample shows as a dot."""
    steps, before = [], None
    for x, y, drawn in zip(xs.tolist(), ys.tolist(), np.isfinite(xs + ys).tolist(), strict=True):
        if drawn and before:
            steps.append(f"{x - before[0]:+.0f}{y - before[1]:+.0f}")
        elif drawn:
            steps.append(f"M{x:.0f} {y:.0f}l0 0")
        before = (x, y) if drawn else None
    return "".join(steps)


def distinct_numbers(low: float, high: float) -> tuple[str, str]:
    """Both numbers, with enough digits to tell them apart."""
    digits = next((n for n in range(4, 11) if f"{low:.{n}g}" != f"{high:.{n}g}"), 6)
    return f"{low:.{digits}g}", f"{high:.{digits}g}"


def _shortened(title: str) -> str:
    """XML cannot hold control characters, even escaped."""
    text = "".join(letter if letter.isprintable() else " " for letter in title)
    return text if len(text) <= _LONGEST_TITLE else text[: _LONGEST_TITLE - 1] + "…"


def _text(x: float, y: float, text: str, style: str) -> str:
    return f'<text x="{x:.0f}" y="{y:.0f}" {style}>{escape(text)}</text>'
