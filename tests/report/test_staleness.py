"""A report never passes stale results off as current."""

import pytest

from tests.pipeline.project import DAY, MARCH, RULES, Project, frame, plant
from tests.report.plant import payload

LATE = "UPDATE readings SET value = 0 WHERE day(ts) = 2"
FLAT = RULES["steady"]["flat"]


@pytest.fixture
def project(tmp_path):
    project = Project(tmp_path, plant(days=3), {"steady": RULES["steady"]})
    project.compute(range(3))
    return project


def warnings(project, *options):
    page = project.folder / "report.html"
    printed = project.ssd("report", "--out", str(page), *options)
    shown = payload(page)["warnings"]
    assert printed.splitlines()[:-1] == shown
    return " ".join(shown)


def test_changed_rows_are_named_within_the_range_until_they_have_run(project):
    assert warnings(project) == ""
    project.execute(LATE)
    assert "stale in 1 partition (2024-03-02): its source rows changed" in warnings(project)
    assert warnings(project, "--to", "2024-03-01") == ""
    project.compute(range(1, 2))
    assert warnings(project) == ""


@pytest.mark.parametrize(
    ("steady", "expected"),
    [
        ({"flat": FLAT | {"max_range": 2}}, "2024-03-03): the settings changed"),
        ({"flat": FLAT | {"points": 2}}, "The operating points are stale"),
        (None, "its rules were removed"),
    ],
)
def test_changed_settings_are_named(project, steady, expected):
    project.configure(steady=steady)
    assert expected in warnings(project)


def test_readings_that_have_not_run_are_named(project):
    project.execute("INSERT INTO readings FROM incoming", frame(plant(1, start=MARCH + 3 * DAY)))
    assert "not yet run in full (2024-03-04)" in warnings(project)
