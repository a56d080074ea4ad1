"""Draw docs/images/unusual.png from generated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from detectors import unusual


def main() -> None:
    minutes = np.arange(0, 24 * 1440, 5)
    days = minutes / 1440
    cycle = 8 * np.sin(2 * np.pi * days) * ((days < 13) | (days > 13.5))
    x = (
        50
        + cycle
        + np.random.default_rng(0).normal(size=days.size) * (1 + 2 * (abs(days - 20) < 0.2))
    )
    x[np.searchsorted(days, 10.75)] += 12
    x[(days > 16.4) & (days < 17)] = 53
    kept = abs(days - 22.3) > 0.3
    times = np.datetime64("2024-03-04T00:00") + minutes[kept]
    found = unusual(x[kept], times=times, min_score=50)

    figure, axes = plt.subplots(figsize=(8, 3), layout="constrained")
    axes.plot(days, np.where(kept, x, np.nan), color="#222222", linewidth=0.4)
    days = days[kept]
    for (start, stop), known, what, score in zip(*found[:3], found.score, strict=True):
        began = days[start - (what == "silent")]
        axes.axvspan(began - 0.02, days[stop - 1] + 0.02, color="#c2185b", alpha=0.25, linewidth=0)
        axes.text(days[known], 66.5, f"{what}, {score:.0f}", ha="center")
    axes.set(xlabel="day", ylabel="value", xlim=(7, 24), ylim=(34, 66))
    figure.savefig(Path(__file__).parents[1] / "images" / "unusual.png", dpi=90)


if __name__ == "__main__":
    main()
