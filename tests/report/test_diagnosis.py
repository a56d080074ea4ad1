"""From an incident to its cause, in headless Chromium."""

import csv
import io

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from benchmarks.report import CHROMIUM
from ssd_dagster._report import layers, write_report
from tests.report.browsing import drawn, minutes_in_view, traces
from tests.report.plant import MINUTE, MINUTES, START, build, payload

TRIP, FORMULA = 3000, '=flow, "in"'
needs_chromium = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")


@pytest.fixture(scope="module")
def plant(tmp_path_factory):
    """A flow trips, and a pressure follows. A third series has many small events."""
    minutes = np.arange(MINUTES)
    noise = np.random.default_rng(0).uniform(-0.1, 0.1, MINUTES)
    values = {
        FORMULA: 50 - 4.0 * (minutes >= TRIP),
        "pressure": 900 - 20.0 * (minutes >= TRIP + 4),
        "restless": 1.3 * (minutes % 200 == 100),
    }
    frame = pl.concat(
        pl.DataFrame({"tag": name, "time": START + minutes * MINUTE, "value": x + noise})
        for name, x in values.items()
    )
    events = {"move": {"within": "2m", "change": 1, "direction": "both"}}
    return build(tmp_path_factory.mktemp("trip"), frame, events=events)


@pytest.fixture(scope="module")
def report(plant):
    return write_report(plant, plant.database.with_name("report.html"))


def test_incidents_and_series_rank_by_their_worst_finding(report):
    data = payload(report)
    assert list(data["series"]) == ["pressure", FORMULA, "restless"]
    assert data["series"]["restless"]["counts"]["events"] > 50
    first, *others = data["incidents"]
    assert (first["series"], first["first_series"]) == (["pressure", FORMULA], FORMULA)
    scores = [each["findings"][0]["score"] for each in others]
    assert scores == sorted(scores, reverse=True)
    assert len(others) == data["incident_count"] - 1 == 29


def test_a_thinned_series_keeps_its_samples_around_an_incident(plant, tmp_path, monkeypatch):
    monkeypatch.setattr(layers, "MOST_POINTS", 300)
    monkeypatch.setattr(layers, "MOST_DETAILED", 1)
    minutes = (
        payload(write_report(plant, tmp_path / "a.html"))["series"]["pressure"]["time"] - START
    ) / MINUTE
    assert set(range(TRIP - 30, TRIP + 30)) < set(minutes)
    assert len(minutes) < 400


@needs_chromium
def test_a_click_on_an_incident_zooms_every_plot_and_overlays_its_series(visit, report):
    page = visit(report)
    early = drawn(page, 1)
    row = page.locator("#incidents tbody tr").first
    expect(row).to_contain_text(FORMULA)
    row.click()
    overlay = page.locator("#overlay")
    expect(overlay.locator(".members li")).to_contain_text([f"{FORMULA} fell", "pressure fell 20"])
    expect(overlay.locator(".legend label")).to_have_count(2)
    expect(overlay.locator(".xtick text").first).to_contain_text("27 Oct")
    assert list(traces(overlay)) == ["pressure", FORMULA]
    low, high = minutes_in_view(overlay)
    assert TRIP - 200 < low < TRIP < TRIP + 4 < high < TRIP + 200
    assert minutes_in_view(drawn(page, 3)) == minutes_in_view(early) == [low, high]

    early.get_by_role("button", name="Reset").click()
    expect(overlay.locator(".xtick text").first).to_contain_text("25 Oct")
    assert minutes_in_view(overlay) == [0, MINUTES - 1]
    drawn(page, 3).get_by_role("checkbox", name="Overlay restless").check()
    expect(overlay.locator(".legend label")).to_have_count(3)
    for name in ("pressure", FORMULA, "restless"):
        page.locator("#overview").get_by_role("checkbox", name=f"Overlay {name}").uncheck()
    expect(overlay).to_be_hidden()


@needs_chromium
def test_rules_are_shown_and_tables_saved_whole_with_text_as_text(visit, report):
    page = visit(report)

    def saved(card):
        with page.expect_download() as download:
            card.get_by_role("button", name="Save as CSV").click()
        text = download.value.path().read_text(encoding="utf-8-sig")
        return list(csv.DictReader(io.StringIO(text)))

    assert saved(page.locator("#incidents"))[0]["Moved first"] == f"'{FORMULA}"
    events = saved(card := drawn(page, 3))
    assert len(events) == 58
    assert events[1]["Start"] == "2024-10-25T01:40:00+02:00"
    assert float(events[1]["Change"]) == pytest.approx(-1.3, abs=0.2)
    card.locator(".tabs").get_by_text("Rules").click()
    expect(card.locator("tbody td")).to_have_text(
        ["events.move", "within: 2m, change: 1.0, direction: both"]
    )
