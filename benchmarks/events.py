"""Rare variations: indexed queries against scans, and the worst case for memory."""

import multiprocessing
import re
import sys
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.measure import best_time, report
from detectors import EventIndex

SAMPLES, SPAN, SHARE = 229_875, 30, 0.001


def rising_peak() -> float:
    """The process's peak MiB after indexing and querying 10M rising samples, on Linux."""
    x = np.arange(10_000_000, dtype=np.float64)
    index = EventIndex(x)
    assert index.beginnings(SPAN, SPAN).size == x.size - SPAN
    # Unlike getrusage, this does not inherit the peak of the parent process.
    return int(re.findall(r"VmHWM:\s*(\d+)", Path("/proc/self/status").read_text())[0]) / 1024


def query_time(query, calls: int = 200) -> float:
    """Seconds for one call of a query that is too quick to time alone."""
    return best_time(lambda: [query() for _ in range(calls)]) / calls


def queries() -> None:
    import bottleneck

    x = np.random.default_rng(0).normal(size=SAMPLES).cumsum()

    def best_rises():
        return bottleneck.move_max(x[:0:-1], SPAN, min_count=1)[::-1] - x[:-1]

    def scan():
        return np.flatnonzero(best_rises() >= change)

    change = float(np.quantile(best_rises(), 1 - SHARE))
    index = EventIndex(x)
    seconds = {}
    for method in ("sp", "hybrid", "quick"):
        query = partial(index.beginnings, SPAN, change, method)
        assert np.array_equal(query(), scan())
        seconds[method] = query_time(query, 5 if method == "quick" else 200)
    scanning = query_time(scan, 5)

    def compare(what, ours, theirs, target=None):
        report(what, theirs / ours, f"{ours * 1e6:,.1f} µs against {theirs * 1e6:,.0f} µs", target)

    compare("beginnings, 229,875, against a bottleneck scan", seconds["sp"], scanning, 100)
    compare("beginnings against Beg-Quick", seconds["sp"], seconds["quick"])
    compare("beginnings by Beg-Hybrid against Beg-Quick", seconds["hybrid"], seconds["quick"])
    compare(
        "all_pairs, AllPairs-SP against AllPairs-RMQ",
        query_time(partial(index.all_pairs, SPAN, change, "sp")),
        query_time(partial(index.all_pairs, SPAN, change, "rmq"), 5),
    )
    for what, bounds in (("unbounded", ()), ("bounded", (2 * SPAN, change / 2))):
        build = best_time(lambda b=bounds: EventIndex(x, "rise", *b).beginnings(SPAN, change), 3)
        detail = f"{build * 1e3:.0f} ms"
        report(f"{what} index and first query, in bottleneck scans", build / scanning, detail)


def main() -> None:
    queries()
    if sys.platform != "linux":
        print("special pairs of a rising series, 10M: peak memory is measured on Linux only")
        return
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        peak = pool.submit(rising_peak).result()
    report("special pairs of a rising series, 10M: peak memory", peak, at_most=1024, unit=" MiB")


if __name__ == "__main__":
    main()
