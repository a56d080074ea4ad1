"""A database in format 2, with alerts that were sent, opens whole and goes on."""

import lzma
from pathlib import Path

import pytest

from tests.pipeline.project import RESULTS, Project
from tests.pipeline.test_order import EVERY_RULE

STORED = Path(__file__).parents[1] / "pipeline/formats/2.duckdb.xz"
PUBLIC = (*RESULTS, "findings", "alerts", "daily_summary", "provenance")


@pytest.fixture
def released(tmp_path, hook):
    """Release 9d1cc01 made it from ``plant(days=4)``, and sent 71 alerts. Never make it again."""
    (tmp_path / "plant.duckdb").write_bytes(lzma.decompress(STORED.read_bytes()))
    return Project(
        tmp_path,
        rules=EVERY_RULE,
        signals={"bounded": {"series": ["a"], "valid_max": 1000}},
        alerts={"all": {"min_score": 30, "max_age": "36500d", "to": "${HOOK}"}},
    )


def test_it_gives_the_rows_that_it_gave(released):
    before = released.tables(PUBLIC)
    assert (len(before["steady_segments"]), len(before["alerts"])) == (93, 71)
    assert "Partitions: 4 done." in released.ssd("status")
    assert released.tables(PUBLIC) == before


def test_a_run_computes_nothing_and_sends_nothing_again(released, hook):
    before = released.tables(PUBLIC)
    assert "Up to date" in released.ssd("run")
    assert released.tables(PUBLIC) == before
    assert not hook.messages


def test_it_outlives_a_purge(released):
    released.execute("INSERT INTO readings SELECT ts + INTERVAL 4 DAY, tag, value FROM readings")
    counts = {name: len(rows) for name, rows in released.fresh().items()}
    released.execute("DELETE FROM readings WHERE ts < '2024-03-02 12:00'")
    released.catch_up()
    assert {name: len(rows) for name, rows in released.tables().items()} == counts
