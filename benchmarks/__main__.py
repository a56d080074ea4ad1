"""``python -m benchmarks [NAME...]`` runs the named benchmarks, or all."""

import subprocess
import sys

NAMES = (
    "steady",
    "events",
    "unstable",
    "unusual",
    "breakouts",
    "breakout_quality",
    "plant",
    "alerts",
    "report",
    "sources",
    "first_run",
    "pipeline",
    "cluster",
)

for name in sys.argv[1:] or NAMES:
    print(f"\n{name}", flush=True)
    # A process each, so that one's memory and threads do not weigh on the next.
    subprocess.run([sys.executable, "-m", f"benchmarks.{name}"], check=True)
