"""Timing, and the line that each benchmark prints."""

import time
from collections.abc import Callable


def best_time(work: Callable[[], object], repeats: int = 5) -> float:
    """The shortest of ``repeats`` runs in seconds, after one that pays for compilation."""
    work()
    timings = []
    for _ in range(repeats):
        started = time.perf_counter()
        work()
        timings.append(time.perf_counter() - started)
    return min(timings)


def report(
    what: str,
    figure: float,
    detail: str = "",
    at_least: float | None = None,
    at_most: float | None = None,
    unit: str = "×",
) -> None:
    """Print one figure, with its target and whether that is met."""
    verdict = ""
    if at_least is not None:
        verdict = f"{'met' if figure >= at_least else 'MISSED'} (≥ {at_least:g})"
    if at_most is not None:
        verdict = f"{'met' if figure <= at_most else 'MISSED'} (≤ {at_most:g})"
    print(f"{what:<66} {figure:>9.2f}{unit:<5} {verdict:<16} {detail}", flush=True)
