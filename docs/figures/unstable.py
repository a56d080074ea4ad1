"""Draw docs/images/unstable.png from generated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from detectors import unstable_scores, unstable_segments


def main() -> None:
    corners = [250, 260, 430, 730, 880, 881, 1100, 1110]
    x = np.interp(np.arange(1300), corners, [20, 60, 60, 40, 40, 65, 65, 25])
    x += np.random.default_rng(0).normal(size=x.size)
    x[350] += 15
    scored = unstable_scores(x)

    figure, (top, bottom) = plt.subplots(2, sharex=True, figsize=(8, 4), layout="constrained")
    top.plot(x, color="#222222", linewidth=0.7)
    for number, (start, stop) in enumerate(unstable_segments(x)):
        label = None if number else "unstable segment"
        top.axvspan(start - 1, stop, color="#e69f00", alpha=0.4, label=label)
    top.set_ylabel("value")
    bottom.plot(scored.rate, color="#222222", linewidth=0.5, label="rate of the main line")
    bottom.fill_between(
        np.arange(x.size), scored.down, scored.up, color="#56b4e9", alpha=0.5, label="thresholds"
    )
    bottom.set(xlabel="sample", ylabel="rate")
    figure.legend(loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "images" / "unstable.png", dpi=90)


if __name__ == "__main__":
    main()
