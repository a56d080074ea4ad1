"""How right the default breakouts are: ``python -m benchmarks.breakout_quality [shared folder]``.

The folder holds ``situations.py``, and under ``data/tcpd`` series and annotations of the Turing
Change Point Dataset (van den Burg and Williams, arXiv:2003.06222), whose F1 and covering these are.
"""

import json
import runpy
import sys
from collections.abc import Callable, Iterable
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from benchmarks.measure import report
from detectors import breakouts
from detectors._inputs import Floats, Integers

Detect = Callable[[Floats], Iterable[int]]

MARGIN = 5
SHARED = Path(__file__).resolve().parents[2] / "shared"


def ar_noise(rng: np.random.Generator, size: int, phi: float) -> Floats:
    """Stationary AR(1) noise of variance 1."""
    response = np.sqrt(1 - phi**2) * phi ** np.arange(200)
    return np.convolve(rng.normal(size=size + 199), response, "valid")


def smooth_noise(rng: np.random.Generator, size: int, width: int) -> Floats:
    """White noise blurred by a bell curve with that standard deviation, of variance 1."""
    bell = np.exp(-0.5 * np.linspace(-4, 4, 8 * width + 1) ** 2)
    return np.convolve(rng.normal(size=size + 8 * width), bell / np.linalg.norm(bell), "valid")


NOISES: dict[str, Callable[[np.random.Generator, int], Floats]] = {
    "white": lambda rng, n: rng.normal(size=n),
    "AR(1)": lambda rng, n: ar_noise(rng, n, 0.8),
    "random walk": lambda rng, n: rng.normal(size=n).cumsum(),
    "drift in white": lambda rng, n: rng.normal(0, 0.3, n).cumsum() + rng.normal(size=n),
    "smooth": lambda rng, n: smooth_noise(rng, n, 10),
    "smooth in white": lambda rng, n: 3 * smooth_noise(rng, n, 15) + rng.normal(size=n),
    "t(2)": lambda rng, n: rng.standard_t(2, n),
    "Cauchy": lambda rng, n: rng.standard_cauchy(n),
    "lognormal": lambda rng, n: rng.lognormal(0, 1.5, n),
    "bursts": lambda rng, n: (rng.random(n) < 0.1) * rng.lognormal(0, 1.5, n),
    "counts": lambda rng, n: rng.poisson(0.5, n).astype(float),
    "rare counts": lambda rng, n: rng.poisson(0.02, n).astype(float),
    "flicker": lambda rng, n: np.round(0.25 * ar_noise(rng, n, 0.9)),
    "filled forward": lambda rng, n: np.repeat(rng.normal(size=n), 8)[:n],
    "interpolated": lambda rng, n: np.interp(np.arange(n) / 8, np.arange(n), rng.normal(size=n)),
}
"""Series in which nothing changes."""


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


def matches(labels: Iterable[int], found: Iterable[int], margin: int = MARGIN) -> int:
    """How many labels have a break within the margin, nearest first, each used once."""
    unused, count = set(found), 0
    for label in sorted(labels):
        near = unused.intersection(range(label - margin, label + margin + 1))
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


def tcpd_scores(folder: Path, detect: Detect = breakouts) -> Floats:
    """Mean F1 and covering over the folder's real series."""
    scores = []
    for name, labellers in json.loads((folder / "annotations.json").read_text()).items():
        path = folder / f"{name}.json"
        if path.exists() and not name.startswith("quality_control"):
            x = np.array(json.loads(path.read_text())["series"][0]["raw"], dtype=float)
            labellings, breaks = list(labellers.values()), [int(index) for index in detect(x)]
            scores.append((f1(labellings, breaks), covering(labellings, breaks, len(x))))
    return np.mean(scores, axis=0)


def false_alarms(name: str, trials: int, detect: Detect = breakouts) -> float:
    """The share of noise series of 2,000 samples that get a break."""
    rng = np.random.default_rng(0)
    return sum(any(detect(NOISES[name](rng, 2000))) for _ in range(trials)) / trials


def right_counts(signals: dict, trials: int, detect: Detect) -> float:
    """The share of runs with exactly as many breaks as the signal has."""
    rng = np.random.default_rng(1)
    return float(
        np.mean(
            [
                len(list(detect(signal + rng.normal(0, sigma, signal.size)))) == len(breaks)
                for signal, breaks, sigma in signals.values()
                for _ in range(trials)
            ]
        )
    )


def mean_f1(cases: Iterable[tuple[Floats, Integers]], margin: int, detect: Detect) -> float:
    """Over series with known breaks, the mean F1 of those found within ``margin``."""
    scores = []
    for x, truth in cases:
        found = list(detect(x))
        scores.append(2 * matches(truth, found, margin) / (len(truth) + len(found)))
    return float(np.mean(scores))


def assorted(trials: int) -> list[tuple[Floats, Integers]]:
    """Series of 300 to 6,000 samples in each noise, with 1 to 8 steps of 4 to 12 usual moves."""
    rng, cases = np.random.default_rng(2), []
    for name in [*NOISES] * trials:
        size, count = int(np.exp(rng.uniform(np.log(300), np.log(6000)))), rng.integers(1, 9)
        x = NOISES[name](rng, size)
        filled = name in ("filled forward", "interpolated")
        moves = np.abs(np.diff(x[:: 8 if filled else 1]))
        usual = np.quantile(moves[moves > 0], 0.68) if moves.any() else 1.0
        places = (size * (np.arange(count) + rng.uniform(0.7, 1.3, count)) / (count + 1)).astype(
            int
        )
        for place in places:
            x[place:] += rng.choice([-1, 1]) * rng.uniform(4, 12) * usual
        cases.append((x, places))
    return cases


def _variance(x: Floats) -> float:
    """The textbook estimate of the noise, from first differences."""
    moves = np.diff(x)
    return float((np.median(np.abs(moves - np.median(moves))) / 0.954) ** 2 or x.var() or 1.0)


def by_ruptures(x: Floats) -> list[int]:
    """PELT among flat segments, with Schwarz's penalty."""
    import ruptures

    search = ruptures.KernelCPD("linear", min_size=5).fit((x - x.mean()) / np.sqrt(_variance(x)))
    return search.predict(pen=2 * np.log(x.size))[:-1]


def by_skchange(x: Floats) -> list[int]:
    """Seeded binary segmentation among lines, with Schwarz's penalty."""
    from skchange.detectors import SeededBinarySegmentation
    from skchange.interval_scorers import CostChangeScore, LinearTrendCost

    search = SeededBinarySegmentation(
        CostChangeScore(LinearTrendCost()), penalty=3 * np.log(x.size)
    )
    return list(search.fit_predict(((x - x.mean()) / np.sqrt(_variance(x)))[:, None]))


PEERS: dict[str, Detect] = {
    "ruptures": by_ruptures,
    "skchange": by_skchange,
    "nothing": lambda _: [],
}


def compare(
    what: str,
    score: Callable[[Detect], float],
    peers: Callable[[Detect], float] | None = None,
    **target: float,
) -> None:
    """Report a share beside the peers', which may be scored on fewer trials."""
    detail = ", ".join(f"{name} {100 * (peers or score)(peer):.1f}" for name, peer in PEERS.items())
    report(what, 100 * score(breakouts), detail, unit="%", **target)


def agreement(slopes: bool, size: int, count: int, trials: int) -> float:
    """The share of the exact method's breaks that the fast one finds, at one penalty."""
    rng = np.random.default_rng(0)
    shared = total = 0
    for _ in range(trials):
        x, _ = planted(rng, size, count, slopes)
        penalty = 3 * np.log(size)
        exact, fast = (breakouts(x, penalty=penalty, method=name) for name in ("exact", "fast"))
        shared, total = shared + matches(exact, fast), total + exact.size
    return shared / total


def shared_scores(folder: Path) -> None:
    situations = runpy.run_path(str(folder / "situations.py"))
    for name, target in (("STEPS", 55), ("SLOPES", 90)):
        many, few = (partial(right_counts, situations[name], trials) for trials in (200, 10))
        compare(f"{name}, runs with the right number of breaks", many, few, at_least=target)
    rng, truth = np.random.default_rng(1), np.arange(250, 5000, 250)
    cases = [(x, truth) for _ in range(10) for x in situations["jumps_in_drift"](rng)]
    many, few = partial(mean_f1, cases, 2), partial(mean_f1, cases[:12], 2)
    compare("jumps in drift, F1 within 2 samples", many, few, at_least=80)
    for k, (name, target) in enumerate((("F1", 72), ("covering", 70))):
        tcpd = folder / "data" / "tcpd"
        compare(
            f"TCPD {name}",
            lambda detect, k=k, tcpd=tcpd: tcpd_scores(tcpd, detect)[k],
            at_least=target,
        )


def main() -> None:
    for name in NOISES:
        target = {"at_most": 5.0} if name in ("white", "AR(1)") else {}
        many, few = (partial(false_alarms, name, trials) for trials in (1000 if target else 100, 5))
        compare(f"series of 2,000 samples with a break, {name}", many, few, **target)
    x, steps = planted(np.random.default_rng(0), 100_000, 200)
    compare(
        "200 steps of 3 to 6 σ in 100,000 samples, F1",
        partial(mean_f1, [(x, steps)], MARGIN),
        at_least=95,
    )
    cases = assorted(20)
    many, few = partial(mean_f1, cases, MARGIN), partial(mean_f1, cases[:30], MARGIN)
    compare("steps in series of assorted noise and length, F1", many, few)
    for name, slopes in (("steps", False), ("steps and turns", True)):
        for count in (40, 400):
            share = 100 * agreement(slopes, 20_000, count, 10)
            what = f"exact breaks that fast finds, {count} {name} in 20,000"
            report(what, share, at_least=95, unit="%")
    folder = Path(sys.argv[1]) if len(sys.argv) > 1 else SHARED
    if (folder / "situations.py").exists():
        shared_scores(folder)
    else:
        print(f"The test signals and TCPD are not scored: there is no {folder / 'situations.py'}")


if __name__ == "__main__":
    main()
