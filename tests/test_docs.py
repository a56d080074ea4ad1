"""The documents' examples run, on the demo's data, and their links lead somewhere."""

import csv
import io
import re
from pathlib import Path

import pytest
import yaml
from click.testing import CliRunner

from ssd_dagster import Config, build_definitions, load_config
from ssd_dagster._cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def pages_with(language):
    pages = [page for page in PAGES if blocks(page, language)]
    return pytest.mark.parametrize("page", pages, ids=lambda page: page.name)


@pytest.fixture(scope="session")
def demo_run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("demo")
    return folder, CliRunner().invoke(main, ["demo", "--config", f"{folder}/ssd.yaml"]).output


@pytest.fixture
def demo(demo_run, monkeypatch):
    monkeypatch.chdir(demo_run[0])
    return demo_run[1]


def answer(query):
    result = CliRunner().invoke(main, ["sql", query])
    assert result.exit_code == 0, result.output
    return list(csv.DictReader(io.StringIO(result.output)))


def test_the_demo_finds_what_it_planted_and_nothing_else(demo):
    assert "synthetic" in demo
    assert re.findall(r"(\w+) +found (\d+) of (\d+), and (\d+) others", demo) == [
        ("steady_segments", "10", "10", "0"),
        ("unstable_segments", "16", "16", "0"),
        ("events", "5", "5", "0"),
        ("breakouts", "5", "5", "0"),
    ]
    assert Path("report.html").exists()
    assert re.search(r"\nssd: \d+ alerts in .*(\n\d+\. .*score \d+\))+\n$", demo)


@pages_with("python")
def test_python_examples_run(page, demo):
    names = {"__name__": __name__}  # dlt looks up the module of a resource.
    for block in blocks(page, "python"):
        exec(block, names)


@pages_with("sql")
def test_queries_have_answers(page, demo):
    assert all(map(answer, blocks(page, "sql")))


def test_the_recipes_give_what_was_planted(demo):
    means, drops, changed, settling, hours, reverting, _, gaps = map(
        answer, blocks(ROOT / "docs/recipes.md", "sql")
    )
    flows = [round(float(row["mean_flow"])) for row in means]
    assert flows == [20, 32, 26, 20, 26, 32, 32, 20, 32, 26]
    changes = [float(row["change"]) for row in drops]
    assert changes == sorted(changes)
    assert changes[-1] <= -1.5
    scores = [float(row["score"]) for row in changed]
    assert scores == sorted(scores, reverse=True)
    assert 0 < len(changed) < 8
    assert len(settling) == 8
    assert all("00:07:00" <= row["time_to_settle"] <= "00:15:00" for row in settling)
    assert [row["level"] for row in hours] == ["150.0", "165.0", "180.0"]
    assert float(reverting[0]["share_undone"]) < 0.1 < 0.5 < float(reverting[-1]["share_undone"])
    assert len(gaps) == 6


@pages_with("yaml")
def test_yaml_examples_are_valid(page, demo):
    for block in blocks(page, "yaml"):
        example = yaml.safe_load(block)
        settings = load_config().model_dump() | example.get("attributes", example)
        for key in ("config", "translation"):  # The Component's own, which its tests load.
            settings.pop(key, None)
        assert build_definitions(settings | {"index": None}).assets


def test_every_setting_is_documented():
    text = (ROOT / "docs/configuration.md").read_text()
    schema = Config.model_json_schema()
    keys = {key for model in (schema, *schema["$defs"].values()) for key in model["properties"]}
    assert not {key for key in keys if not re.search(rf"[`{{\s]{key}[`:]", text)}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", file.read_text().lower(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
