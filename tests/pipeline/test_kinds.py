"""The contract of a kind of finding, over every kind."""

import shutil
import subprocess
import sys
from datetime import timedelta
from itertools import pairwise
from zoneinfo import ZoneInfo

import numpy as np
import pytest
from pydantic import TypeAdapter

from detectors._pipeline import START, frozen
from ssd_dagster import build_definitions
from ssd_dagster._config import rules_of
from ssd_dagster._kinds import KINDS, Timing
from ssd_dagster._kinds.scales import Scales
from ssd_dagster._warehouse.checks import violations
from ssd_dagster._warehouse.reading import open_results
from ssd_dagster._warehouse.relations import relations_of
from tests.pipeline.project import DAY, MARCH, MINUTE, Project, plant
from tests.pipeline.test_order import EVERY_RULE
from tests.report.plant import payload

TABLES = [table for kind in KINDS.values() for table in kind.tables]
TRACKED = [kind for kind in KINDS.values() if not kind.from_index]


def over(name, items):
    ids = [getattr(item, "section", None) or item.name for item in items]
    return pytest.mark.parametrize(name, items, ids=ids)


@pytest.fixture(scope="module")
def everything(tmp_path_factory):
    """So each kind needs a rule in ``EVERY_RULE``, which also puts it under the test of order."""
    rules = {section: EVERY_RULE[section] for section in KINDS}
    project = Project(tmp_path_factory.mktemp("kinds"), plant(days=4), rules)
    project.compute(range(4))
    return project


@over("table", TABLES)
def test_a_table_has_rows_in_its_declared_columns(everything, table):
    described = everything.rows(f"DESCRIBE ssd.{table.name}")
    assert [(name, kind.replace(" WITH TIME ZONE", "TZ")) for name, kind, *_ in described] == [
        column[:2] for column in table.columns
    ]
    assert everything.rows(f"FROM ssd.{table.name} LIMIT 1")


@over("table", [table for table in TABLES if table.task])
def test_an_asset_has_a_key_a_parent_and_provenance(everything, table):
    specs = build_definitions(everything.path).resolve_all_asset_specs()
    [spec] = (spec for spec in specs if spec.key.path == [table.name])
    assert {dep.asset_key for dep in spec.deps} < {spec.key for spec in specs}
    assert everything.rows("FROM ssd.provenance WHERE table_name = ?", table.name)


@over("table", [table for table in TABLES if table.task and table.times])
def test_invariants_hold_and_each_could_fail(everything, table):
    config, span = everything.config, (MARCH, MARCH + 4 * DAY)
    with open_results(config) as connection:
        assert violations(connection, config, table.name, span) == {}
    names = [column.name for column in table.columns if column.type in ("DOUBLE", "BIGINT")]
    spoilers = [f"{wrong} AS {name}" for name in names for wrong in ("0", "1e9", "NULL")]
    spoilers += ["start_time - INTERVAL 1 DAY AS end_time"] * (len(table.times) > 1)
    spoilt = " UNION ALL ".join(f"SELECT * REPLACE ({s}) FROM ssd.{table.name}" for s in spoilers)
    for what, condition in table.invariants(relations_of(config)).items():
        assert everything.rows(f"FROM (SELECT {condition} AS bad FROM ({spoilt})) WHERE bad"), what


@pytest.mark.parametrize("begins", ["02:00", "04:00"])
@pytest.mark.parametrize("table", ["steady_segments", "unstable_segments", "unusual"])
def test_a_row_that_overlaps_one_of_an_earlier_partition_fails_its_check(
    everything, tmp_path, table, begins
):
    shutil.copy(everything.database, tmp_path)
    project, section = Project(tmp_path, rules={}), table.split("_")[0]
    for day, start in ((1, "03:00"), (4, begins)):
        starts = ["start_time", "onset_time"] if table == "unusual" else ["start_time"]
        times = ", ".join(f"'2024-03-01 {start}' AS {name}" for name in starts)
        project.execute(
            f"""INSERT INTO ssd_store.{section} SELECT * REPLACE (
                    '2024-03-0{day}' AS partition_start, 'c' AS series, {times},
                    '2024-03-01 05:00' AS end_time)
                FROM ssd_store.{section} {"WHERE size > 0" if table == "unusual" else ""}
                ORDER BY rule LIMIT 1"""
        )
    with open_results(project.config) as connection:
        broken = violations(connection, project.config, table, (MARCH + 3 * DAY, MARCH + 4 * DAY))
    assert broken["overlaps the one before"] == "1 rows, as in series 'c'"


def test_trying_new_settings_on_later_partitions_fails_no_check(tmp_path):
    times = np.arange(MARCH, MARCH + 3 * DAY, 10 * MINUTE)
    rule = {"max_range": 1, "min_length": "1h"}
    project = Project(tmp_path, {"a": (times, (times - MARCH) / DAY / 4)}, {"steady": {"a": rule}})
    project.compute(range(2))
    project.configure(steady={"a": rule | {"max_range": 0.4}})
    project.compute(range(2, 3))
    [(_, stale_end), (start, _)] = project.rows(
        "SELECT start_time, end_time FROM ssd.steady_segments ORDER BY 1"
    )
    assert start < stale_end
    with open_results(project.config) as connection:
        span = MARCH + 2 * DAY, MARCH + 3 * DAY
        assert violations(connection, project.config, "steady_segments", span) == {}


@over("table", [table for table in TABLES if table.drawing])
def test_a_drawing_reads_only_its_tables_columns(everything, table):
    drawing = table.drawing
    assert set(drawing.columns) <= {column.name for column in table.columns}
    assert everything.rows(f"SELECT max({drawing.weight}) > 0 FROM ssd.{table.name}") == [(True,)]
    assert [each.drawing and each.drawing.key for each in TABLES].count(drawing.key) == 1


@over("kind", [kind for kind in KINDS.values() if kind.estimate])
def test_an_estimate_is_a_valid_rule(kind):
    scales = Scales(samples=1000, step=MINUTE, gap=5 * MINUTE, window=20 * MINUTE, band=1, change=3)
    settings = kind.estimate.settings(scales)
    rule = TypeAdapter(kind.rule).validate_python(settings)
    assert {key: getattr(rule, key) for key in settings} == settings


@over("kind", TRACKED)
def test_a_tracker_keeps_the_tracking_contract(everything, kind):
    config = everything.config
    stored = [row[0] for row in everything.rows(f"DESCRIBE ssd_store.{kind.section}")]
    times, values = map(frozen, plant(days=20)["a"])
    for rule in rules_of(config, kind.section).values():
        tracker = rule.tracker("a", Timing(config.source.max_gap, ZoneInfo("UTC")))
        assert stored == ["partition_start", "rule", "series", *tracker.columns]
        assert rule.bridges >= timedelta(0)
        state, final, opened = START, [], -np.inf
        for first, stop in pairwise([0, 1, 2, *range(50, times.size, 97)]):
            piece = state, times[first:stop], values[first:stop]
            (state, rows, settled), again = tracker.advance(*piece), tracker.advance(*piece)
            assert (state.tobytes(), rows.tobytes()) == (again[0].tobytes(), again[1].tobytes())
            assert (rows[:, 0] >= opened).all()
            final += rows[:settled, 0].tolist()
            opened, state = rows[settled, 0] if settled < len(rows) else opened, frozen(state)
        assert final == sorted(set(final)) != []


def test_a_new_kind_is_one_module_and_a_migration(tmp_path):
    script = """
from ssd_dagster._kinds import KINDS
from tests.pipeline.example_kind import KIND, MIGRATION
KINDS["highs"] = KIND
from ssd_dagster._warehouse.format import MIGRATIONS
MIGRATIONS.append(MIGRATION)
import os, sys
from ssd_dagster._cli import main
os.chdir(sys.argv[1])
for command in (["init", "a.csv"], ["run"], ["report"]):
    main(command, standalone_mode=False)
"""
    rows = (f"2024-03-01 {hour:02}:00,{9 if hour in (3, 7) else 1}\n" for hour in range(24))
    (tmp_path / "a.csv").write_text("time,level\n" + "".join(rows))
    assert "ssd.highs" in subprocess.check_output(
        [sys.executable, "-c", script, tmp_path], text=True
    )
    query = "SELECT highs FROM ssd.daily_summary"
    assert Project(tmp_path).rows(query, database=tmp_path / "data.duckdb") == [(2,)]
    shown = payload(tmp_path / "report.html")["series"]["level"]["findings"]["highs"]["level"]
    assert shown["height"].tolist() == [9, 9]
