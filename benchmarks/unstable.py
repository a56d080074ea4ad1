"""Unstable segments: speed against a NumPy loop, and how many planted ramps are found."""

import time

import numpy as np

from benchmarks.measure import best_time, report
from detectors import unstable_scores, unstable_segments
from detectors._inputs import frozen
from detectors._unstable import UnstableTracker, estimate_stable_rate
from tests.brute import unstable as brute

SIZE = 1_000_000


def mixed_ramps(rng: np.random.Generator, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Ramps of 10 to 500 samples and 10 to 1,000 times the noise."""
    lengths = rng.permutation(np.geomspace(10, 500, count).astype(int))
    x, ramps = brute.planted(rng, lengths, rng.permutation(np.geomspace(10, 1000, count)))
    return x + rng.normal(size=x.size), ramps


def main() -> None:
    x, ramps = mixed_ramps(np.random.default_rng(0), 2400)
    alone, flagged = brute.judge(unstable_segments(x), ramps, x.size)
    report("unstable: planted ramps that are one segment", 100 * alone, at_least=95, unit="%")
    report("unstable: plateau samples flagged", 100 * flagged, at_most=1, unit="%")

    x = x[:SIZE]
    stable_rate = estimate_stable_rate(x)
    started = time.perf_counter()
    brute.scores(brute.rates(x), stable_rate)  # scores alone, with the stable rate given
    loop = time.perf_counter() - started
    for function, target in ((unstable_segments, 50), (unstable_scores, None)):
        ours = best_time(lambda function=function: function(x))
        detail = f"{ours / x.size * 1e9:.0f} ns a sample against {loop / x.size * 1e9:,.0f}"
        report(f"{function.__name__}, 1M, against a NumPy loop", loop / ours, detail, target)

    tracker, times, x = UnstableTracker(), frozen(np.arange(x.size)), frozen(x)
    state, _, _ = tracker.advance(frozen(np.empty(0)), times[:1000], x[:1000])
    for size in (1, 288, 8640):
        piece = times[1000 : 1000 + size], x[1000 : 1000 + size]
        call = best_time(lambda piece=piece: tracker.advance(state, *piece), repeats=200)
        report(f"unstable tracker, a piece of {size:,}", call * 1e6, unit=" µs")


if __name__ == "__main__":
    main()
