"""Unstable segments by their definitions, and series with known ramps."""

import numpy as np

MULTIPLIERS = {"distance": 5.0, "box": 1.5, "sigma": 3.0}


def threshold(x, method="distance", multiplier=None):
    """(down, up)."""
    x = np.asarray(x, dtype=float)
    n = MULTIPLIERS[method] if multiplier is None else multiplier
    if method == "distance":
        distances = np.abs(x[:, None] - x).sum(axis=1)
        kept = x[distances <= n * distances.min()]
        return kept.min(), kept.max()
    if method == "box":
        low, high = np.quantile(x, [0.25, 0.75])
        return low - n * (high - low), high + n * (high - low)
    return x.mean() - n * x.std(), x.mean() + n * x.std()


def fit_main(x, balance):
    """Solve the normal equations as a dense system."""
    steps = np.diff(np.eye(len(x)), axis=0)
    return np.linalg.solve(np.eye(len(x)) + balance * steps.T @ steps, x)


def rates(x, model="smoothed", span=5, balance=5.0):
    """The change at each sample; NaN where the main line has none yet."""
    if model != "smoothed":
        return np.concatenate([[x[1] - x[0]], np.diff(x)])
    weights = fit_main(np.eye(span + 1), balance)[-1]
    line = [weights @ x[i - span : i + 1] for i in range(span, len(x))]
    return np.concatenate([np.full(span + 1, np.nan), np.diff(line)])


def scores(rate, stable_rate, model="smoothed", window=30, method="distance", multiplier=None):
    """Rows of score, down and up. The stable rate is one number, or one per sample."""
    stable = np.broadcast_to(stable_rate, len(rate))
    result = np.full((3, len(rate)), np.nan)
    result[0] = 0
    first = int(np.isnan(rate).sum())
    learnt = list(rate[first : first + window])
    for i in range(first + window, len(rate)):
        if model == "plain":
            learnt = rate[i - window : i]
        elif abs(rate[i]) < stable[i]:
            learnt = [*learnt[1:], rate[i]]
        down, up = threshold(learnt, method, multiplier)
        excess = max(rate[i] - up, down - rate[i], 0)
        result[:, i] = excess / (up - down) if up > down else excess > 0, down, up
    return result


def noise_level(past):
    """The noise after at least 256 samples that are free of repeated values."""

    def groups(lag):
        bends = np.abs(past[2 * lag :] - 2 * past[lag:-lag] + past[: -2 * lag])
        return bends[-216:].reshape(9, 3, 8).sum(axis=2).min(axis=1)

    fine, wide = (np.median(np.median(groups(lag).reshape(3, 3), axis=1)) for lag in (1, 8))
    rough = max(fine, 0.7 * groups(1)[-1])
    return max(rough, min(wide + max(wide - 1.3 * rough, 0), 8 * rough)) / 11.3


def burst_segments(x, scored, height, lag, max_lull=10, min_score=1.0):
    """The segments with ``gentle=False``, for a fixed least move and short runs."""
    hits = np.flatnonzero((scored.score > 0) & (np.abs(scored.rate) >= scored.stable_rate))
    segments = []
    for run in np.split(hits, np.flatnonzero(np.diff(hits) > 4) + 1) if hits.size else []:
        start, last = int(run[0]), int(run[-1])
        medians = [np.median(x[i - 2 : i + 1]) for i in range(start - 1, min(last + 5, len(x)))]
        if np.ptp(medians) <= height or scored.score[run].max() < min_score:
            continue
        stop = max(last - lag, start) + 1
        if segments and start - segments[-1][1] <= max_lull:
            segments[-1][1] = stop
        else:
            segments.append([start, stop])
    return segments


def planted(rng, lengths, heights, plateaus=(150, 500), shape=lambda share: share):
    """Noiseless plateaus joined by ramps up or down, and the ramps' [start, stop)."""
    steps, ramps, size = [], [], 0
    for length, height in zip(lengths, heights, strict=True):
        rest = int(rng.integers(*plateaus))
        rise = rng.choice([-1, 1]) * height * np.diff(shape(np.linspace(0, 1, length + 1)))
        steps += [np.zeros(rest), rise]
        size += rest + length
        ramps.append((size - length, size))
    return np.cumsum(np.concatenate([*steps, np.zeros(plateaus[1])])), np.array(ramps)


def judge(segments, ramps, size):
    """The share of ramps that have exactly one segment to themselves, and of plateaus flagged."""
    meet = (segments[:, 0] < ramps[:, 1:]) & (segments[:, 1] > ramps[:, :1])
    alone = (meet.sum(axis=1) == 1) & ~(meet & (meet.sum(axis=0) > 1)).any(axis=1)
    flagged, plateau = np.zeros(size, dtype=bool), np.ones(size, dtype=bool)
    for start, stop in segments:
        flagged[start:stop] = True
    for start, stop in ramps:
        plateau[start:stop] = False
    return alone.mean(), flagged[plateau].mean()
