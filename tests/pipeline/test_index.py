"""The stored index: its pairs, its SQL macros, its cap, and loading it into Python."""

from datetime import timedelta

import duckdb
import numpy as np
import pytest

from ssd_dagster import SsdError, load_index
from tests.brute import events as brute
from tests.pipeline import oracle
from tests.pipeline.project import MARCH, MINUTE, Project

RULES = {
    "index": {"max_span": "10h", "min_change": 2},
    "events": {"jump": {"within": "9h", "change": 3, "direction": "both"}},
}
QUERIES = [(10, 2), (45, 3), (45, -3), (600, 6), (600, -2), (5, 2), (60, 1e9)]


@pytest.fixture(scope="module")
def series():
    """A quantised walk with a gap, and a counter that has too many pairs on its second day."""
    random = np.random.default_rng(5)
    times = MARCH + 10 * MINUTE * np.arange(3 * 144)
    kept = np.r_[0:200, 215:432]
    walk = random.integers(-2, 3, times.size).cumsum().astype(float)
    counter = np.arange(times.size).clip(130, 300) / 2
    return {"walk": (times[kept], walk[kept]), "counter": (times, counter)}


@pytest.fixture(scope="module")
def project(tmp_path_factory, series):
    project = Project(tmp_path_factory.mktemp("index"), series, RULES, publish="copy.duckdb")
    for day in (3, 1, 2):
        project.run_days(day)
    return project


def by_brute_force(definition, project, series, name, minutes, change):
    direction = "rise" if change > 0 else "fall"
    return sorted(
        tuple(np.atleast_1d(times[np.array(found)]).tolist())
        for _, times, x in oracle.stretches({name: series[name]}, project.config.source.max_gap)
        for found in definition(x, minutes * MINUTE, abs(change), direction, times)
    )


def test_the_table_holds_every_special_pair_within_the_bounds(project, series):
    for direction, change in (("rise", 2), ("fall", -2)):
        assert project.rows(
            """SELECT epoch_us(start_time), epoch_us(end_time) FROM ssd.special_pairs
               WHERE series = 'walk' AND direction = ? ORDER BY ALL""",
            direction,
        ) == by_brute_force(brute.special_pairs, project, series, "walk", 600, change)


def test_past_the_cap_events_are_the_same(project, series):
    query = "SELECT series, capped_partitions FROM ssd.index_bounds ORDER BY series"
    assert project.rows(query) == [("counter", 1), ("walk", 0)]
    assert oracle.actual(project) == oracle.expected(project.config, series)


def test_a_new_rule_scans_the_stored_samples_of_a_capped_partition(project, series, tmp_path):
    (tmp_path / "plant.duckdb").write_bytes(project.database.read_bytes())
    again = Project(tmp_path, None, RULES | {"events": {"new": {"within": "50m", "change": 2.5}}})
    assert "special_pairs" not in again.ssd("run")
    assert oracle.actual(again) == oracle.expected(again.config, series)


@pytest.mark.parametrize("name", ["walk", "counter"])
@pytest.mark.parametrize("file", ["plant.duckdb", "copy.duckdb"])
def test_the_macros_equal_the_definitions(project, series, name, file):
    for macro, definition in (("pairs", brute.all_pairs), ("beginnings", brute.beginnings)):
        for minutes, change in QUERIES:
            assert project.rows(
                f"SELECT epoch_us(COLUMNS(*)) FROM ssd.event_{macro}(?, to_minutes(?), ?)",
                *(name, minutes, change),
                database=project.folder / file,
            ) == by_brute_force(definition, project, series, name, minutes, change)


@pytest.mark.parametrize("macro", ["event_pairs", "event_beginnings"])
@pytest.mark.parametrize("outer", ["FROM {}", "SELECT count(*) FROM {}", "FROM {} LIMIT 1"])
@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ("'walk', INTERVAL 11 HOUR, 3", "outside the bounds"),
        ("'walk', INTERVAL 1 HOUR, -1.5", "outside the bounds"),
        ("'walk', INTERVAL 1 HOUR, 0", "must not be zero"),
        ("'walk', NULL, 3", "above zero"),
        ("'walks', INTERVAL 1 HOUR, 3", "no series named walks"),
    ],
)
def test_the_macros_never_give_a_partial_answer(project, macro, outer, arguments, cause):
    with pytest.raises(duckdb.Error, match=cause):
        project.rows(outer.format(f"ssd.{macro}({arguments})"))


def test_the_macros_refuse_an_index_that_is_partly_rebuilt(series, tmp_path):
    project = Project(tmp_path, series, RULES)
    project.compute(range(3))
    project.configure(index={"max_span": "12h", "min_change": 1})
    project.compute(range(1))
    with pytest.raises(duckdb.Error, match="partly rebuilt"):
        project.rows("FROM ssd.event_pairs('walk', INTERVAL 1 HOUR, 1)")
    with pytest.raises(SsdError, match="2024-03-02 is not up to date"):
        load_index(project.path, "walk")


@pytest.mark.parametrize("name", ["walk", "counter"])
def test_a_loaded_index_answers_inside_and_outside_its_bounds(project, series, name):
    indexes = {
        sign: load_index(project.path, name, way) for sign, way in ((1, "rise"), (-1, "fall"))
    }
    for minutes, change in [*QUERIES, (900, 0.5)]:
        index, query = indexes[np.sign(change)], (timedelta(minutes=minutes), abs(change))
        pairs = by_brute_force(brute.all_pairs, project, series, name, minutes, change)
        assert sorted(map(tuple, index.all_pairs(*query).astype(int).tolist())) == pairs
        assert index.beginnings(*query).astype(int).tolist() == sorted({i for i, _ in pairs})
        assert index.count(*query) == len(pairs)


@pytest.mark.parametrize("within", ["20m", 2])
def test_the_aftermath_follows_an_event_until_the_stretch_ends(tmp_path, within):
    values = [0, 0, 10, 9, 8, 7, 5, 5, 5, 5, 5, 5, 0, 0, 3]
    times = MARCH + 10 * MINUTE * np.r_[0:14, 22]
    rules = {"events": {"up": {"within": within, "change": 9}}}
    project = Project(tmp_path, {"a": (times, values)}, rules)
    project.compute(range(1))
    query = "SELECT multiple, value, change_since, reverted FROM ssd.event_aftermath ORDER BY 1"
    assert project.rows(query) == [
        (1, 8, -2, 0.2),
        (2, 5, -5, 0.5),
        (5, 0, -10, 1),
        (10, None, None, None),
    ]
