"""What is measured of a series: each sample, and each cell of the local clock at several widths."""

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats
from detectors._unusual.fields import Fields, fields

SECOND = 1e6
HOUR = 3600 * SECOND
DAY = 24 * HOUR
WEEK = 7 * DAY
WEEK_HOURS = 168
WIDTHS = (10 * SECOND, 300 * SECOND, HOUR, 6 * HOUR, DAY, WEEK)
"""Each divides the next."""
SCALES = len(WIDTHS)
MONDAY = -3 * DAY
"""Cells are counted from here."""
LEAST_SAMPLES = 3
"""A cell with fewer says nothing that its samples did not."""
NOISE_SAMPLES = 8
FULL = 0.75
"""A cell is full if it has this share of the samples of the cell before."""

LEVEL, MOVE, FLOOR, CEILING, NOISE, DAILY, WEEKLY, STUCK, SILENT = range(9)
NAMES = (
    *("high", "low", "rise", "fall", "held high", "", "", "held low", "noisy", "quiet"),
    *("above day", "below day", "above week", "below week", "stuck", "", "silent"),
)
"""By twice the measure, plus 1 for its low side."""

# A track is one measure at one width. The samples' level and move are the first two.
_TRACKS_PER_SCALE = [WEEKLY + 1 if HOUR <= width <= DAY else NOISE + 1 for width in WIDTHS]
FIRST_TRACK = tuple(2 + sum(_TRACKS_PER_SCALE[:scale]) for scale in range(SCALES))
TRACKS = 2 + sum(_TRACKS_PER_SCALE)

# total: of the samples less the first, so that no offset rounds it. travel: of the steps' sizes.
# daily, weekly: sums of the departures of its hours. earlier_*: of the cell before.
CELL = fields(
    *("number", "samples", "onset", "first", "total", "low", "high", "travel"),
    *("hours", "daily", "weekly", "earlier_samples", "earlier_onset", "earlier_mean"),
)
# onset: the first sample that went into it. grain: its change if one sample moves by one unit.
READING = fields("track", "measure", "value", "onset", "span", "grain")


@kernel
def take(
    readings: Fields,
    count: int,
    first_track: int,
    measure: int,
    value: float,
    onset: float,
    span: float,
    grain: float,
) -> int:
    """Append a reading unless it is NaN, and return how many there are."""
    reading = readings[count]
    reading.track, reading.measure, reading.value = first_track + measure, measure, value
    reading.onset, reading.span, reading.grain = onset, span, grain
    return count + (value == value)


@kernel
def add_sample(cells: Fields, time: float, value: float, step: float) -> None:
    """``step`` is the size of the change from the sample before."""
    for scale in range(SCALES):
        cell = cells[scale]
        if cell.samples:
            cell.total += value - cell.first
            cell.low, cell.high = min(cell.low, value), max(cell.high, value)
            cell.travel += step
        else:
            cell.onset, cell.first, cell.low, cell.high = time, value, value, value
            cell.total = cell.travel = 0.0
        cell.samples += 1


@kernel
def close_cells(cells: Fields, hours: Floats, local: float, readings: Fields, count: int) -> int:
    """Measure the cells that a sample at ``local`` time ends, and return the count of readings.

    ``hours`` has the means of the last week's hours, by the hour of the week. A cell is measured
    only if it is full and the sample falls in the very next one.
    """
    for scale in range(SCALES):
        cell, width, track = cells[scale], WIDTHS[scale], FIRST_TRACK[scale]
        number, samples, onset = np.floor((local - MONDAY) / width), cell.samples, cell.onset
        if samples and number == cell.number:
            break
        mean = cell.first + cell.total / samples
        full = samples >= FULL * cell.earlier_samples > 0
        if width == HOUR:
            _turn_hour(cells, hours, mean if full else np.nan, int(cell.number), int(number))
        measured = full and number == cell.number + 1
        level = mean if measured and samples >= LEAST_SAMPLES else np.nan
        grain = 1 / samples
        if level == level:
            move, noise = level - cell.earlier_mean, cell.travel / (samples - 1)
            count = take(readings, count, track, LEVEL, level, onset, width, grain)
            count = take(readings, count, track, MOVE, move, cell.earlier_onset, width, grain)
            count = take(readings, count, track, FLOOR, cell.low, onset, width, 1.0)
            count = take(readings, count, track, CEILING, cell.high, onset, width, 1.0)
            if samples >= NOISE_SAMPLES:
                count = take(readings, count, track, NOISE, noise, onset, width, 2 * grain)
        if measured and HOUR <= width <= DAY:
            daily, weekly = cell.daily / cell.hours, cell.weekly / cell.hours
            count = take(readings, count, track, DAILY, daily, onset, width, grain)
            count = take(readings, count, track, WEEKLY, weekly, onset, width, grain)
        cell.earlier_samples, cell.earlier_onset, cell.earlier_mean = samples, onset, level
        cell.number, cell.samples = number, 0.0
        cell.hours = cell.daily = cell.weekly = 0.0
    return count


@kernel
def _turn_hour(cells: Fields, hours: Floats, mean: float, ended: int, begun: int) -> None:
    """Add the departures of the hour that ended to its cells, and keep its mean."""
    daily, weekly = mean - _usual(hours, ended), mean - hours[ended % WEEK_HOURS]
    for scale in range(SCALES):
        if HOUR <= WIDTHS[scale] <= DAY:
            cell = cells[scale]
            cell.hours += 1
            cell.daily += daily
            cell.weekly += weekly
    hours[ended % WEEK_HOURS] = mean
    for skipped in range(ended + 1, min(begun, ended + 1 + WEEK_HOURS)):
        hours[skipped % WEEK_HOURS] = np.nan


@kernel
def _usual(hours: Floats, hour: int) -> float:
    """The median of this hour of the day over the week, or NaN if none is known."""
    lower, upper = np.inf, -np.inf
    for day in range(7):
        mean = hours[hour % 24 + 24 * day]
        lead = ties = 0  # How many more lie below it than above, and how many equal it.
        for other_day in range(7):
            other = hours[hour % 24 + 24 * other_day]
            lead, ties = lead + (other < mean) - (other > mean), ties + (other == mean)
        if ties and abs(lead) <= ties:
            lower, upper = min(lower, mean), max(upper, mean)
    return (lower + upper) / 2
