"""Bytes moved and peak memory when a source is first copied, unchanged, and one day longer.

The servers are those of the tests. Usage: python -m benchmarks.sources [DAYS [KIND ...]]
"""

import os
import subprocess
import sys
import tempfile
from contextlib import closing
from pathlib import Path

from tests.pipeline.project import DAY, MARCH, MINUTE, frame, plant
from tests.sources import servers
from tests.sources.places import PLACES

SERIES = [f"TI-{number}" for number in range(50)]
LOOK = """
import sys
from pathlib import Path
from ssd_dagster._config import load_config
from ssd_dagster._config.calendar import Calendar
from ssd_dagster._source import refresh_source

config = load_config(sys.argv[1])
refresh_source(config, Calendar(config.partitions).edges)
print(Path("/proc/self/status").read_text().partition("VmHWM:")[2].split()[0])
"""


def readings(day):
    return frame(plant(1, SERIES, MINUTE // 6, seed=day, start=MARCH + day * DAY))


def look(place, project):
    """Megabytes from the server, and of memory, for one refresh in a process of its own."""
    with place.line.counting() as moved:
        peak = subprocess.check_output([sys.executable, "-c", LOOK, project.path])
    return f"{moved[0] / 1e6:8.2f} MB moved, {int(peak) / 1e3:4.0f} MB of memory"


def main(days=30, *kinds):
    days = int(days)
    print(f"{days} days of {len(readings(0)):,} rows")
    for name in filter(servers.is_client_setting, list(os.environ)):
        del os.environ[name]
    for kind in kinds or PLACES:
        if kind == "postgres" and not servers.INITDB:
            print(servers.NO_POSTGRES)
            continue
        with servers.postgres() if kind == "postgres" else servers.s3() as server:
            port = server.port if kind == "postgres" else server
            with tempfile.TemporaryDirectory() as folder, closing(servers.Line(port)) as line:
                os.environ.update(servers.client_settings(Path(folder)))
                os.environ["AWS_ENDPOINT_URL"] = f"http://{servers.HOST}:{line.port}"
                os.environ["PGPASSWORD"] = servers.PASSWORD
                place = PLACES[kind](server, line, f"bench{kind}", Path(folder))
                for day in range(days):
                    place.append(readings(day))
                if kind == "postgres":
                    place.execute("CREATE INDEX ON readings USING brin (ts)", "ANALYZE")
                project = place.project(partitions={})
                print(f"{kind:9} first     {look(place, project)}")
                print(f"{kind:9} unchanged {look(place, project)}")
                place.append(readings(days))
                print(f"{kind:9} a new day {look(place, project)}", flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
