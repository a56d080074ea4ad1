"""The steady-state detectors against Polars, and against themselves on their worst input."""

from functools import partial

import numpy as np
import polars as pl

import detectors
from benchmarks.measure import best_time, report

SIZE = 10_000_000
LENGTH = 300


def plateaus(rng: np.random.Generator) -> np.ndarray:
    """A noisy random walk that rests for 2,000 samples in every 4,000."""
    moving = np.arange(SIZE) // 2000 % 2
    return (moving * rng.normal(size=SIZE)).cumsum() + rng.normal(0, 0.05, SIZE)


def versus(what: str, ours: float, theirs: float, at_least: float | None = None) -> None:
    report(what, theirs / ours, f"{ours * 1e3:.0f} ms against {theirs * 1e3:.0f} ms", at_least)


def ranges(x: np.ndarray, rng: np.random.Generator) -> None:
    for name, series, target in [
        ("half in plateaus", x, 3),
        ("one plateau", rng.normal(0, 0.01, SIZE), None),
        ("no plateau", rng.normal(size=SIZE).cumsum(), None),
    ]:
        column = pl.col("x")
        rolling = column.rolling_max(LENGTH) - column.rolling_min(LENGTH)
        versus(
            f"steady_segments, 10M, {name} / Polars rolling",
            best_time(partial(detectors.steady_segments, series, LENGTH, 0.5)),
            best_time(partial(pl.DataFrame({"x": series}).select, rolling), 3),
            target,
        )


def worst_ramp() -> None:
    def seconds(size: int, length: int) -> float:
        """Every window is too high by its first sample alone."""
        ramp = np.arange(float(size))
        return best_time(partial(detectors.steady_segments, ramp, length, length - 1.5))

    full = seconds(SIZE, LENGTH)
    tenth, longer = seconds(SIZE // 10, LENGTH), seconds(SIZE, 100 * LENGTH)
    detail = f"{full * 1e3:.0f} ms"
    report("steady_segments, worst ramp, 10M / 1M", full / tenth, detail, at_most=15)
    report("steady_segments, worst ramp, length 30,000 / 300", longer / full, at_most=2)


def variance(x: np.ndarray) -> None:
    versus(
        "weighted_variance, 10M / Polars ewm_var",
        best_time(partial(detectors.weighted_variance, x, 0.9)),
        best_time(partial(pl.Series(x).ewm_var, alpha=0.1, bias=True)),
        at_least=3,
    )


def others(x: np.ndarray, rng: np.random.Generator) -> None:
    for function, settings in [
        (detectors.steady_windows, (0.5,)),
        (detectors.variance_segments, (0.01, 0.9)),
        (detectors.r_statistic_segments, ()),
        (detectors.slope_test_segments, (LENGTH,)),
        (detectors.ramp_segments, (0.06,)),
    ]:
        seconds = best_time(partial(function, x[:1_000_000], LENGTH, *settings), 3)
        report(f"{function.__name__}, 1M", seconds * 1e3, unit=" ms")
    for rows in (5, 3000):
        means = 20 * rng.integers(0, 5, rows) + rng.normal(size=rows)
        work = partial(
            detectors.operating_points, means, weights=rng.integers(30, 3000, rows), resolution=1
        )
        report(f"operating_points, {rows:,} rows, k chosen", best_time(work, 50) * 1e6, unit=" µs")


def main() -> None:
    rng = np.random.default_rng(0)
    x = plateaus(rng)
    ranges(x, rng)
    worst_ramp()
    variance(x)
    others(x, rng)


if __name__ == "__main__":
    main()
