"""The unusual: its score on NAB, its alerts on series in which nothing happens, and its speed."""

from collections.abc import Callable

import numpy as np

from benchmarks import nab
from benchmarks.measure import best_time, report
from detectors import unusual
from detectors._pipeline import START, UnusualTracker, frozen

DAY = 86_400
STEPS = {"1 s": (1, 16), "1 min": (60, 30), "5 min": (300, 100), "1 h": (3600, 200)}
"""Seconds between samples, and how many series of 107 days are drawn."""

Maker = Callable[[np.random.Generator, np.ndarray], np.ndarray]
PLAIN: dict[str, Maker] = {
    "white noise": lambda rng, s: rng.normal(size=s.size),
    "a daily cycle": lambda rng, s: rng.normal(
        rng.choice([2, 5, 20, 100]) * np.sin(2 * np.pi * s / DAY)
    ),
}
AWKWARD: dict[str, Maker] = {
    "a coarse sensor": lambda rng, s: rng.normal(
        rng.random(), rng.choice([0.2, 0.4, 1]), s.size
    ).round(),
    "counts": lambda rng, s: rng.poisson(rng.choice([0.02, 0.5, 5]), s.size),
    "working weeks": lambda rng, s: rng.normal(10 * (s // DAY % 7 < 5) * (s % DAY // 28_800 == 1)),
    "a random walk": lambda rng, s: rng.normal(size=s.size).cumsum(),
    "on and off at random": lambda rng, s: (
        (rng.random(s.size) < (s[1] - s[0]) / 28_800).cumsum() % 2 * rng.normal(50, 1, s.size)
    ),
    "heavy tails (t, 3)": lambda rng, s: rng.standard_t(3, s.size),
}


def alert_times(times: np.ndarray, x: np.ndarray) -> np.ndarray:
    """``times`` are epoch microseconds."""
    found = unusual(x, times=times.astype("datetime64[us]"))
    return times[found.known[found.score >= 50]]


def score_on_nab() -> None:
    if not nab.FOLDER.is_dir():
        print("NAB is not scored: its files are not in ../shared.")
        return
    tallies = [nab.tally(file, alert_times(*file.cleaned())) for file in nab.load()]
    parts = {"the half tuned on": tallies[::2], "the other half": tallies[1::2], "all": tallies}
    for name, part in parts.items():
        total = nab.total(part)
        report(f"unusual: NAB, {name}", total.score, str(total), at_least=65, unit="")


def false_alerts(make: Maker, step: int, count: int) -> float:
    """The mean count in the 100 days after the first week."""
    rng, alerts = np.random.default_rng([1, step]), 0
    for _ in range(count):
        seconds = np.arange(0, 107 * DAY, step) + rng.integers(19_000, 20_000) * DAY
        times = alert_times(seconds * 10**6, make(rng, seconds))
        alerts += (times > (seconds[0] + 7 * DAY) * 10**6).sum()
    return alerts / count


def speed() -> None:
    x = np.random.default_rng(0).normal(size=10_000_000)
    one_pass = best_time(x.max)
    hours = np.arange(x.size).astype("datetime64[h]")
    for name, times in (("", None), (", hourly", hours)):
        ours = best_time(lambda times=times: unusual(x, times=times), repeats=1)
        detail = f"{ours / x.size * 1e9:.0f} ns a sample"
        report(f"unusual, 10M{name}, in passes of x.max()", ours / one_pass, detail, at_most=1000)

    tracker, times, x = UnusualTracker(), frozen(3e8 * np.arange(5000)), frozen(x)
    state = frozen(tracker.advance(START, times[:4000], x[:4000])[0])
    for size in (1, 288):
        piece = times[4000 : 4000 + size], x[4000 : 4000 + size]
        call = best_time(lambda piece=piece: tracker.advance(state, *piece), repeats=200)
        report(
            f"unusual tracker, a piece of {size}", call * 1e6, f"{state.nbytes:,} bytes", unit=" µs"
        )


def main() -> None:
    score_on_nab()
    for name, make in (PLAIN | AWKWARD).items():
        for pace, (step, count) in STEPS.items():
            if name in PLAIN or step > 60:
                rate, target = false_alerts(make, step, count), 1 if name in PLAIN else None
                report(
                    f"unusual: alerts in 100 days, {name}, {pace}", rate, at_most=target, unit=""
                )
    speed()


if __name__ == "__main__":
    main()
