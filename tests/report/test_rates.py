"""Each series is drawn by its own ``max_gap``."""

import re
from base64 import b64decode

import numpy as np
import pytest

from benchmarks.report import CHROMIUM
from ssd_dagster._dagster import outcomes
from ssd_dagster._dagster.specs import Graph
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._report import write_report
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project
from tests.report.browsing import drawn
from tests.report.plant import payload


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """A series by the minute, and an hourly one with a spike on the third day."""
    random = np.random.default_rng(0)
    series = {
        "fast": (MARCH + MINUTE * np.arange(600), random.normal(size=600)),
        "lab": (MARCH + HOUR * np.arange(72), random.normal(size=72) + 50 * (np.arange(72) == 60)),
    }
    rules = {
        "steady": {"flat": {"series": "lab", "max_range": 9, "min_length": 3}},
        "ramps": {"line": {"min_length": 9, "max_residual": 2}},
        "unusual": {"default": {"min_score": 90}},
    }
    signals = {"slow": {"series": "lab", "max_gap": "1d"}}
    folder = tmp_path_factory.mktemp("rates")
    project = Project(folder, series, rules, signals=signals, source={"max_gap": "5m"})
    project.compute(range(3))
    return project.config, write_report(project.config, folder / "report.html")


def test_an_incident_is_shown_with_room_for_its_series_samples(mixed):
    [incident] = [each for each in payload(mixed[1])["incidents"] if each["series"] == ["lab"]]
    assert incident["start"] - incident["view"][0] == 8 * DAY


def test_a_preview_joins_the_samples_of_a_slow_series(mixed):
    config, table = mixed[0], "steady_segments"
    outcome = outcomes.gather(Graph(config), Plan(config), {table: [0]}).partitions[table][0]
    image = b64decode(re.search(r"base64,(.*)\)", outcome.metadata["preview"].value)[1]).decode()
    assert re.search(r'id="samples"[^>]* d="([^"]*)"', image)[1].count("M") == 1


@pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")
def test_slopes_are_in_a_unit_that_suits_each_series(mixed, visit):
    page = visit(mixed[1])
    for rank, unit in ((1, "day"), (2, "h")):
        card = drawn(page, rank)
        card.locator(".tabs").get_by_text("Ramp").click()
        assert f"Slope per {unit}" in card.locator("th").all_text_contents()
