"""A published copy that is brought up to date has the rows of the views, as a new one has."""

import numpy as np
import pytest

from ssd_dagster._warehouse import copying
from ssd_dagster._warehouse.publishing import publish
from ssd_dagster._warehouse.views import result_queries
from tests.pipeline.project import DAY, HOUR, MARCH, Project, plant
from tests.pipeline.test_order import EVERY_RULE

RULES = {
    "steady": {name: EVERY_RULE["steady"][name] for name in ("flat", "both")},
    "events": {"jump": {"within": "6h", "change": 3, "direction": "both"}},
    "unstable": {"moves": {}},
    "breakouts": {"far": {"min_size": 4, "context": 40, "across_gaps": "9d"}},
    "unusual": {"brief": {"memory": "4d", "min_score": 10}},
    "alerts": {"all": {"min_score": 30}},
}


@pytest.fixture
def made_anew(monkeypatch):
    """Has an item for each copy that was made from nothing."""
    made, create = [], copying.create
    monkeypatch.setattr(copying, "create", lambda *arguments: made.append(create(*arguments)))
    return made


def assert_published(project):
    publish(project.config)
    names, copy = list(result_queries(project.config)), project.config.publish
    assert project.tables(names, copy) == project.tables(names)
    for table in ("witnesses", "pairs", "capped"):
        query = f"FROM ssd_store.{table} ORDER BY ALL"
        assert project.rows(query, database=copy) == project.rows(query)


def test_nights_and_corrections_leave_the_copy_as_the_views(tmp_path, made_anew):
    """One series is flat throughout, one is silent for days, and one sets a record."""
    series = plant(days=76, names=["a", "b", "gone"], step=HOUR, seed=3)
    times, values = series["a"]
    series["flat"] = times, np.full(times.size, 7.0)
    values[24 * 20 :] += 70
    values[24 * 71 + 23 :] -= 60
    silent = (times > MARCH + 66.5 * DAY) & (times < MARCH + 72.2 * DAY)
    series["gone"] = times[~silent], series["gone"][1][~silent]
    zone = {"timezone": "Europe/Oslo"}
    options = {"source": {"max_gap": "3h"}, "partitions": zone, "publish": "copy.duckdb"}
    project = Project(tmp_path, series, RULES, **options)
    project.compute(range(70))
    publish(project.config)
    for days in (range(70, 72), range(72, 73), range(74, 76)):
        project.compute(days)
        assert_published(project)
    records = "SELECT summary FROM ssd.findings WHERE series = 'a' AND time > '2024-05-11'"
    assert any("in 51 days" in summary for (summary,) in project.rows(records))
    for change in (
        "UPDATE readings SET value = value + 9 WHERE ts >= '2024-05-08 23:00' AND tag != 'b'",
        "DELETE FROM readings WHERE ts BETWEEN '2024-05-03 21:00' AND '2024-05-20' AND tag != 'a'",
    ):
        project.execute(change)
        project.catch_up()
        assert_published(project)
    assert len(made_anew) == 1


@pytest.mark.parametrize("what", ["a reader wrote to it", "an alert rule changed"])
def test_a_copy_that_cannot_be_built_on_is_made_anew(tmp_path, made_anew, what):
    rules = {key: RULES[key] for key in ("events", "alerts")}
    project = Project(tmp_path, plant(days=5), rules, publish="copy.duckdb")
    project.compute(range(4))
    publish(project.config)
    if what == "a reader wrote to it":
        project.execute("DELETE FROM ssd.data_quality", database=project.config.publish)
    else:
        project.configure(alerts={"all": {"min_score": 0}})
    project.compute(range(4, 5))
    assert_published(project)
    assert len(made_anew) == 2


def test_a_series_with_a_long_gap_of_its_own_fills_earlier_days_of_the_copy(tmp_path, made_anew):
    series = plant(days=12, names=["a"], step=HOUR) | plant(12, ["slow"], step=3 * DAY)
    signals = {"slow": {"series": ["slow"], "max_gap": "4d"}}
    project = Project(tmp_path, series, {}, signals=signals, publish="copy.duckdb")
    for days in (range(9), range(9, 10)):
        project.compute(days)
        assert_published(project)
    assert len(made_anew) == 1
