"""A source that purges its oldest rows, or loses most of them by accident."""

import shutil
from datetime import date

import numpy as np
import pytest

from ssd_dagster import SsdError, build_definitions, load_index, run_pipeline
from ssd_dagster._connection import connect
from ssd_dagster._engine.catching_up import catch_up
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered
from ssd_dagster._engine.running.checkpoints import is_rung
from tests.pipeline.loader import before_each_read
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, RULES, Project, frame, plant

WATCHING = RULES | {"unusual": {"new": {}}}
OVERLAPS = """SELECT count(*) FROM (FROM ssd.steady_segments QUALIFY start_time <= lag(end_time)
              OVER (PARTITION BY rule, series ORDER BY start_time))"""


class Historian(Project):
    """Its table ``archive`` has all rows, and ``readings`` those that are kept."""

    def __init__(self, folder, series=None, rules=WATCHING, **settings):
        super().__init__(folder, rules=rules, **settings)
        if series:
            self.execute("CREATE TABLE archive AS FROM incoming", frame(series))

    def keep(self, first, stop):
        """From and to so many days after the first of March."""
        times = f"epoch_us(ts) >= {MARCH + first * DAY} AND epoch_us(ts) < {MARCH + stop * DAY}"
        self.execute(f"CREATE OR REPLACE TABLE readings AS FROM archive WHERE {times}")
        self.stop = stop

    def change(self, sql):
        self.execute(";".join(sql.format(table) for table in ("readings", "archive")))

    def unpurged(self):
        """The tables that a source which never purged would give."""
        self.execute("CREATE OR REPLACE TABLE kept AS FROM readings")
        self.keep(0, self.stop)
        tables = self.fresh()
        self.execute("CREATE OR REPLACE TABLE readings AS FROM kept")
        return tables


def with_flat(days):
    times = MARCH + 10 * MINUTE * np.arange(days * 144)
    return plant(days) | {"flat": (times, np.full(times.size, 7.0))}


@pytest.fixture(scope="module")
def twelve_days(tmp_path_factory):
    historian = Historian(tmp_path_factory.mktemp("historian"), with_flat(16))
    historian.keep(0, 12)
    historian.catch_up()
    return historian.database


@pytest.fixture
def historian(twelve_days, tmp_path):
    """Twelve days are run. Since then, three and a half were purged and one has come."""
    shutil.copy(twelve_days, tmp_path)
    historian = Historian(tmp_path)
    historian.keep(3.5, 13)
    return historian


@pytest.mark.parametrize(
    ("kept", "late", "night"),
    [(4, 0, "bare"), (3.7, 0.02, "yesterday"), (1.5, 0.5, "horizon")],
)
def test_nights_on_a_purging_source_give_what_all_rows_would(tmp_path, kept, late, night):
    """A run that is ``late`` also takes the first rows of the day in progress."""
    historian = Historian(tmp_path, with_flat(8))
    historian.keep(0, 4 + late)
    historian.catch_up()
    for day in range(5, 8):
        historian.keep(day + late - kept, day + late)
        if night == "bare":
            historian.catch_up()
        else:
            historian.compute(range(day - (1 if night == "yesterday" else 3), day + 1))
    assert historian.tables() == historian.unpurged()
    flat = "SELECT samples FROM ssd.steady_segments WHERE series = 'flat'"
    assert historian.rows(flat) == [(int(np.ceil((7 + late) * 144)),)]


def test_commands_keep_purged_days_and_say_so(historian):
    assert "Ran 1 partition (2024-03-13)" in historian.ssd("run")
    assert historian.ssd("status").splitlines()[:3] == [
        "2024-03-01 to 2024-03-04  kept     the source has purged these rows",
        "2024-03-05 to 2024-03-13  done",
        "Partitions: 4 kept, 9 done.",
    ]
    historian.run_days(2, 3)
    assert historian.tables() == historian.unpurged()
    assert load_index(historian.path, "a").count("30m", 4) > 0


@pytest.mark.parametrize(
    ("first", "correction"),
    [
        (4, "DELETE FROM {} WHERE ts BETWEEN '2024-03-05 06:00' AND '2024-03-05 20:00'"),
        (3.5, "DELETE FROM {} WHERE day(ts) = 8"),
        (3.5, "UPDATE {} SET value = value + 3 WHERE day(ts) = 5 AND tag = 'flat'"),
    ],
)
def test_a_correction_stays_a_correction(historian, correction, first):
    historian.keep(first, 13)
    historian.change(correction)
    historian.catch_up()
    assert historian.tables() == historian.unpurged()


@pytest.mark.parametrize(
    "rows", ["tag = 'b'", "tag = 'b' AND ts < '2024-03-01 09:00'", "hour(ts) = 9"]
)
def test_a_deletion_that_leaves_the_beginning_is_no_purge(project, rows, caplog):
    project.execute(f"DELETE FROM readings WHERE {rows}")
    project.catch_up()
    assert "taken for a correction" in caplog.text
    assert project.tables() == project.fresh()


def test_dagster_materializes_purged_days_without_changing_them(historian):
    job = build_definitions(historian.path).resolve_job_def("ssd_job")
    tags = {"dagster/asset_partition_range_start": "2024-03-03"}
    assert job.execute_in_process(
        tags=tags | {"dagster/asset_partition_range_end": "2024-03-13"}
    ).success
    assert historian.tables() == historian.unpurged()


def test_rows_that_the_purge_spares_change_nothing(historian):
    historian.execute("INSERT INTO readings FROM archive WHERE ts = '2024-03-02 12:00'")
    historian.catch_up()
    assert historian.tables() == historian.unpurged()


def test_the_last_reading_of_a_dead_series_does_not_hide_a_purge(tmp_path):
    series = plant(days=5, start=MARCH + DAY) | {"dead": ([MARCH], [1.0])}
    historian = Historian(tmp_path, series)
    historian.keep(0, 5)
    historian.catch_up()
    historian.keep(2.5, 6)
    historian.execute("INSERT INTO readings FROM archive WHERE tag = 'dead'")
    historian.catch_up()
    assert historian.tables() == historian.unpurged()


def test_rows_that_come_back_are_compared_again(historian):
    historian.catch_up()
    historian.keep(0, 13)
    historian.change("UPDATE {} SET value = 0 WHERE day(ts) = 2")
    historian.catch_up()
    assert historian.tables() == historian.fresh()


def test_signals_that_look_back_into_purged_rows_change_nothing(tmp_path):
    signals = {"meter": {"series": ["a"], "counter": True}, "lazy": {"series": ["b"], "hold": "3h"}}
    historian = Historian(tmp_path, with_flat(7), signals=signals)
    for day in (4, 5, 6):
        historian.keep(day - 4, day)
        historian.catch_up()
    assert historian.tables() == historian.unpurged()


def test_a_night_after_a_long_pause_goes_on_from_the_stored_state(historian):
    historian.execute("DELETE FROM archive WHERE day(ts) IN (13, 14)")
    historian.keep(14, 16)
    historian.catch_up()
    assert historian.tables() == historian.unpurged()


@pytest.mark.parametrize("others", [["a", "b"], ["a"]], ids=["amended", "swept"])
@pytest.mark.parametrize("night", [range(12, 13), range(13)])
def test_an_edit_restarts_only_what_it_reaches(historian, others, night, caplog):
    def of(names, tables):
        return {key: [row for row in rows if {*row} & {*names}] for key, rows in tables.items()}

    expected, early = historian.unpurged(), "FROM ssd.events WHERE day(end_time) < 5 ORDER BY ALL"
    before = historian.rows(early)
    edited = sorted({"a", "b", "flat"}.difference(others))
    historian.configure(signals={"bounded": {"series": edited, "valid_max": 1000}})
    historian.compute(night)
    assert "starts afresh" in caplog.text
    assert of(others, historian.tables()) == of(others, expected)
    assert historian.rows(early) == before != []
    flat = "SELECT samples FROM ssd.steady_segments WHERE series = 'flat' ORDER BY start_time"
    assert historian.rows(flat) == [(4 * 144,), (9 * 144,)]
    historian.keep(5.5, 14)
    historian.catch_up()
    assert historian.rows(flat) == [(4 * 144,), (10 * 144,)]
    assert historian.rows(OVERLAPS) == [(0,)]


def test_a_removed_section_keeps_what_cannot_be_made_again(historian):
    historian.configure(unstable=None)
    historian.catch_up()
    assert set(historian.runs("unstable_segments")) == {1, 2, 3, 4}


def test_a_change_before_the_oldest_stored_state_is_named(historian):
    historian.execute(f"DELETE FROM ssd_store.checkpoints WHERE edge < {MARCH + 7 * DAY}")
    expected = historian.unpurged()
    historian.execute("UPDATE readings SET value = 0 WHERE day(ts) = 6")
    assert "rows of 2024-03-06 changed, but its results stay" in historian.ssd("run")
    assert historian.tables() == expected


def test_without_any_stored_state_the_detectors_start_afresh_behind_the_purge(historian):
    historian.execute("DELETE FROM ssd_store.states")
    historian.catch_up()
    assert historian.rows(OVERLAPS) == [(0,)]
    assert historian.rows("SELECT sum(samples) FROM ssd.trend_segments") == [(3 * 13 * 144,)]


def test_a_night_reads_a_bounded_part_of_what_is_kept(historian, monkeypatch):
    historian.configure(steady={"flat": {"max_range": 2, "min_length": "1h"}})
    historian.catch_up()
    monkeypatch.setattr("ssd_dagster._engine.planning.plan.VERIFIED_ROWS", 0)
    historian.keep(4.5, 14)
    plan = Plan(historian.config)
    catch_up(plan, range(13, 14), plan.tasks)
    assert sorted(plan.fingerprints) == [12, 13]


def test_the_exact_period_tells_a_purge_of_one_series(historian):
    days = (date.today() - date(2024, 3, 6)).days
    historian.configure(source={"retention": f"{days}d"})
    historian.keep(0, 13)
    historian.execute("DELETE FROM readings WHERE tag = 'b' AND day(ts) < 4")
    historian.catch_up()
    assert historian.tables() == historian.unpurged()


def test_within_the_exact_period_every_deletion_is_a_correction(historian):
    historian.configure(source={"retention": "36500d"})
    historian.catch_up()
    assert historian.tables() == historian.fresh()


def test_forgetting_all_purged_days_gives_a_fresh_build(historian):
    historian.configure(publish="copy.duckdb")
    historian.ssd("run")
    assert "Forgot the results of 4 partitions" in historian.ssd("forget", "--before", "2024-03-05")
    assert historian.tables() == historian.fresh()
    assert historian.tables(database=historian.folder / "copy.duckdb") == historian.tables()


def test_forgetting_some_purged_days_keeps_the_others_and_the_state(historian):
    historian.ssd("forget", "--before", "2024-03-03")
    assert min(historian.runs("events")) == 3
    flat = "SELECT samples FROM ssd.steady_segments WHERE series = 'flat'"
    assert historian.rows(flat) == [(13 * 144,)]


def test_days_that_the_source_still_has_are_not_forgotten(historian):
    before = historian.tables()
    said = historian.ssd("forget", "--before", "2024-03-07", fails=True)
    assert "still has the rows of 2024-03-05" in said
    assert historian.tables() == before


@pytest.mark.parametrize("layout", [{"grain": "weekly"}, {"timezone": "Asia/Tokyo"}])
def test_another_layout_is_refused_when_it_would_delete_purged_days(historian, layout):
    before = historian.tables()
    historian.configure(partitions=layout)
    with pytest.raises(SsdError, match="no longer has its rows up to 2024-03-04"):
        historian.catch_up()
    assert historian.tables() == before


def test_a_purge_inside_the_partition_in_progress_is_refused(tmp_path):
    historian = Historian(tmp_path, with_flat(8), partitions={"grain": "monthly"})
    historian.keep(0, 4)
    historian.catch_up()
    historian.keep(1, 6)
    with pytest.raises(SsdError, match="needs a finer"):
        historian.catch_up()


@pytest.mark.parametrize("rows", ["true", "day(ts) > 1", "minute(ts) != 0"])
@pytest.mark.parametrize("days", [{}, {"first": date(2024, 3, 6), "last": date(2024, 3, 6)}])
def test_a_large_loss_is_refused(project, rows, days):
    before = project.tables()
    project.execute(f"DELETE FROM readings WHERE {rows}")
    with pytest.raises(SsdError, match=r"The source has lost .* --accept-loss"):
        run_pipeline(project.path, **days)
    assert project.tables() == before


def test_an_empty_source_empties_the_copy_only_when_asked(project):
    project.configure(publish="copy.duckdb")
    project.ssd("run")
    before, copy = project.tables(), project.folder / "copy.duckdb"
    project.execute("DELETE FROM readings")
    assert "Nothing was changed" in project.ssd("run", fails=True)
    assert "The source has lost" in project.ssd("status")
    assert project.tables(database=copy) == before
    project.ssd("run", "--accept-loss")
    assert not any(project.tables(database=copy).values())


@pytest.mark.parametrize("comes_back", [True, False])
def test_a_source_that_is_emptied_between_the_scan_and_the_read_loses_nothing(project, comes_back):
    before, plan = project.tables(), Plan(project.config)
    project.execute("CREATE TABLE original AS FROM readings")
    rescan = plan.scan

    def fill(where):
        with connect(project.database, write=True) as connection:
            connection.execute(f"CREATE OR REPLACE TABLE readings AS FROM original WHERE {where}")

    def scan(*arguments):
        if comes_back:
            fill("true")
        return rescan(*arguments)

    span, plan.scan = covered(plan), scan
    with before_each_read(lambda count: count or fill("false")):
        if comes_back:
            catch_up(plan, span, plan.tasks)
        else:
            with pytest.raises(SsdError, match="The source has lost"):
                catch_up(plan, span, plan.tasks)
    assert project.tables() == before


def test_a_coarser_spacing_of_held_values_is_no_loss(tmp_path):
    times = MARCH + 2 * HOUR * np.arange(48)
    held = {"hold": "3h", "every": "1m"}
    project = Project(tmp_path, {"a": (times, np.arange(48.0) // 9)}, signals={"lazy": held})
    project.catch_up()
    project.configure(signals={"lazy": held | {"every": "30m"}})
    project.catch_up()
    assert project.tables() == project.fresh()


@pytest.mark.parametrize(("per_doubling", "share"), [(1, 1 / 3), (2, 1 / 2), (8, 3 / 4)])
def test_the_states_that_nights_keep_reach_into_any_period_of_retention(per_doubling, share):
    kept = set()
    for newest in range(1, 300):
        kept = {e for e in (*kept, newest) if is_rung(e, newest - e, per_doubling)}
        assert len(kept) <= per_doubling * (newest.bit_length() + 1) + 1
        for period in range(1, newest):
            assert max(newest - e for e in kept if newest - e <= period) >= share * period
