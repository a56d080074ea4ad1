import pytest

from benchmarks.report import CHROMIUM, open_browser
from ssd_dagster._report import write_report
from tests.report.plant import HOSTILE, RULE, build, readings


@pytest.fixture(scope="package")
def config(tmp_path_factory):
    return build(
        tmp_path_factory.mktemp("plant"),
        readings(),
        name="north",
        compute={"batch_rows": 12_000},
        steady={
            "flat": {"max_range": 0.6, "min_length": "1h"},
            RULE: {"max_range": 1, "min_length": "12h", "series": ["busy", HOSTILE]},
        },
        ramps={"line": {"min_length": "2h", "max_residual": 0.4, "series": "busy"}},
        events={"jump": {"within": "20m", "change": 6, "direction": "both"}},
        unstable={"moves": {"series": ["busy", HOSTILE]}},
        breakouts={"trend": {"min_size": 30}},
        unusual={"news": {"series": "busy"}},
    )


@pytest.fixture(scope="package")
def whole(config):
    """The report with no range and no filter."""
    return write_report(config, config.database.with_name("whole.html"))


@pytest.fixture(scope="module")
def browser():
    if not CHROMIUM:
        pytest.skip("chromium is not on PATH")
    with open_browser() as opened:
        yield opened


@pytest.fixture
def visit(browser):
    """Opens a report. The test fails if the page raises, logs an error or makes a request."""
    troubles = []
    with browser.new_page(timezone_id="America/Los_Angeles") as page:
        page.on("pageerror", troubles.append)
        page.on("console", lambda said: said.type == "error" and troubles.append(said.text))
        page.on("request", lambda r: r.is_navigation_request() or troubles.append(r.url))

        def open_page(path, width=1200):
            page.set_viewport_size({"width": width, "height": 900})
            page.goto(path.as_uri())
            return page

        yield open_page
    assert troubles == []
