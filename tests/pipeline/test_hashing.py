"""Fingerprints are the same whatever DuckDB's own hash function is."""

import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from ssd_dagster._connection import scratch
from ssd_dagster._engine.planning.plan import Plan
from ssd_dagster._engine.planning.survey import covered, pending
from ssd_dagster._source import hashing
from tests.pipeline.project import RULES, Project, plant

ROW = st.tuples(
    st.text(max_size=30),
    st.integers(-(2**62), 2**62),
    st.none() | st.floats(),
    st.integers(0, 2),
    st.integers(1, 2**31 - 1),
)
TYPES = {
    "series": pl.String,
    "time": pl.Int64,
    "value": pl.Float64,
    "status": pl.UInt8,
    "copies": pl.Int32,
}


@pytest.fixture
def another_duckdb(monkeypatch):
    """Call it, and the built-in function gives other numbers from then on."""

    def upgrade():
        monkeypatch.setattr(hashing, "_agrees", {})
        monkeypatch.setattr(hashing, "_builtin", lambda names: f"hash(7, {', '.join(names)})")

    return upgrade


@pytest.mark.parametrize("with_signals", [False, True])
def test_both_ways_give_the_same_hashes(another_duckdb, with_signals):
    with scratch() as connection:
        usual = hashing.row_hash(connection, with_signals)
        another_duckdb()
        own = hashing.row_hash(connection, with_signals)
        assert own.startswith("ssd_hash")

        @given(st.lists(ROW, min_size=1, max_size=20))
        def check(rows):
            connection.register("rows", pl.DataFrame(rows, TYPES, orient="row").to_arrow())
            first, second = zip(
                *connection.sql(f"SELECT {usual}, {own} FROM rows").fetchall(), strict=True
            )
            assert first == second

        check()


def test_a_rows_hash_is_the_one_that_stored_fingerprints_have():
    """DuckDB 2.0.1 gave this number for the row in format 1."""
    with scratch() as connection:
        row = "SELECT 'a' AS series, 1::BIGINT AS time, 1.5::DOUBLE AS value"
        found = connection.sql(f"SELECT {hashing.row_hash(connection, False)} FROM ({row})")
        assert found.fetchall() == [(15023426012132430208,)]


@pytest.mark.parametrize("signals", [None, {"codes": {"invalid": [-9999]}}])
def test_nothing_is_stale_after_duckdb_changes_its_hash(tmp_path, another_duckdb, signals):
    project = Project(tmp_path, plant(days=3), {"steady": RULES["steady"]}, signals=signals)
    project.compute(range(2))
    another_duckdb()
    project.compute(range(2, 3))
    plan = Plan(project.config)
    assert not pending(plan, covered(plan))
    project.execute("UPDATE readings SET value = 0 WHERE ts = '2024-03-03 12:00'")
    plan = Plan(project.config)
    assert [work.span for work in pending(plan, covered(plan))] == [range(2, 3)]
