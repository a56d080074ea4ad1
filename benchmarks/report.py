"""The report for a year of minute data from 20 series: its size, and the time to write and open."""

import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from playwright.sync_api import Browser, sync_playwright

from benchmarks.measure import best_time, report
from ssd_dagster._config import Config, as_config
from ssd_dagster._connection import connect
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._report import write_report

SERIES, MINUTES = 20, 365 * 1440
CHROMIUM = shutil.which("chromium")
_OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
    "--no-first-run",
]


@contextmanager
def open_browser() -> Iterator[Browser]:
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=CHROMIUM, args=_OFFLINE)


def compute(config: Config, partitions: range | None = None) -> None:
    """Fill every table, without Dagster's bookkeeping."""
    plan = Plan(config)
    catch_up(plan, partitions or plan.calendar.all, plan.tasks)


def year_of_minutes(folder: Path) -> Config:
    """Noisy series whose level changes every 4 to 14 hours."""
    with connect(folder / "year.duckdb", write=True) as connection:
        connection.execute(
            f"""CREATE TABLE readings AS
                SELECT TIMESTAMPTZ '2023-01-01 00:00+01' + to_minutes(minute) AS ts,
                       format('TI-{{:02d}}', tag) AS tag,
                       50 + 4 * (hash(hash(tag), minute // (240 + 31 * tag)) % 5)
                          + (hash(hash(minute), tag) % 1000003) / 2e6 AS value
                FROM range({MINUTES}) AS minutes(minute), range({SERIES}) AS tags(tag)"""
        )
    source = {"table": "readings", "time": "ts", "series": "tag", "value": "value"}
    return as_config(
        {
            "database": folder / "year.duckdb",
            "source": source | {"max_gap": "15m"},
            "partitions": {"start": "2023-01-01", "end": "2023-12-31", "timezone": "Europe/Oslo"},
            "steady": {"flat": {"max_range": 0.6, "min_length": "30m"}},
            "events": {"jump": {"within": "5m", "change": 7, "direction": "both"}},
            "unstable": {"moves": {}},
            "breakouts": {"trend": {"min_size": 30}},
        }
    )


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        config = year_of_minutes(Path(folder))
        compute(config)
        started = time.perf_counter()
        path = write_report(config, Path(folder) / "report.html")
        report("Writing the report, a year of 20 series", time.perf_counter() - started, unit=" s")
        report("Its size", path.stat().st_size / 1e6, at_most=20, unit=" MB")
        if not CHROMIUM:
            print("Opening it is not timed: there is no chromium on PATH.")
            return
        with open_browser() as browser:
            findings = []

            def show() -> None:
                with browser.new_page() as page:
                    page.goto(path.as_uri())
                    page.locator("#series-1").scroll_into_view_if_needed()
                    page.wait_for_selector("#series-1.drawn")
                    findings[:] = page.evaluate("Object.values(report.kinds).map(k => k.total)")

            seconds = best_time(show, repeats=3)
        report("Opening it, to the first plot", seconds, f"{sum(findings):,} findings", unit=" s")


if __name__ == "__main__":
    main()
