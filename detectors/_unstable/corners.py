"""Where a plateau turns into a ramp."""

from detectors._compile import kernel
from detectors._inputs import Floats

MARGIN = 0.6
"""A corner is moved up the ramp by this many noise levels, to keep its error off the plateau."""


@kernel
def ramp_length(line: Floats, tip: int, far: int, sign: float, noise: float) -> int:
    """How many steps from ``tip`` towards ``far`` the plateau begins; 0 if there is no ramp.

    This is the least-squares fit of a straight ramp, with its tip above the plateau for
    a ``sign`` of 1 and below it for -1, that joins a level stretch. It takes O(n).
    """
    way = 1 if far > tip else -1
    size = abs(far - tip) + 1
    mean = 0.0
    for k in range(size):
        mean += line[tip + way * k] - line[tip]
    mean /= size
    best, best_gain, best_slope = 0, 0.0, 0.0
    # A ramp of k steps has the shape k, k - 1, ... 1, 0, 0 ...; moment is its dot product.
    total = moment = shape = squares = 0.0
    for k in range(1, size):
        total += sign * (line[tip + way * (k - 1)] - line[tip] - mean)
        moment += total
        shape += k
        squares += k * k
        slope = moment / (squares - shape * shape / size)
        if moment > 0 and slope * moment > best_gain:
            best, best_gain, best_slope = k, slope * moment, slope
    if not best_slope * best > 2 * MARGIN * noise:
        return 0
    # A line fitted to a step and what follows it overshoots the step: so stop where the
    # samples first reach the plateau.
    plateau = mean - sign * best_slope * best * (best + 1) / (2 * size)
    best -= int(MARGIN * noise / best_slope + 0.5)
    for k in range(1, best):
        if sign * (line[tip + way * k] - line[tip] - plateau) < 0:
            return k
    return best
