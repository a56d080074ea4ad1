"""How right the default breakouts are: ``python -m benchmarks.breakout_quality [TCPD folder]``.

The folder holds series and annotations of the Turing Change Point Dataset (van den Burg and
Williams, arXiv:2003.06222), whose F1 and covering scores these are.
"""

import json
import sys
from collections.abc import Iterable
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from detectors import breakouts
from detectors._inputs import Floats, Integers

MARGIN = 5
TCPD = Path(__file__).resolve().parents[2] / "shared" / "data" / "tcpd"


def ar_noise(rng: np.random.Generator, size: int, phi: float) -> Floats:
    """Stationary AR(1) noise of variance 1."""
    response = np.sqrt(1 - phi**2) * phi ** np.arange(200)
    return np.convolve(rng.normal(size=size + 199), response, "valid")


def planted(
    rng: np.random.Generator, size: int, count: int, slopes: bool = False
) -> tuple[Floats, Integers]:
    """Unit noise with ``count`` unevenly spaced steps of 3 to 6 σ, and where they are.

    With ``slopes``, each segment also has its own slope, and half the breaks have no step.
    """
    spacing = size / (count + 1)
    places = (spacing * (np.arange(1, count + 1) + rng.uniform(-0.4, 0.4, count))).astype(int)
    moves = np.zeros(size)
    moves[places] = rng.choice([-1, 1], count) * rng.uniform(3, 6, count)
    if slopes:
        moves[places[::2]] = 0
        moves += np.repeat(rng.normal(0, 10 / spacing, count + 1), np.diff([0, *places, size]))
    return moves.cumsum() + rng.normal(size=size), places


def matches(labels: Iterable[int], found: Iterable[int]) -> int:
    """How many labels have a break within the margin, nearest first, each used once."""
    unused, count = set(found), 0
    for label in sorted(labels):
        near = unused.intersection(range(label - MARGIN, label + MARGIN + 1))
        if near:
            unused.remove(min((abs(index - label), index) for index in near)[1])
            count += 1
    return count


def f1(labellings: list[list[int]], breaks: list[int]) -> float:
    """Precision is against all labellers together, and recall is the mean over them."""
    found, labels = {0, *breaks}, [{0, *labelling} for labelling in labellings]
    precision = matches(set().union(*labels), found) / len(found)
    recall = float(np.mean([matches(each, found) / len(each) for each in labels]))
    return 2 * precision * recall / (precision + recall)


def covering(labellings: list[list[int]], breaks: list[int], size: int) -> float:
    """The mean, over labellers and samples, of a labelled segment's best Jaccard overlap."""
    found = list(pairwise(sorted({0, *breaks, size})))
    total = sum(
        (b - a) * max((min(b, d) - max(a, c)) / (max(b, d) - min(a, c)) for c, d in found)
        for labelling in labellings
        for a, b in pairwise(sorted({0, *labelling, size}))
    )
    return total / size / len(labellings)


def tcpd_scores(folder: Path, detect=breakouts) -> Floats:
    """Mean F1 and covering over the folder's real series."""
    scores = []
    for name, labellers in json.loads((folder / "annotations.json").read_text()).items():
        path = folder / f"{name}.json"
        if path.exists() and not name.startswith("quality_control"):
            x = json.loads(path.read_text())["series"][0]["raw"]
            labellings, breaks = list(labellers.values()), [int(index) for index in detect(x)]
            scores.append((f1(labellings, breaks), covering(labellings, breaks, len(x))))
    return np.mean(scores, axis=0)


def false_alarms(phi: float, trials: int) -> float:
    """The share of noise series of 2,000 samples that get a break."""
    rng = np.random.default_rng(0)
    return sum(breakouts(ar_noise(rng, 2000, phi)).size > 0 for _ in range(trials)) / trials


def agreement(slopes: bool, size: int, count: int, trials: int) -> float:
    """The share of the exact method's breaks that the fast one finds."""
    rng = np.random.default_rng(0)
    shared = total = 0
    for _ in range(trials):
        x, _ = planted(rng, size, count, slopes)
        penalty = 3 * np.log(size)
        exact, fast = (breakouts(x, penalty=penalty, method=name) for name in ("exact", "fast"))
        shared, total = shared + matches(exact, fast), total + exact.size
    return shared / total


def main() -> None:
    for name, phi in (("white noise", 0.0), ("AR(1) noise, φ = 0.8", 0.8)):
        share = 100 * false_alarms(phi, 1000)
        report(f"series of 2,000 samples with a break, {name}", share, at_most=5, unit="%")
    x, steps = planted(np.random.default_rng(0), 100_000, 200)
    found = breakouts(x)
    share, detail = 100 * matches(steps, found) / steps.size, f"{found.size} reported"
    report("200 steps of 3 to 6 σ in 100,000 samples, found", share, detail, 95, unit="%")
    for name, slopes in (("steps", False), ("steps and turns", True)):
        for count in (40, 400):
            share = 100 * agreement(slopes, 20_000, count, 10)
            what = f"exact breaks that fast finds, {count} {name} in 20,000"
            report(what, share, at_least=95, unit="%")
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else TCPD
    if not folder.is_dir():
        print(f"TCPD is not scored: there is no folder {folder}")
        return
    ours, nothing = 100 * tcpd_scores(folder), 100 * tcpd_scores(folder, lambda _: [])
    for k, (name, published) in enumerate((("F1", 71.8), ("covering", 72.1))):
        report(f"TCPD {name}", ours[k], f"no breaks: {nothing[k]:.1f}", published, unit="%")


if __name__ == "__main__":
    main()
