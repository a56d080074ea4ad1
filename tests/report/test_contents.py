"""What a report holds, read back from the file."""

import shutil
from datetime import date

import numpy as np
import polars as pl
import pytest

from benchmarks.report import compute
from ssd_dagster._connection import connect
from ssd_dagster._report import layers, write_report
from ssd_dagster._report.layers import LAYERS
from ssd_dagster._warehouse.reading import open_results
from tests.report.plant import (
    DIP,
    GAP,
    HOSTILE,
    MINUTE,
    MINUTES,
    RULE,
    SPIKE,
    START,
    build,
    payload,
    readings,
)

SUNDAY = date(2024, 10, 27)


@pytest.fixture
def made(config, tmp_path):
    return lambda *choices, **named: payload(
        write_report(config, tmp_path / "report.html", *choices, **named)
    )


def query(config, text):
    with open_results(config) as connection:
        return connection.sql(text).fetchall()


def test_series_are_ranked_by_what_happened(whole):
    series = payload(whole)["series"]
    assert list(series) == [HOSTILE, "busy", "offset", "lone"]
    assert series[HOSTILE]["worst"]["score"] > series["busy"]["worst"]["score"]


@pytest.mark.parametrize("key", LAYERS)
def test_findings_equal_the_views(config, whole, key):
    (_, table, drawing), busy = LAYERS[key], payload(whole)["series"]["busy"]
    columns = ", ".join(f"epoch_us({c})" if c in table.times else c for c in drawing.columns)
    rows = query(config, f"SELECT rule, {columns} FROM north.{table.name} WHERE series = 'busy'")
    assert busy["counts"][key] == len(rows) > 0
    for rule, shown in busy["findings"][key].items():
        expected = zip(*sorted(row[1:] for row in rows if row[0] == rule), strict=True)
        for name, column in zip(drawing.columns, expected, strict=True):
            if isinstance(column[0], str):
                assert shown[name] == list(column)
                continue
            np.testing.assert_allclose(shown[name], column, rtol=0 if name in table.times else 1e-6)


def test_shares_count_time_under_two_rules_once(config, whole):
    busy = payload(whole)["series"]["busy"]
    spans = "SELECT epoch_us(start_time), epoch_us(end_time) FROM north.steady_segments"
    spans = query(config, f"{spans} WHERE series = 'busy'")
    assert (
        busy["durations"]["steady"]
        == len({at for span in spans for at in range(*span, MINUTE)}) * MINUTE
    )
    assert busy["covered"] == (MINUTES - len(GAP) - 2) * MINUTE


def test_a_kind_that_no_rule_looks_for_has_no_count(whole):
    counts = payload(whole)["series"]["offset"]["counts"]
    assert counts["events"] == 0
    assert "unstable" not in counts


def test_series_that_fit_are_whole_and_a_large_offset_costs_no_detail(whole):
    series = payload(whole)["series"]
    for (name,), source in readings().group_by("tag"):
        np.testing.assert_array_equal(series[name]["time"], source["time"])
        np.testing.assert_allclose(series[name]["value"], source["value"], rtol=0, atol=1e-4)


def test_downsampling_keeps_spikes_and_the_edges_of_gaps(made, monkeypatch):
    monkeypatch.setattr(layers, "MOST_POINTS", 4 * 200)
    monkeypatch.setattr(layers, "MOST_DETAILED", 0)
    busy = made()["series"]["busy"]
    minutes = (busy["time"] - START) / MINUTE
    kept = dict(zip(minutes, busy["value"], strict=True))
    assert 150 < busy["points"] == len(kept) <= 202
    assert busy["samples"] == MINUTES - len(GAP)
    assert (kept[SPIKE], kept[DIP]) == (55.5, 3.25)
    [cut] = busy["breaks"]
    assert list(minutes[[0, cut - 1, cut, -1]]) == [0, GAP.start - 1, GAP.stop, MINUTES - 1]


def test_bursts_that_fit_are_whole(tmp_path):
    times = START + np.r_[0:50, 10**11 : 10**11 + 50]
    config = build(tmp_path, pl.DataFrame({"tag": "a", "time": times, "value": np.arange(100.0)}))
    series = payload(write_report(config, tmp_path / "report.html"))["series"]["a"]
    np.testing.assert_array_equal(series["time"], times)
    assert (series["breaks"], series["counts"]) == ([50], {})


def test_a_range_is_whole_local_days_and_keeps_what_reaches_into_it(made):
    data = made(SUNDAY, SUNDAY)
    assert data["days"] == ["2024-10-27"] * 2
    assert "lone" not in data["series"]
    offset = data["series"]["offset"]
    assert (offset["time"][0], offset["samples"]) == (START + 2880 * MINUTE, 25 * 60)
    assert list(offset["findings"]["steady"]["flat"]["start_time"]) == [START]
    assert offset["durations"]["steady"] == offset["covered"] == 25 * 60 * MINUTE - 1


@pytest.mark.parametrize(
    ("globs", "names"),
    [
        (["*o*e*", "busy"], [HOSTILE, "busy", "offset", "lone"]),
        ([HOSTILE], [HOSTILE]),
        ("l*", ["lone"]),
    ],
)
def test_the_series_filter(made, globs, names):
    assert list(made(series=globs)["series"]) == names


def test_when_rows_do_not_fit_each_rule_keeps_its_most_notable(whole, made, monkeypatch):
    monkeypatch.setattr(layers, "MOST_ROWS", 2 * len(LAYERS))
    full, cut = payload(whole)["series"]["busy"], made(series=["busy"])["series"]["busy"]
    assert cut["counts"] == full["counts"]
    assert sorted(cut["findings"]["events"]["jump"]["change"].round()) == [-27, 27]
    for rule in ("flat", RULE):
        [longest], every = (
            rows["end_time"] - rows["start_time"]
            for rows in (cut["findings"]["steady"][rule], full["findings"]["steady"][rule])
        )
        assert longest == every.max()


def test_partitions_that_have_not_run_are_named_and_not_plotted(tmp_path):
    config = build(tmp_path, readings(), range(1))
    compute(config, range(2, 3))
    data = payload(write_report(config, tmp_path / "report.html"))
    [warning] = data["warnings"]
    assert "missing for 2 partitions not yet run in full (2024-10-26, 2024-10-28)" in warning
    offset = data["series"]["offset"]
    assert offset["breaks"] == [1440]
    # The third day's stretch reaches back to the sample before it.
    assert list(offset["time"][1439:1441]) == [START + 1439 * MINUTE, START + 2879 * MINUTE]


def test_samples_deleted_since_the_run_leave_the_findings(config, tmp_path):
    copy = config.model_copy(update={"database": tmp_path / "plant.duckdb"})
    shutil.copy(config.database, copy.database)
    with connect(copy.database, write=True) as connection:
        connection.execute("DELETE FROM readings")
    busy = payload(write_report(copy, tmp_path / "report.html"))["series"]["busy"]
    assert (busy["samples"], len(busy["findings"])) == (0, len(LAYERS))


def test_the_largest_floats_are_brought_within_plotlys_reach(tmp_path):
    frame = pl.DataFrame(
        {"tag": "a", "time": START + np.arange(3), "value": [-1.7e308, 1.7e308, 2]}
    )
    series = payload(write_report(build(tmp_path, frame), tmp_path / "report.html"))["series"]["a"]
    assert list(series["value"]) == [-1e300, 1e300, 2]
