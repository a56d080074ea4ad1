"""The report in headless Chromium, whose own time zone is not the plant's."""

from datetime import date

import numpy as np
import polars as pl
import pytest
from playwright.sync_api import expect

from benchmarks.report import CHROMIUM
from ssd_dagster._report import layers, write_report
from tests.report.browsing import drawn, minutes_in_view, traces
from tests.report.plant import GAP, HOSTILE, MINUTE, MINUTES, RULE, SPIKE, START, build

pytestmark = pytest.mark.skipif(not CHROMIUM, reason="there is no chromium on PATH")


def test_everything_is_drawn_lazily_and_can_be_explored(visit, whole):
    page = visit(whole)
    busy = drawn(page, 2)
    assert page.locator("#series-4 svg").count() == 0
    shown = traces(busy)
    assert all(shown[kind]["x"] for kind in layers.LAYERS)
    assert shown["unstable"]["fillpattern"]["shape"]
    assert set(shown["events"]["marker"]["symbol"]) == {"triangle-up", "triangle-down"}
    line = shown["samples"]
    assert line["x"][line["y"].index(55.5)] * 1000 == START + SPIKE * MINUTE
    assert line["x"][line["x"].index(None) - 1] * 1000 == START + (GAP.start - 1) * MINUTE

    box = busy.locator(".nsewdrag").first.bounding_box()
    page.mouse.move(box["x"] + box["width"] / 4, box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + 50, steps=3)
    page.mouse.up()
    expect(busy.locator(".xtick text").first).to_contain_text("26 Oct")
    assert minutes_in_view(busy) == pytest.approx([MINUTES / 4, MINUTES / 2], abs=15)
    busy.get_by_role("button", name="Reset").click()
    assert minutes_in_view(busy) == [0, MINUTES - 1]

    busy.get_by_label("Unstable", exact=True).uncheck()
    assert "unstable" not in traces(busy)
    busy.get_by_role("button", name="Change").click()
    expect(busy.locator("tbody tr").first).to_contain_text("+26.")
    busy.get_by_role("button", name="Next page").click()
    expect(busy.locator("tbody tr").last).to_contain_text("−26.")


def test_names_stay_text_and_times_are_the_plants(visit, whole):
    page = visit(whole)
    expect(page.locator("#overview a").first).to_have_text(HOSTILE)
    card = drawn(page, 1)
    expect(card.locator("h2")).to_have_text(HOSTILE)
    assert f"Steady · {RULE}" in card.locator(".annotation-text").all_text_contents()
    card.locator(".bars .point").first.hover(force=True)
    expect(card.locator(".hovertext")).to_contain_text(f"Steady · {RULE}Start: 2024-10-25 00:00:00")
    card.locator(".tabs").get_by_text("Steady").click()
    assert RULE in card.locator("td").all_text_contents()
    assert page.locator("img, svg a, td a[href=x]").count() == 0
    assert page.evaluate("window.ran") is None

    # The step is at the first 02:00 of the night in which the clocks go back.
    card.locator(".tabs").get_by_text("Breakouts").click()
    card.get_by_role("button", name="2024-10-27 02:00:00 +02:00").click()
    assert minutes_in_view(card) == [2960, 3040]
    card.get_by_role("button", name="Later").click()
    labels = card.locator(".xtick text").all_text_contents()
    assert labels[0] == "02:0027 Oct 2024"
    assert labels[5:8] == ["02:50", "02:00", "02:10"]


def test_a_narrow_screen_and_a_single_sample(visit, whole):
    page = visit(whole, width=375)
    for rank in (1, 2, 4):
        assert 300 < drawn(page, rank).locator(".main-svg").first.bounding_box()["width"] < 375
    assert page.evaluate("document.documentElement.scrollWidth") == 375
    lone = drawn(page, 4)
    assert traces(lone)["dots"]["y"] == [7]
    lone.locator(".tabs").get_by_text("Events").click()
    expect(lone).to_contain_text("None found")


def test_an_empty_range_and_the_policy_against_requests(browser, config, tmp_path):
    path = write_report(config, tmp_path / "report.html", date(2024, 10, 30))
    with browser.new_page() as page:
        page.goto(path.as_uri())
        expect(page.locator(".notice")).to_contain_text("No results in this range")
        expect(page.locator("#overview")).to_be_hidden()
        assert page.evaluate("fetch('data:,').then(() => 'allowed', () => 'refused')") == "refused"


def test_a_crowded_report_says_what_it_left_out(visit, tmp_path, monkeypatch):
    minutes = np.arange(5000)
    saw = pl.DataFrame({"tag": "saw", "time": START + minutes * MINUTE, "value": minutes // 5 % 2})
    others = pl.DataFrame({"tag": [f"T{n:02}" for n in range(39)], "time": START, "value": 0})
    steady = {"flat": {"max_range": 0.1, "min_length": 5}}
    config = build(tmp_path, pl.concat([saw, others], how="vertical_relaxed"), steady=steady)
    for limit, most in {"LISTED": 30, "PLOTTED": 2, "ROWS": 602, "POINTS": 2000}.items():
        monkeypatch.setattr(layers, f"MOST_{limit}", most)
    page = visit(write_report(config, tmp_path / "report.html"))
    expect(page.locator("#notices")).to_contain_text(
        "Of 40 series, the 2 highest ranked have a plot and the first 30 are in the overview"
    )
    page.get_by_label("Find a series").fill("t2")
    expect(page.locator("#overview tbody tr")).to_have_count(9)
    card = drawn(page, 1)
    expect(card).to_contain_text("the 600 longest of 1,000 rows of ssd.steady_segments")
    expect(card).to_contain_text("highs and lows")
    assert "steady" not in traces(card)
    assert np.min(traces(card)["steady lane"]["y"]) == pytest.approx(-0.4 * 0.8, abs=0.02)
    card.locator("tbody button").first.click()
    assert traces(card)["steady"]["x"]
