"""Draw docs/images/breakouts.png from generated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

from detectors import describe_breakouts, trend_segments


def main() -> None:
    corners = [299, 300, 600, 850, 1149, 1150, 1500]
    x = np.interp(np.arange(1500), corners, [20, 27, 27, 40, 40, 31, 24])
    x += np.random.default_rng(0).normal(size=x.size) * np.where(np.arange(x.size) < 1330, 1, 3)
    x[150] += 17
    found = describe_breakouts(x, noise=True)
    lines = trend_segments(x)

    figure, axes = plt.subplots(figsize=(9, 3.2), layout="constrained")
    axes.plot(x, color="0.65", linewidth=0.7)
    ends = [lines.start_value, lines.end_value]
    fitted = axes.plot((lines.segments - [0, 1]).T, ends, color="#D55E00", linewidth=2)
    marks = [axes.axvline(start, color="#0072B2", ls="--") for start in found.indices]
    for index, change in zip(found.indices, found.change, strict=True):
        axes.text(index + 8, 0.02, change, color="#0072B2", transform=axes.get_xaxis_transform())
    axes.annotate(
        "a spike: no breakout", (150, x[150]), (0, 5), "data", "offset points", ha="center"
    )
    axes.set(xlabel="sample", ylabel="value", xlim=(0, x.size))
    axes.spines[["top", "right"]].set_visible(False)
    labels = ["trend segments", "breakouts"]
    figure.legend([fitted[0], marks[0]], labels, loc="outside upper center", ncols=2, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "images" / "breakouts.png", dpi=100)


if __name__ == "__main__":
    main()
