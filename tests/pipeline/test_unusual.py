"""The unusual in the pipeline: what is known when, silences, and how far a correction reaches."""

import time
from datetime import date, timedelta

import numpy as np
import pytest

from detectors._unusual.measures import NAMES
from detectors._unusual.tracker import LEAST_SCORE, USUAL_MEMORY
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.running.run import run_partitions
from ssd_dagster._fields import MICROSECOND
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._kinds.unusual import KIND, WHAT, UnusualRule
from ssd_dagster._warehouse.scoring import update_findings
from tests.pipeline import oracle
from tests.pipeline.project import DAY, HOUR, MARCH, MINUTE, Project

STEP = 10 * MINUTE
RULES = {"unusual": {"new": {"min_score": 50}}}
SILENCES = """SELECT series, epoch_us(start_time), epoch_us(known_time), size, summary
              FROM ssd.unusual WHERE what = 'silent' ORDER BY ALL"""


def noise(days, seed=0):
    times = np.arange(MARCH, MARCH + days * DAY, STEP)
    return times, np.random.default_rng(seed).uniform(-1, 1, times.size)


def without(series, start, stop):
    kept = (series[0] < MARCH + start) | (series[0] >= MARCH + stop)
    return series[0][kept], series[1][kept]


def eventful():
    """A spike, a fall, sticking, a rise that grows for two days, and a silence."""
    times, x = noise(20)
    x[500] = 1000.5
    x[800:830] -= 10
    x[1200:1230] = 0.25
    x[1700:] += np.minimum(np.arange(x.size - 1700) / 10, 30)
    return without((times, x), 18 * DAY, 18 * DAY + 5 * HOUR)


def test_cutting_the_source_after_known_time_leaves_a_row_in_place(tmp_path):
    times, x = eventful()
    whole = Project(tmp_path / "whole", {"a": (times, x)}, RULES)
    whole.compute(range(20))
    decided = """SELECT epoch_us(known_time), start_time, what, size, record, span, memory, score
                 FROM ssd.unusual WHERE series = ? ORDER BY ALL"""
    rows = whole.rows(decided, "a")
    assert [row[2] for row in rows] == ["high", "low", "stuck", "held high", "silent"]
    cuts = {str(k): (times[times <= row[0]], x[times <= row[0]]) for k, row in enumerate(rows)}
    cut = Project(tmp_path / "cut", cuts, RULES)
    cut.compute(range(20))
    for k in range(len(rows)):
        assert cut.rows(decided, str(k))[: k + 1] == rows[: k + 1]
    [(score, peak)] = whole.rows("SELECT score, peak_score FROM ssd.unusual WHERE what ^@ 'held'")
    assert 50 <= score < peak


def test_findings_say_it_in_words(tmp_path):
    times, x = noise(8)
    x = 1e6 + x / 100
    x[500], x[800:830], x[835] = 1e6 + 0.5, 1e6, 1e6 - 1
    project = Project(tmp_path, {"a": without((times, x), 7 * DAY, 7 * DAY + 5 * HOUR)}, RULES)
    project.compute(range(8))
    assert project.rows("SELECT kind, summary FROM ssd.findings ORDER BY time") == [
        ("unusual", "reached 1000000.5, the highest in 3 days"),
        ("unusual", "stuck at one value for 5 h; the longest in 6 days was 10 min"),
        ("unusual", "silent for 5 h; the longest gap in 7 days was 10 min"),
    ]


def test_a_series_that_never_returns_is_silent_once_others_go_on(tmp_path):
    series = {"dead": without(noise(6), 3 * DAY - 20 * MINUTE, 6 * DAY), "alive": noise(6, 1)}
    project = Project(tmp_path, series, RULES)
    project.compute(range(3))
    assert project.rows(SILENCES) == []
    project.compute(range(5, 6))
    assert project.rows(SILENCES) == []  # The days in between might hold its samples.
    project.compute(range(3, 5))
    due, words = MARCH + 3 * DAY - 20 * MINUTE, "at least 50 min; the longest gap in 3 days"
    assert project.rows(SILENCES) == [
        ("dead", due, due + 50 * MINUTE, None, f"silent for {words} was 10 min")
    ]
    assert project.tables() == project.fresh()

    before = project.rows("SELECT id FROM ssd.findings WHERE series = 'dead'")
    project.execute("INSERT INTO readings VALUES ('2024-03-06 23:50:00+00', 'dead', 0)")
    project.compute(range(5, 6))
    [(_, start, known, size, _)] = project.rows(SILENCES)
    assert (start, known, size) == (due, MARCH + 6 * DAY - STEP, 3 * 86_400 + 1200)
    assert project.rows("SELECT id FROM ssd.findings WHERE series = 'dead'") == before


def silent(project):
    query = "SELECT series FROM ssd.findings WHERE summary ^@ 'silent for at least' ORDER BY 1"
    return [series for (series,) in project.rows(query)]


def until(hours, seed):
    return without(noise(8, seed), hours * HOUR, 8 * DAY)


@pytest.mark.parametrize(
    ("names", "strays", "hours"), [("ab", "a", 2), ("abc", "ab", 2), ("abc", "a", 72)]
)
def test_a_row_stamped_ahead_silences_no_other_series(tmp_path, names, strays, hours):
    series = {name: until(84, seed) for seed, name in enumerate(names)}
    for name in strays:
        times, x = series[name]
        series[name] = np.append(times, times[-1] + hours * HOUR), np.append(x, 0)
    project = Project(tmp_path, series, RULES)
    project.catch_up()
    assert silent(project) == []


def test_a_row_from_the_future_does_not_make_its_own_series_silent(tmp_path):
    now = time.time_ns() // 1000
    times = np.append(np.arange(now - 5 * DAY, now, 10 * MINUTE), now + 2 * HOUR)
    values = np.random.default_rng(0).normal(size=times.size)
    # A zone in which it is about six in the morning, so that today holds the row.
    zone = f"Etc/GMT{(now // HOUR - 6 + 12) % 24 - 12:+}"
    partitions = {"start": str(date.today() - timedelta(7)), "timezone": zone}
    project = Project(tmp_path, {"a": (times, values)}, RULES, partitions=partitions)
    project.catch_up()
    assert project.rows("SELECT sum(samples) FROM ssd.data_quality") == [(times.size,)]
    assert project.rows("FROM ssd.unusual WHERE what = 'silent'") == []


def test_one_series_that_goes_on_has_a_wrong_clock_until_it_is_a_day_ahead(tmp_path):
    series = {"ahead": until(84 + 48, 0), "b": until(84, 1), "c": until(84, 2)}
    project = Project(tmp_path, series, RULES)
    project.compute(range(4))
    assert silent(project) == []
    project.compute(range(4, 6))
    assert silent(project) == ["b", "c"]


@pytest.mark.parametrize("others", ["b", "bc"])
def test_a_series_that_stops_alone_is_silent_the_same_day(tmp_path, others):
    series = {"dead": until(84, 0)} | {name: until(87, 1) for name in others}
    project = Project(tmp_path, series, RULES)
    project.compute(range(4))
    assert silent(project) == ["dead"]


def test_a_series_with_a_later_sample_is_not_still_silent(tmp_path):
    series = {"back": without(noise(6), 60 * HOUR, 4 * DAY), "alive": noise(6, 1)}
    project = Project(tmp_path, series, RULES)
    project.compute(range(4))
    assert silent(project) == ["back"]
    run_partitions(Plan(project.config), range(4, 6), ["source"], "test")
    assert silent(project) == []


def test_silences_are_withdrawn_with_the_empty_partitions_that_showed_them(tmp_path):
    project = Project(tmp_path, {"a": until(60, 0), "b": until(60, 1)}, RULES)
    project.compute(range(8))
    assert silent(project) == ["a", "b"]
    project.execute("DELETE FROM ssd_store.ledger WHERE source_rows = 0")
    update_findings(project.config)
    assert silent(project) == []


def test_the_end_of_the_source_is_a_silence_only_after_an_empty_partition(tmp_path):
    project = Project(tmp_path, {"a": without(noise(3), 60 * HOUR, 3 * DAY)}, RULES)
    project.compute(range(3))
    assert project.rows(SILENCES) == []
    project.compute(range(3, 4))
    assert [row[:2] for row in project.rows(SILENCES)] == [("a", MARCH + 60 * HOUR)]
    project.execute(
        "UPDATE ssd_store.ledger SET written_at = partition_start"
    )  # Still in progress.
    assert project.rows(SILENCES) == []


def test_a_series_that_is_away_for_longer_than_the_memory_starts_afresh(tmp_path):
    times, x = without(noise(16), 4 * DAY, 11 * DAY)
    series = {"a": (times, x + 50 * (times > MARCH + 5 * DAY))}
    project = Project(tmp_path, series, {"unusual": {"new": {"memory": "6d", "min_score": 50}}})
    project.compute(range(8, 16), range(8))
    assert project.rows("SELECT what, size FROM ssd.unusual") == [("silent", None)]
    assert oracle.actual(project) == oracle.expected(project.config, series)


def test_a_correction_stops_spreading(tmp_path):
    project = Project(tmp_path, {"a": noise(30)}, {"unusual": {"new": {"memory": "6d"}}})
    project.compute(range(30))
    project.execute("UPDATE readings SET value = 40 WHERE ts = '2024-03-03 12:00:00+00'")
    project.run_days(3)
    runs = project.runs("unusual")
    rewritten = [day for day, run in runs.items() if run == runs[3]]
    assert 3 + 4 <= max(rewritten) <= 3 + 6 + 7 + 2
    assert project.tables() == project.fresh()


def test_the_rule_and_the_view_agree_with_the_library():
    assert {code: name for code, (name, _) in WHAT.items()} == {
        code: name for code, name in enumerate(NAMES) if name
    }
    rule = UnusualRule()
    assert (rule.memory / MICROSECOND, rule.min_score) == (USUAL_MEMORY, LEAST_SCORE)


@pytest.mark.parametrize(("step", "days"), [(100_000, 49), (HOUR, 49), (DAY, 365)])
def test_init_gives_a_slow_series_a_longer_memory(step, days):
    scales = Scales(samples=1000, step=step, gap=5 * step, window=20 * step, band=1, change=3)
    assert KIND.estimate.settings(scales) == {"memory": timedelta(days)}
