"""Draw docs/images/steady.png from generated data."""

from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np

import detectors

BLUE, ORANGE = "#0072B2", "#D55E00"


def main() -> None:
    corners = [300, 380, 650, 1050, 1300, 1301, 1550, 1600]
    x = np.interp(np.arange(1850), corners, [20, 60, 60, 40, 40, 60, 60, 20])
    x += np.random.default_rng(0).normal(0, 0.7, x.size)
    methods = {
        "range": detectors.steady_segments(x, 120, 4.5),
        "variance": detectors.variance_segments(x, 120, 1.5, 0.9),
        "R-statistic": detectors.r_statistic_segments(x, 120),
        "slope test": detectors.slope_test_segments(x, 120, 80),
    }
    figure, (top, bottom) = plt.subplots(
        2, figsize=(9, 4), height_ratios=[3, 1.2], sharex=True, layout="constrained"
    )
    top.plot(x, color="0.65", linewidth=0.7)
    ramps = detectors.ramp_segments(x, 40, 0.8)
    for (start, stop), slope, intercept, _ in zip(*ramps, strict=True):
        ends = [intercept, intercept + slope * (stop - 1 - start)]
        (line,) = top.plot([start, stop - 1], ends, color=ORANGE, linewidth=1.5)
    steady = np.concatenate([x[start:stop] for start, stop in methods["slope test"]])
    for centre in detectors.operating_points(steady).centres:
        level = top.axhline(centre, color="black", linestyle=":", linewidth=0.9)
    for row, segments in enumerate(methods.values()):
        spans = [(start, stop - start) for start, stop in segments]
        bars = bottom.broken_barh(spans, (row - 0.3, 0.6), facecolor=BLUE, edgecolor="white")
    top.set(ylabel="value", xlim=(0, x.size))
    bottom.set(xlabel="sample", yticks=range(len(methods)), yticklabels=list(methods))
    bottom.invert_yaxis()
    for axes in (top, bottom):
        axes.spines[["top", "right"]].set_visible(False)
    labels = ["ramps", "operating points", "steady segments"]
    figure.legend([line, level, bars], labels, loc="outside upper center", ncols=3, frameon=False)
    figure.savefig(Path(__file__).parents[1] / "images" / "steady.png", dpi=100)


if __name__ == "__main__":
    main()
