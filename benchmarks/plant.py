"""Breakouts after a plain ``ssd init``: ``python -m benchmarks.plant [first seed] [seeds]``.

A series is right if its change is found within its tolerance, with at most one other breakout.
The peers get hourly means, which is the best that they can do with these lengths and slow changes.
"""

import runpy
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

from benchmarks.breakout_quality import PEERS, SHARED, Detect, ar_noise
from benchmarks.measure import report
from benchmarks.projects import answer_after_init
from detectors._inputs import Floats

MONDAY, DAY = 1_704_067_200_000_000, 86_400_000_000


class Plant(NamedTuple):
    days: Floats
    change: float
    series: dict[str, tuple[Floats, float | None]]
    """The values, with NaN for no row, and the tolerance in days; None if nothing changes."""


def situations(seed: int) -> Plant:
    shared = runpy.run_path(str(SHARED / "situations.py"))
    return Plant(shared["DAY"], shared["CHANGE"], shared["plant"](np.random.default_rng(seed)))


def varied(seed: int) -> Plant:
    """Other rates, lengths, sizes, shapes and noises, drawn afresh for each seed."""
    rng = np.random.default_rng(seed)
    minutes, length = rng.choice([1, 2, 5, 10, 15]), rng.choice([40, 50, 60])
    day = np.arange(length * 1440 // minutes) * minutes / 1440
    change, size, sign = rng.uniform(0.45, 0.7) * length, day.size, rng.choice([-1, 1])
    after, since = day >= change, np.maximum(day - change, 0)
    shift = (day % 1 > rng.uniform(0.2, 0.35)) & (day % 1 < rng.uniform(0.6, 0.8))
    working = shift & (day % 7 < 5)
    wave = np.sin(2 * np.pi * day + rng.uniform(0, 6)) + 0.3 * np.sin(4 * np.pi * day)
    wave *= rng.uniform(4, 20)
    read, outage = np.arange(0, size, rng.choice([4, 10, 15])), rng.uniform(0.3, 2)
    small = sign * rng.uniform(0.5, 1) * max(1, minutes**0.5 / 2)

    def noise() -> Floats:
        return rng.normal(size=size)

    series = {
        "drift": (sign * rng.uniform(0.08, 0.3) * since + noise(), 3),
        "drift in AR noise": (0.3 * since + ar_noise(rng, size, 0.9), 4),
        "drift in a cycle": (wave + 0.2 * since + noise(), 3),
        "small step": (small * after + noise(), 0.2),
        "step in AR noise": (4 * after + ar_noise(rng, size, 0.9), 0.1),
        "step among spikes": (1.5 * after + noise() - 900 * (rng.random(size) < 0.003), 0.15),
        "step in a cycle": (wave + sign * rng.uniform(2, 6) * after + noise(), 0.1),
        "step in a week": (30 * working + 4 * after + noise(), 0.1),
        "busier shift": (shift * (50 + sign * rng.uniform(2, 5) * after + noise()), 1),
        "busier weekdays": ((30 + 5 * after) * working + noise(), 3),
        "noise changes": (np.where(after, rng.choice([3, 1 / 3, 2.2]), 1) * noise(), 0.3),
        "noise in a cycle": (wave + np.where(after, 3, 1) * noise(), 0.3),
        "rare counts rise": (rng.poisson(np.where(after, 0.3, 0.02)), 0.2 * minutes),
        "counts change": (rng.poisson(np.where(after, *rng.permutation([100, 3]))), 0.1),
        "interpolated": (np.interp(day, day[read], (6 * after + noise())[read]), 0.2),
        "outage": (
            np.where(abs(day - change) < outage, np.nan, 10 * after + noise()),
            outage + 0.1,
        ),
    }
    quiet = {
        "cycle": wave + noise(),
        "cycle in AR noise": wave + ar_noise(rng, size, 0.95),
        "shifts": shift * (50 + noise()),
        "week": 30 * working + noise(),
        "heavy tails": rng.standard_t(2, size),
        "white noise": noise(),
        "AR noise": ar_noise(rng, size, rng.choice([0.8, 0.95])),
        "random walk": noise().cumsum(),
        "walk with gaps": np.where(shift, noise().cumsum(), np.nan),
        "rare counts": rng.poisson(0.02, size),
    }
    return Plant(day, change, series | {name: (x, None) for name, x in quiet.items()})


def is_right(days: Floats, change: float, tolerance: float | None) -> bool:
    if tolerance is None:
        return days.size <= 1
    return days.size <= 2 and bool((abs(days - change) <= tolerance).any())


def wrong_after_init(plant: Plant, folder: Path) -> list[str]:
    """All series are in one file, with six digits."""
    time = pl.Series("time", MONDAY + np.rint(plant.days * DAY).astype(int)).cast(pl.Datetime)
    rows = pl.concat(
        pl.DataFrame({"time": time, "series": name, "value": x.astype(float)})
        for name, (x, _) in plant.series.items()
    )
    folder.mkdir()
    file = folder / "plant.parquet"
    rows.drop_nans().with_columns(pl.col("value").round_sig_figs(6)).write_parquet(file)
    query = f"SELECT series, (epoch_us(time) - {MONDAY}) / {DAY} AS day FROM ssd.breakouts"
    found = answer_after_init(file, folder, query, "breakouts")
    return [
        name
        for name, (_, tolerance) in plant.series.items()
        if not is_right(found.filter(series=name)["day"].to_numpy(), plant.change, tolerance)
    ]


def right_by_peer(plant: Plant, detect: Detect) -> int:
    right = 0
    for x, tolerance in plant.series.values():
        seen = x == x
        hours, places = np.unique((plant.days[seen] * 24 + 1e-6).astype(int), return_inverse=True)
        means = np.bincount(places, x[seen]) / np.bincount(places)
        days = hours[np.array(list(detect(means)), int)] / 24
        right += is_right(days, plant.change, tolerance)
    return right


def main(first: int = 100, seeds: int = 5) -> None:
    families = {"varied plants": (varied, None)}
    if (SHARED / "situations.py").exists():
        families = {"situations.plant": (situations, 15)} | families
    for what, (make, target) in families.items():
        plants = [make(seed) for seed in range(first, first + seeds)]
        with tempfile.TemporaryDirectory() as folder:
            wrong = [wrong_after_init(each, Path(folder, str(k))) for k, each in enumerate(plants)]
        size = len(plants[0].series)
        peers = ", ".join(
            f"{name} {right_by_peer(plants[0], peer)}" for name, peer in PEERS.items()
        )
        mean = size - np.mean(list(map(len, wrong)))
        report(f"{what}: right of {size}, mean of {seeds} seeds", mean, peers, target, unit="")
        missed = Counter(name for names in wrong for name in names)
        print(f"  at worst {size - max(map(len, wrong))}; wrong: {dict(missed) or 'none'}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
