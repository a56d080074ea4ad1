"""A database in format 2, with alerts that were sent, opens whole and goes on."""

import lzma
from pathlib import Path

import pytest

from ssd_dagster._alerts.delivery import deliver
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


@pytest.mark.parametrize("owed", [False, True])
def test_an_alert_that_had_moved_is_sent_only_if_it_was_owed(released, hook, owed):
    """Its first form lay an hour earlier, under another id."""
    [(moved,)] = released.rows("SELECT min(id) FROM ssd_store.deliveries")
    released.execute(
        f"""UPDATE ssd_store.deliveries
            SET first_id = 'first', sent_at = {"NULL" if owed else "sent_at"} WHERE id = '{moved}';
            INSERT INTO ssd_store.deliveries SELECT * REPLACE (
                'first' AS id, time - INTERVAL 1 HOUR AS time, time - INTERVAL 1 HOUR AS end_time)
            FROM ssd_store.deliveries WHERE id = '{moved}'"""
    )
    assert deliver(released.config).sent == ({"${HOOK}": 1} if owed else {})
    assert released.rows("SELECT DISTINCT state FROM ssd.alerts") == [("sent",)]
