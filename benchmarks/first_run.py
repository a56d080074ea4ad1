"""The first ``ssd demo`` after installing against the second, and what portable code costs."""

import compileall
import os
import resource
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

from benchmarks.measure import report

CHECKOUT = Path(__file__).parents[1]
SSD = "from ssd_dagster._cli import main; main()"
TRACKERS = """
import numpy as np
from benchmarks.measure import best_time
from detectors._pipeline import *
random, length = np.random.default_rng(0), Length(30, 0.0)
x = frozen(np.repeat(random.normal(0, 5, 500), 2000) + random.normal(size=1_000_000))
times = frozen(np.arange(x.size) * 1e6)
for tracker in (
    RangeTracker(length, 5.0), IndexTracker(length, 4.0, 4), UnstableTracker(),
    BreakoutTracker(length),
):
    print(type(tracker).__name__, best_time(lambda: tracker.advance(START, times, x)))
"""


def install(folder: Path) -> None:
    """The packages as pip leaves them: with Python's byte code, and no machine code."""
    for package in ("detectors", "ssd_dagster", "benchmarks"):
        shutil.copytree(
            CHECKOUT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__")
        )
    compileall.compile_dir(folder, quiet=1)


def python(folder: Path, *arguments: str) -> tuple[float, float, str]:
    """The seconds, the CPU seconds and the output of a script in the installation ``folder``."""
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"PYTHONPATH": str(folder), "XDG_CACHE_HOME": str(folder / "cache")}
    started, used = time.perf_counter(), sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2])
    output = subprocess.check_output(
        [sys.executable, "-c", *arguments],
        cwd=folder,
        env=environment,
        stderr=subprocess.STDOUT,
        text=True,
    )
    used = sum(resource.getrusage(resource.RUSAGE_CHILDREN)[:2]) - used
    return time.perf_counter() - started, used, output


def main() -> None:
    with tempfile.TemporaryDirectory() as temporary:
        native, portable = Path(temporary, "native"), Path(temporary, "portable")
        install(native)
        (first, first_cpu, _), (second, second_cpu, _) = (python(native, SSD, "demo") for _ in "12")
        report(
            "The first demo after installing / the second",
            first / second,
            f"{first:.1f} s / {second:.1f} s; CPU {first_cpu:.1f} s / {second_cpu:.1f} s",
            at_most=4,
        )

        install(portable)
        seconds, cpu, _ = python(portable, SSD, "compile")
        report("ssd compile, of everything", seconds, f"CPU {cpu:.0f} s", unit=" s")
        own, shared = (python(each, TRACKERS)[2].splitlines() for each in (native, portable))
        for (name, own_time), (_, shared_time) in zip(
            map(str.split, own), map(str.split, shared), strict=True
        ):
            report(
                f"{name}: time in portable code / in this processor's",
                float(shared_time) / float(own_time),
            )


if __name__ == "__main__":
    main()
