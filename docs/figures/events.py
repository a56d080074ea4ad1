"""Draw docs/images/events.png: ``python docs/figures/events.py``."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from detectors import EventIndex

SPAN, BUDGET = 20, 40


def main() -> None:
    x = np.random.default_rng(4).standard_t(5, size=1200).cumsum()
    figure, axes = plt.subplots(figsize=(9, 3.2), layout="constrained")
    axes.plot(x, color="0.45", linewidth=0.8)
    for direction, colour, marker in (("rise", "#0072B2", "^"), ("fall", "#D55E00", "v")):
        index = EventIndex(x, direction)
        change = index.rare_change(SPAN, BUDGET)
        for start, end, _ in zip(*index.episodes(SPAN, change), strict=True):
            axes.axvspan(start, end, color=colour, alpha=0.15, linewidth=0)
        starts = index.beginnings(SPAN, change)
        label = f"starts of a {direction} of at least {change:.1f} within {SPAN} samples"
        axes.plot(starts, x[starts], marker, color=colour, markersize=4, label=label)
    axes.set(xlabel="sample", ylabel="value", xlim=(0, x.size))
    axes.spines[["top", "right"]].set_visible(False)
    figure.legend(loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "images" / "events.png", dpi=100)


if __name__ == "__main__":
    main()
