import re
import subprocess
import sys
from base64 import b64decode
from datetime import datetime, timedelta
from xml.etree import ElementTree
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from ssd_dagster._report.preview import preview

pytestmark = pytest.mark.filterwarnings("error")


def draw(title="", times=(), values=(), bands=(), marks=(), lines=(), **more):
    """The image's paths by name, and its texts."""
    markdown = preview(title, times, values, bands, marks, lines, **more)
    encoded = re.fullmatch(r"!\[Preview\]\(data:image/svg\+xml;base64,([\w+/=]+)\)", markdown)
    image = ElementTree.fromstring(b64decode(encoded[1]))
    paths = {path.get("id"): path.get("d") for path in image.findall("{*}path")}
    return paths, [text.text for text in image.findall("{*}text")]


def test_the_line_breaks_at_nan_and_a_lone_sample_is_a_dot():
    paths, texts = draw("a", [0, 1, 2, 4], [0, 10, np.nan, 5])
    assert paths["samples"] == "M76 152l0 0+139-118M632 93l0 0"
    assert texts == ["a", "0", "10"]


def test_findings_are_cut_to_the_samples():
    paths, texts = draw("a", [0, 4], [0, 4], [[-9, 2], [5, 6]], [-1, 2, 9], [[-4, 8, -4, 8]])
    assert paths["bands"] == "M76 28H354V158H76z"
    assert paths["marks"].count("M") == 1
    assert paths["lines"] == paths["samples"]
    assert texts == ["a", "0", "4"]


@pytest.mark.parametrize("values", [[7], [7, 7], [-1.7e308, 1.7e308], [1e9, 1e9 + 1], [np.inf, 1]])
def test_awkward_values_are_drawn(values):
    paths, _ = draw("a", range(len(values)), values)
    assert re.fullmatch(r"M\d+ \d+l0 0([-+]\d+)*", paths["samples"])


def test_nothing_to_draw():
    paths, texts = draw("a")
    assert not any(paths.values())
    assert texts == ["a", "No samples"]


def test_the_title_stays_text():
    assert draw("</text><script>)\0&")[1][0] == "</text><script>) &"


def test_it_stays_small_however_much_was_found():
    rng = np.random.default_rng(0)
    starts = np.sort(rng.uniform(0, 400, 50_000))
    spans = np.c_[starts, starts + 0.001]
    lines = np.c_[spans, rng.normal(size=spans.shape)]
    assert len(preview("a", range(400), rng.normal(size=400), [], [], [])) < 5_000
    assert len(preview("a", range(400), rng.normal(size=400), spans, starts, lines)) < 15_000


def test_it_imports_nothing_heavy():
    code = "import sys, ssd_dagster._report.preview; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"plotly", "dagster", "numba", "duckdb", "polars"} & set(loaded)


def test_a_fall_points_down_and_a_rise_up():
    def sign(change):
        return draw("a", [0, 4], [0, 4], moves=[[2, change]])[0]["marks"]

    assert sign(1).endswith("l4 8h-8z")  # From the tip, downwards to the base.
    assert sign(-1).endswith("l4-8h-8z")


@pytest.mark.parametrize(
    ("first", "length", "labels"),
    [
        ((3, 31), timedelta(days=1), "2024-03-31 03:00 06:00 09:00 12:00 15:00 18:00 21:00"),
        ((3, 1, 10), timedelta(hours=1), "2024-03-01 10:00 10:10 10:20 10:30 10:40 10:50"),
        ((2, 1), timedelta(days=29), " ".join(f"2024-02-{day:02}" for day in range(1, 30, 5))),
    ],
)
def test_the_time_axis_goes_by_the_local_clock(first, length, labels):
    start = datetime(2024, *first, tzinfo=ZoneInfo("Europe/Oslo"))
    _, texts = draw("a", period=(start, start + length))
    assert " ".join(texts[texts.index("Europe/Oslo") + 1 :]) == labels
