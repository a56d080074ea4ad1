"""Commands work where standard input and output are not UTF-8, as in a pipe on Windows."""

import pytest
from click.testing import CliRunner

from ssd_dagster._cli import main
from tests.pipeline.project import RULES, Project, plant


@pytest.fixture(scope="module")
def greek(tmp_path_factory):
    series = plant(days=2, names=("ΔP", "T °C"))
    project = Project(tmp_path_factory.mktemp("Δ"), series, {"events": RULES["events"]})
    project.compute(range(2))
    return project


def in_cp1252(project, *arguments, given=None):
    command = [*arguments, "--config", str(project.path)]
    result = CliRunner("cp1252").invoke(main, command, given, catch_exceptions=False)
    assert result.exit_code == 0, result.output
    return result.stdout


def test_only_the_letters_that_the_output_lacks_are_escaped(greek):
    printed = in_cp1252(greek, "findings")
    assert "\\u0394P" in printed
    assert "T °C" in printed


def test_a_path_is_escaped_like_a_series(greek):
    assert "\\u0394.html" in in_cp1252(greek, "report", "--out", str(greek.folder / "Δ.html"))


@pytest.mark.parametrize(
    ("series", "encoding"), [("ΔP", "utf-8"), ("ΔP", "utf-8-sig"), ("T °C", "cp1252")]
)
def test_a_piped_query_is_utf_8_or_in_the_encoding_of_the_pipe(greek, series, encoding):
    query = f"SELECT count(*) FROM ssd.samples WHERE series = '{series}'".encode(encoding)
    assert in_cp1252(greek, "sql", "-", given=query).split()[-1] == "288"
