"""The settings that scores and segments share, checked once."""

from typing import Literal, NamedTuple

import numpy as np

from detectors._inputs import Floats, as_amount, as_count
from detectors._unstable.main_line import main_filter
from detectors._unstable.scores import Learning
from detectors._unstable.thresholds import checked_method

Model = Literal["plain", "gated", "smoothed"]
STABLE_DEVIATIONS = 3.0
"""The estimated stable rate, in standard deviations of a plateau's rates."""
LONGEST_WINDOW = 10_000
LONGEST_SPAN = 200


class Scoring(NamedTuple):
    """How a series becomes scores."""

    weights: Floats
    learning: Learning
    stable_rate: float
    """0 if it is to be estimated."""
    rate_per_noise: float
    """The stable rate that goes with noise of standard deviation 1."""


def _at_most(value: int, name: str, least: int, most: int) -> int:
    count = as_count(value, name, least)
    if count > most:
        raise ValueError(f"{name} must be at most {most}, not {value!r}")
    return count


def checked_scoring(
    model: str,
    stable_rate: float | None,
    window: int,
    method: str,
    multiplier: float | None,
    span: int,
    balance: float,
) -> Scoring:
    """The settings as kernels take them, or a ``ValueError`` that names the bad one."""
    if model not in ("plain", "gated", "smoothed"):
        raise ValueError(f"model must be 'plain', 'gated' or 'smoothed', not {model!r}")
    window = _at_most(window, "window", 2, LONGEST_WINDOW)
    span = _at_most(span, "span", 1, LONGEST_SPAN)
    weights = main_filter(span if model == "smoothed" else 0, as_amount(balance, "balance"))
    gain = float(np.linalg.norm(np.convolve(weights, [1.0, -1.0])))
    return Scoring(
        weights,
        Learning(window, model != "plain", *checked_method(method, multiplier)),
        0.0 if stable_rate is None else as_amount(stable_rate, "stable_rate", positive=True),
        STABLE_DEVIATIONS * gain,
    )
