"""Special pairs: rises and falls whose two samples are the strict extremes of all between."""

from typing import Literal

import numpy as np

from detectors._compile import kernel
from detectors._inputs import Floats, Integers, Length

Direction = Literal["rise", "fall"]

ABSENT = np.empty(0)
"""Stands for the times or the positions of a series that has none."""


def sign_of(direction: Direction) -> float:
    """The factor that turns the changes of ``direction`` into rises."""
    if direction not in ("rise", "fall"):
        raise ValueError(f"direction must be 'rise' or 'fall', not {direction!r}")
    return 1.0 if direction == "rise" else -1.0


@kernel
def _walk(
    values: Floats,
    times: Floats,
    positions: Floats,
    samples: int,
    duration: float,
    min_change: float,
    falls: bool,
    widest: bool,
    limit: int,
    out: Integers,
) -> int:
    """Write as many pairs as fit ``out``, and count them until there are more than ``limit``.

    Stack 0 holds the samples strictly below all later ones, where a rise can start; stack 1
    those strictly above, where a fall can. The pairs of one end are a run of one stack: it
    begins after the last sample that the end does not pass, and the change shrinks along it.
    """
    size = values.size
    stacks = np.empty((2, size + 1), np.int64)
    # For an entry: the lowest place written in the other stack since the entry beneath it.
    lowest = np.empty((2, size + 1), np.int64)
    tops = np.zeros(2, np.int64)
    oldest = np.zeros(2, np.int64)  # The entries beneath this place are out of reach.
    stacks[0, 0] = stacks[1, 0] = lowest[0, 0] = lowest[1, 0] = 0
    count = 0
    for end in range(1, size):
        value = values[end]
        if value == values[end - 1]:
            stacks[0, tops[0]] = stacks[1, tops[1]] = end
            continue
        side = int(value < values[end - 1])
        other, sign = 1 - side, 1.0 - 2.0 * side
        first = top = tops[side] + 1
        rival = tops[other]
        while rival >= 0 and sign * (value - values[stacks[other, rival]]) > 0:
            first = min(first, lowest[other, rival])
            rival -= 1

        if (
            (falls or side == 0)
            and sign * (value - values[stacks[side, first]]) >= min_change
            and (positions.size == 0 or positions[end] >= 0)
        ):
            place = oldest[side]
            while place < top:
                start = stacks[side, place]
                steps = positions[end] - positions[start] if positions.size else end - start
                if steps <= samples or (times.size and times[end] - times[start] <= duration):
                    break
                place += 1
            oldest[side] = place
            for entry in range(max(place, first), top):
                start = stacks[side, entry]
                if sign * (value - values[start]) < min_change:
                    break
                if count < len(out):
                    out[count, 0], out[count, 1] = start, end
                count += 1
                if widest:
                    break
            if count > limit:
                break

        if rival >= 0 and value == values[stacks[other, rival]]:
            first = min(first, lowest[other, rival])
            rival -= 1
        rival += 1
        tops[side], stacks[side, top], lowest[side, top] = top, end, rival
        tops[other], stacks[other, rival], lowest[other, rival] = rival, end, first
        oldest[other] = min(oldest[other], rival)
    return count


def find_special(
    values: Floats,
    times: Floats,
    positions: Floats,
    span: Length,
    min_change: float,
    limit: int,
    falls: bool = False,
) -> Integers | None:
    """The special rises, and ``falls`` too, by end and then start; None if over ``limit``.

    With ``positions`` the series is a subsequence: they measure its steps, and no pair ends at
    a negative one. Takes O(n + min(pairs, limit)) time, and O(n) memory beside the result.
    """
    limit = min(limit, 2**62)
    task = (values, times, positions, *span, min_change, falls, False, limit)
    out = np.empty((min(limit, 2 * values.size, 2**20), 2), np.int64)
    count = _walk(*task, out)
    if count > limit:
        return None
    if count <= len(out):
        return out[:count]
    out = np.empty((count, 2), np.int64)
    _walk(*task, out)
    return out


def find_widest(
    values: Floats, times: Floats, positions: Floats, span: Length, min_change: float
) -> Integers:
    """Of the special rises of each end, the one that contains and exceeds the others. O(n)."""
    out = np.empty((values.size, 2), np.int64)
    return out[: _walk(values, times, positions, *span, min_change, False, True, len(out), out)]


def as_span(span: Length) -> Length:
    """``span`` with the types that the kernels are compiled for."""
    return Length(int(span.samples), float(span.duration))
