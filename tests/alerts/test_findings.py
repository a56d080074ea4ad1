"""``ssd.findings``, and the rules that choose alerts from it."""

import duckdb
import numpy as np
import pytest

from ssd_dagster._fields import matcher
from ssd_dagster._warehouse.relations import matching
from tests.alerts.plant import EVENTS, Stepping
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project


def test_a_move_is_scored_and_described_against_its_own_series_past(tmp_path):
    hours = np.arange(100 * 24)
    values = np.zeros(hours.size)
    for day, size in {1: 9, 20: 5, 35: 5, 50: 4.5, 61: 7.5, 70: 7.5, 90: 30}.items():
        values[day * 24 + 12] = -size
    rules = {
        name: {"within": "1h", "change": 4 * unit, "direction": "fall", "series": name}
        for name, unit in (("bar", 1), ("mbar", 1000))
    }
    times = MARCH + hours * HOUR
    series = {"bar": (times, values), "mbar": (times, 1000 * values)}
    project = Project(tmp_path, series, {"events": rules}, partitions={"grain": "monthly"})
    project.compute(range(4))
    query = "SELECT summary, score FROM ssd.findings WHERE series = ? ORDER BY time"
    summaries, scores = zip(*project.rows(query, "bar"), strict=True)
    assert summaries == (
        "fell 9 in 60 min",
        "fell 5 in 60 min",
        "fell 5 in 60 min",
        "fell 4.5 in 60 min",
        "fell 7.5 in 60 min, the largest fall in 60 days",
        "fell 7.5 in 60 min",
        "fell 30 in 60 min, the largest fall in 90 days",
    )
    assert max(scores[1:4]) < 50 <= scores[4] < scores[6] < 100
    assert scores[5] < 50
    assert tuple(score for _, score in project.rows(query, "mbar")) == scores


def test_findings_close_in_time_share_an_incident_led_by_a_notable_one(tmp_path):
    steps = {"routine": {124.8: 4.2, 30: 4.2}, "cause": {125: 40}, "effect": {125.5: -90, 140: 40}}
    project = Stepping(tmp_path, steps)
    assert project.rows(
        """SELECT list(series ORDER BY time), list(DISTINCT first_series), count_if(id = incident)
           FROM ssd.findings GROUP BY incident ORDER BY min(time)"""
    ) == [
        (["routine"], ["routine"], 1),
        (["routine", "cause", "effect"], ["cause"], 1),
        (["effect"], ["effect"], 1),
    ]
    header, worst, _, rest = project.ssd("findings", "--since", "3d", "--top", "2").splitlines()
    assert header.split() == ["score", "time", "(UTC)", "series", "kind", "summary"]
    assert worst.split()[3:6] == ["effect", "events", "fell"]
    assert worst.endswith("(cause moved first)")
    assert rest.startswith("And 2 more")
    assert len(project.ssd("findings", "--series", "r*").splitlines()) == 3
    assert "No findings in the last 1s. The latest" in project.ssd("findings", "--since", "1s")


@pytest.mark.parametrize("seed", range(4))
def test_an_event_that_begins_long_before_its_step_goes_by_the_step(tmp_path, seed):
    times, random = np.arange(MARCH, MARCH + 2 * DAY, MINUTE), np.random.default_rng(seed)
    series = {
        name: (times, random.normal(size=times.size) + 40 * (times >= MARCH + 30 * HOUR + delay))
        for name, delay in (("cause", 0), ("effect", 3 * MINUTE))
    }
    rules = {"events": {"up": {"within": "2h", "change": 10}}, "breakouts": {"any": {}}}
    project = Project(tmp_path, series, rules, source={"max_gap": "5m"})
    project.compute(range(2))
    assert project.rows(
        """SELECT count(*), any_value(first_series), max(time) - min(time) > INTERVAL 15 MINUTES
           FROM ssd.findings GROUP BY incident"""
    ) == [(4, "cause", True)]


def test_every_kind_has_whole_rows_whose_ids_outlast_a_change_of_grain(tmp_path):
    rules = EVENTS | {section: {"any": {}} for section in ("unstable", "breakouts", "unusual")}
    project = Stepping(tmp_path, {"a": {100: 9, 125: -30}}, rules)
    query = "SELECT kind, id FROM ssd.findings WHERE kind != 'breakouts' ORDER BY ALL"
    before = project.rows(query)
    assert project.rows(
        """SELECT count(DISTINCT kind), count(DISTINCT id) = count(*), bool_and(coalesce(
                   time <= end_time AND time <= known_time AND score BETWEEN 0 AND 100
                   AND summary != '', false)) FROM ssd.findings"""
    ) == [(4, True, True)]
    project.configure(partitions={"grain": "weekly"})
    project.recompute()
    assert project.rows(query) == before


def test_a_long_partition_does_not_make_an_old_segment_recent(tmp_path):
    times = np.arange(MARCH, MARCH + 30 * DAY, 10 * MINUTE)
    values = np.random.default_rng(0).normal(size=times.size) + 50 * (times > MARCH + 2 * DAY)
    options = {"partitions": {"grain": "monthly"}, "source": {"max_gap": "15m"}}
    project = Project(tmp_path, {"a": (times, values)}, {"unstable": {"moves": {}}}, **options)
    project.compute(range(1))
    query = "SELECT id, score, epoch_us(known_time) FROM ssd.findings WHERE score >= 50"
    [(*finding, known)] = project.rows(query)
    assert known < MARCH + 5 * DAY
    project.execute(f"DELETE FROM readings WHERE epoch_us(ts) > {known}")
    project.compute(range(1), accept_loss=True)
    assert [list(row[:2]) for row in project.rows(query)] == [finding]


def test_a_rule_chooses_by_kind_series_and_score_with_nothing_recomputed(tmp_path):
    project = Stepping(tmp_path, {"TI-1": {125: 40, 130: 5}, "PI-1": {125: 40}}, alerts=None)
    assert project.states() == []
    assert "no alert rule" in project.ssd("alerts", fails=True)
    rules = {"any": None, "hot": {"series": "TI-*", "min_score": 0}, "no": {"kinds": "breakouts"}}
    project.configure(alerts=rules)
    assert "Up to date" in project.ssd("run")
    assert project.rows("SELECT alert, series FROM ssd.alerts ORDER BY ALL") == [
        ("any", "PI-1"),
        ("any", "TI-1"),
        ("hot", "TI-1"),
        ("hot", "TI-1"),
    ]


@pytest.mark.parametrize(
    "glob", ["TI-*", "?1", "Flow [m3/h]", "[!T]*", "*a*b*", "\\\\pi\\*", "[z-a]", "it's *", "[[]*"]
)
def test_globs_mean_in_sql_what_they_mean_in_python(glob):
    names = ["TI-1", "Å1", "Flow [m3/h]", "Flow m", "a\nb", "\\\\pi\\x", "it's on", "[z-a]", "z"]
    query = f"SELECT series FROM (SELECT unnest(?) AS series) WHERE {matching((glob,))}"
    with duckdb.connect() as connection:
        found = [name for (name,) in connection.sql(query, params=[names]).fetchall()]
    assert found == list(filter(matcher((glob,)), names))
    assert found
