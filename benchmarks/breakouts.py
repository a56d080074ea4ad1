"""The speed of breakouts, against peers and itself: ``python -m benchmarks.breakouts``."""

import time
from functools import partial

import fastcpd
import numpy as np
import ruptures
from skchange.detectors import PELT
from skchange.interval_scorers import LinearTrendCost

from benchmarks.breakout_quality import ar_noise, matches, planted
from benchmarks.measure import best_time, report
from detectors import breakouts
from detectors._breakouts import BreakoutTracker
from detectors._inputs import Floats, Length, frozen
from detectors._tracking import START

MIN_SIZE, PENALTY = 5, 30.0


def with_line(x: Floats) -> Floats:
    """``x`` beside the regressors of a straight line."""
    return np.column_stack([x, np.ones(x.size), np.arange(x.size) / x.size])


def by_skchange(x: Floats) -> list[int]:
    search = PELT(LinearTrendCost(), penalty=PENALTY, min_segment_length=MIN_SIZE)
    return list(search.fit_predict(x[:, None]))


def by_ruptures(x: Floats) -> list[int]:
    search = ruptures.Pelt("linear", min_size=MIN_SIZE, jump=1)
    return search.fit_predict(with_line(x), PENALTY)[:-1]


def by_fastcpd(x: Floats) -> list[int]:
    """Its default, approximate search. Its cost is half the squared residuals."""
    result = fastcpd.detect_lm(with_line(x), beta=PENALTY / 2, cost_adjustment="BIC", cp_only=True)
    return [int(index) for index in result.cp_set]


def against_peers(rng: np.random.Generator) -> None:
    for name, peer, size, count, target in (
        ("skchange PELT", by_skchange, 20_000, 40, 200),
        ("ruptures PELT", by_ruptures, 2_000, 4, None),
        ("fastcpd", by_fastcpd, 20_000, 40, None),
    ):
        x, _ = planted(rng, size, count)
        exact = partial(breakouts, x, MIN_SIZE, PENALTY, "exact")
        peer(x[:200])  # Pays for compilation. One run follows, since it takes seconds.
        started = time.perf_counter()
        answer = peer(x)
        theirs = time.perf_counter() - started
        ours = best_time(exact, 20)
        agreed = f"{matches(exact(), answer)} of {exact().size} breaks in common"
        detail = f"{ours * 1e3:.1f} ms against {theirs:.2f} s, {agreed}"
        report(f"exact, {size:,} samples, {count} breaks, vs {name}", theirs / ours, detail, target)


def scaling(rng: np.random.Generator) -> None:
    for count in (0, 2000):
        pair = planted(rng, 100_000, count // 10)[0], planted(rng, 1_000_000, count)[0]
        # In turns, because a millisecond is short against the swings of a shared machine.
        turns = [[best_time(partial(breakouts, x)) for x in pair] for _ in range(10)]
        small, large = np.min(turns, axis=0)
        detail = f"{large * 1e3:.0f} ms against {small * 1e3:.1f} ms"
        report(
            f"default, 1M samples, {count:,} breaks, vs 100,000", large / small, detail, at_most=15
        )
    x = rng.normal(size=86_400)
    fast = best_time(partial(breakouts, x))
    exact = best_time(partial(breakouts, x, method="exact"), 1)
    detail = f"{fast * 1e3:.1f} ms against {exact:.2f} s"
    report("default, 86,400 samples of noise, vs exact", exact / fast, detail, at_least=30)


def passes(rng: np.random.Generator) -> None:
    x, steps = planted(rng, 10_000_000, 5000)
    ours, one = best_time(partial(breakouts, x), 2), best_time(x.max, 20)
    detail = f"{ours:.2f} s, {matches(steps, breakouts(x))} found"
    report("10M samples, 5,000 steps, in passes of x.max()", ours / one, detail, at_most=1000)
    for size in (400, 2000):
        for name, count in (("no step", 0), ("one step", 1)):
            cost = best_time(partial(breakouts, planted(rng, size, count)[0]), 200)
            report(f"one call on {size:,} samples, {name}", cost * 1e6, unit=" µs")


def track(x: Floats, piece: int) -> None:
    tracker, state = BreakoutTracker(Length(MIN_SIZE)), START
    times = frozen(1.7e15 + 1e7 * np.arange(x.size))
    for start in range(0, x.size, piece):
        state, _, _ = tracker.advance(state, times[start : start + piece], x[start : start + piece])


def tracking(rng: np.random.Generator) -> None:
    size = 432_000
    for name, x in (
        ("white noise", rng.normal(size=size)),
        ("a step per 1,000 samples", planted(rng, size, size // 1000)[0]),
        ("AR(1) noise", ar_noise(rng, size, 0.8)),
    ):
        for piece in (8640, 288):
            cost = best_time(partial(track, frozen(x), piece)) / size * 1e9
            report(f"tracker, per sample, pieces of {piece:,}, {name}", cost, unit=" ns")


def main() -> None:
    rng = np.random.default_rng(0)
    against_peers(rng)
    scaling(rng)
    passes(rng)
    tracking(rng)


if __name__ == "__main__":
    main()
