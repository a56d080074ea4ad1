"""The best single cut of a stretch.

What two lines gain over one is what each explains of that one line's residuals r. It follows
from running sums on either side of the cut. Each side's time u counts from its own outer end,
so that a short side loses no precision.
"""

import numpy as np

from detectors._breakouts.lines import SLOPE, Fit, value_at, vector_sums
from detectors._compile import kernel
from detectors._inputs import Floats

Sums = tuple[float, float, float, float]
"""Σu, Σu², Σr and Σu·r."""

CHUNK = 128
"""The gain is taken every so many samples, and at each sample only where that is promising."""


@kernel
def _explained(count: float, su: float, suu: float, sr: float, sur: float) -> float:
    """The part of Σr² that a line in u accounts for."""
    return (sr * (sr * suu - 2.0 * sur * su) + count * sur * sur) / (count * suu - su * su)


@kernel
def _plus(sums: Sums, count: int, chunk: Sums, lead: float) -> Sums:
    """Add the sums of a chunk whose u counts from ``lead``."""
    su, suu, sr, sur = chunk
    return (
        sums[0] + su + count * lead,
        sums[1] + suu + (2.0 * su + count * lead) * lead,
        sums[2] + sr,
        sums[3] + sur + sr * lead,
    )


@kernel
def workspace(longest: int) -> tuple[Floats, Floats]:
    """Scratch memory for ``best_cut`` on up to ``longest`` samples."""
    return np.empty((longest // CHUNK + 1, 8)), np.empty((7, CHUNK))


@kernel
def best_cut(
    t: Floats,
    y: Floats,
    line: Fit,
    stretch: tuple[int, int, int, int],
    penalty: float,
    scratch: tuple[Floats, Floats],
) -> int:
    """Where a cut gains most over ``line``, or 0 if that is not over half the ``penalty``.

    ``stretch`` is its start, the first and the last cut allowed, and its stop.
    """
    start, low, high, stop = stretch
    table, work = scratch
    first, last = t[start], t[stop - 1]
    chunks = (stop - start - 1) // CHUNK + 1
    right = 0.0, 0.0, 0.0, 0.0
    for k in range(chunks - 1, -1, -1):  # Each chunk's own sums, and those of all after it.
        begin = start + k * CHUNK
        end, time = min(begin + CHUNK, stop), t[begin]
        own = vector_sums(t, y, begin, end, time, value_at(line, time), line[SLOPE])[:4]
        table[k, 0], table[k, 1], table[k, 2], table[k, 3] = own
        table[k, 4], table[k, 5], table[k, 6], table[k, 7] = right
        right = _plus(right, end - begin, own, time - last)

    best, most = 0, penalty / 2
    left, opening = (0.0, 0.0, 0.0, 0.0), np.inf
    for k in range(chunks):
        begin = start + k * CHUNK
        end = min(begin + CHUNK, stop)
        su, suu, sr, sur = left
        own = table[k, 0], table[k, 1], table[k, 2], table[k, 3]
        sv, svv, later, moment = table[k, 4], table[k, 5], table[k, 6], table[k, 7]
        left = _plus(left, end - begin, own, t[begin] - first)
        # Away from the ends the gain changes slowly, so a chunk's two edges vouch for it.
        closing = np.inf
        if stop - end >= CHUNK:
            closing = _explained(float(end - start), *left)
            closing += _explained(float(stop - end), sv, svv, later, moment)
        promising, opening = max(opening, closing) > most / 4, closing
        if not promising:
            continue
        times, values = t[begin:end], y[begin:end]
        n = times.size
        for i in range(n):
            back = np.uint64(n - 1 - i)
            work[0, i], work[1, i], work[2, i], work[3, i] = su, suu, sr, sur
            u, v, r = times[i] - first, times[back] - last, values[i] - value_at(line, times[i])
            su, suu, sr, sur = su + u, suu + u * u, sr + r, sur + u * r
            sv, svv = sv + v, svv + v * v
            work[4, back], work[5, back] = sv, svv
        for i in range(n):
            rest = sr - work[2, i]
            svr = moment + (sur - work[3, i]) - (last - first) * rest
            gain = _explained(
                float(begin - start + i), work[0, i], work[1, i], work[2, i], work[3, i]
            )
            work[6, i] = gain + _explained(
                float(stop - begin - i), work[4, i], work[5, i], later + rest, svr
            )
        for i in range(max(low - begin, 0), min(high + 1 - begin, n)):
            if work[6, i] > most:
                best, most = begin + i, work[6, i]
    return best
