"""An edit, or a new series, recomputes only the series that it reaches."""

import shutil

import pytest

from ssd_dagster import run_pipeline
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered, pending
from ssd_dagster._engine.running import batches
from tests.pipeline.project import DAY, MARCH, RULES, Project, frame, plant

NAMES = tuple("abcdefgh")
STEADY = {
    "flat": RULES["steady"]["flat"] | {"series": ["[b-z]*"]},
    "own": {"max_range": 0.5, "min_length": "2h", "series": ["a"]},
    "both": {"joint": True, "series": ["b", "c"], "max_range": 1, "min_length": "1h"},
}
SETTINGS = RULES | {"steady": STEADY, "unusual": {"new": {}}}
GATED = {"running": {"series": ["e"], "only_while": {"series": "d", "above": -5}}}
LEDGER = """SELECT task, partition_start, settings_id, fingerprint, source_rows, state_in
            FROM ssd_store.ledger UNION ALL
            SELECT task, partition_start, settings_id, fingerprint, state_in, state_out
            FROM ssd_store.trace UNION ALL
            SELECT task, make_timestamptz(edge), settings_id, digest, rows_before, numbers
            FROM ssd_store.checkpoints ORDER BY ALL"""


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("many"), plant(names=NAMES), SETTINGS, signals=GATED)
    project.catch_up()
    return project.database


@pytest.fixture
def many(database, tmp_path):
    shutil.copy(database, tmp_path)
    return Project(tmp_path, rules=SETTINGS, signals=GATED)


@pytest.fixture
def read(monkeypatch):
    """The days of March for which each series was read."""
    days, original = {}, batches.read

    def noted(config, edges, scope):
        readings = original(config, edges, scope)
        for name in readings.names:
            days.setdefault(name, set()).update((e - MARCH) // DAY + 1 for e in edges[:-1])
        return readings

    monkeypatch.setattr(batches, "read", noted)
    return days


def assert_as_a_fresh_build(project):
    plan = Plan(project.config)
    assert not pending(plan, covered(plan))
    assert project.tables() == project.fresh()


def steady(name, **changes):
    return {"steady": STEADY | {name: STEADY[name] | changes}}


@pytest.mark.parametrize(
    ("edit", "reached"),
    [
        (steady("own", max_range=0.1), "a"),
        (steady("own", series=["a", "h"]), "h"),
        (steady("both", max_range=0.2), "bc"),
        ({"steady": {"flat": STEADY["flat"], "both": STEADY["both"]}}, "a"),
        ({"signals": GATED | {"top": {"series": ["a"], "valid_max": 3}}}, "a"),
        ({"signals": GATED | {"top": {"series": ["b"], "valid_max": 3}}}, "bc"),
        ({"signals": GATED | {"top": {"series": ["d"], "valid_min": 0}}}, "de"),
        ({"signals": GATED | {"vane": {"series": ["f"], "angle": 10}}}, "f"),
        ({"signals": GATED | {"idle": {"series": ["nobody"], "counter": True}}}, ""),
        ({"signals": None}, "e"),
        ({"events": RULES["events"] | {"slow": {"within": "3h", "change": 1, "series": "g"}}}, "g"),
    ],
)
def test_an_edit_reads_only_the_series_that_it_reaches(many, read, edit, reached):
    many.configure(compute={"batch_rows": 4500}, **edit)
    many.catch_up()
    assert set(read) == set(reached)
    assert_as_a_fresh_build(many)


def test_the_ledger_and_the_checkpoints_are_those_of_a_run_of_all_series(many):
    many.configure(signals=GATED | {"top": {"series": ["b"], "valid_max": 3}})
    many.catch_up()
    amended = many.rows(LEDGER)
    many.compute(range(6))
    assert many.rows(LEDGER) == amended


@pytest.mark.parametrize(("first", "days"), [(0, 6), (1, 2)])
def test_a_new_series_with_a_past_is_the_only_one_read(many, read, first, days):
    new = plant(days, names=["new"], start=MARCH + first * DAY)
    many.execute("INSERT INTO readings FROM incoming", frame(new))
    many.catch_up()
    assert set(read) == {"new"}
    assert_as_a_fresh_build(many)


def test_all_series_are_read_from_the_first_day_on_which_others_changed(many, read):
    many.configure(**steady("own", max_range=0.1))
    many.execute("UPDATE readings SET value = 0 WHERE ts = '2024-03-05 12:00' AND tag = 'h'")
    many.catch_up()
    assert (read["a"], read["b"]) == ({1, 2, 3, 4, 5, 6}, {5, 6})
    assert_as_a_fresh_build(many)


def test_a_backfill_in_parts_reads_only_the_series_that_it_reaches(many, read):
    many.configure(signals=GATED | {"top": {"series": ["a"], "valid_max": 3}})
    many.compute(range(3), range(3, 6))
    assert set(read) == {"a"}
    assert_as_a_fresh_build(many)


def test_another_run_in_between_is_not_built_on(many, monkeypatch):
    other = Project(
        many.folder / "other", rules=SETTINGS, signals=GATED, database="../plant.duckdb"
    )
    other.configure(**steady("flat", max_range=0.1))
    many.configure(**steady("own", max_range=0.1))
    original = batches.read

    def run_the_other(*arguments):
        monkeypatch.setattr(batches, "read", original)
        other.catch_up()
        return original(*arguments)

    monkeypatch.setattr(batches, "read", run_the_other)
    many.catch_up()
    assert_as_a_fresh_build(many)


def test_a_run_reports_the_rows_of_the_edited_series_alone(many):
    narrow = {"within": "20m", "change": 7, "series": ["g"]}
    many.configure(events=RULES["events"] | {"big": narrow}, **steady("own", max_range=0.4))
    result = run_pipeline(many.path)
    count = "SELECT count(*) FROM ssd.{} WHERE series = '{}'"
    assert [(result.rows["steady_segments"],)] == many.rows(count.format("steady_segments", "a"))
    assert [(result.rows["events"],)] == many.rows(count.format("events", "g"))
    assert result.written == [f"2024-03-0{day}" for day in range(1, 7)]
    assert_as_a_fresh_build(many)
