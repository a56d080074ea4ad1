import errno
import subprocess
import sys
from pathlib import Path

import pytest
from click.testing import CliRunner

from ssd_dagster._cli import main
from ssd_dagster._errors import SsdError
from ssd_dagster._report import write_report
from tests.report.plant import payload


@pytest.fixture
def ssd_report(config, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    settings = ["--config", str(config.database.with_name("ssd.yaml"))]
    return lambda *options: CliRunner().invoke(main, ["report", *settings, *map(str, options)])


def test_the_options(ssd_report):
    days = ["--from", "2024-10-26", "--to", "2024-10-27"]
    result = ssd_report("--out", "new/page.html", *days, "--series", "busy", "--series", "off*")
    assert result.exit_code == 0
    assert "page.html" in result.output
    data = payload(Path("new/page.html"))
    assert (data["days"], list(data["series"])) == (days[1::2], ["busy", "offset"])


@pytest.mark.parametrize(
    ("options", "reason"),
    [
        (["--series", "bussy"], "No series matches 'bussy' (did you mean 'busy'?)"),
        (["--from", "2024-10-27", "--to", "2024-10-26"], "is after --to"),
        (["--from", "2030-01-01"], "2030-01-01 is outside the partitions"),
        (["--to", "0001-01-01"], "0001-01-01 is outside the partitions"),
        (["--out", "."], "is a folder"),
        (["--out", "readings.csv"], "must end in .html"),
    ],
)
def test_a_mistake_is_explained_and_nothing_is_written(ssd_report, options, reason):
    result = ssd_report(*options)
    assert result.exit_code == 1
    assert reason in result.output
    assert not list(Path().iterdir())


@pytest.mark.parametrize("name", ["plant.duckdb", "ssd.yaml"])
def test_it_never_replaces_the_pipelines_files(ssd_report, config, name):
    target = config.database.with_name(name)
    before = target.read_bytes()
    Path("link.html").symlink_to(target)
    assert [ssd_report("--out", out).exit_code for out in (target, "link.html")] == [1, 1]
    assert target.read_bytes() == before


def test_it_never_writes_among_the_source_files(config, tmp_path):
    source = config.source.model_copy(update={"parquet": (tmp_path / "*",)})
    with pytest.raises(SsdError, match="keeps data"):
        write_report(config.model_copy(update={"source": source}), tmp_path / "report.html")


def test_before_any_run(config, tmp_path):
    with pytest.raises(SsdError, match="ssd run"):
        write_report(config.model_copy(update={"name": "other"}), tmp_path / "report.html")


def test_a_full_disk_leaves_the_old_report(ssd_report, monkeypatch):
    def fill_up(path, content):
        path.write_text("half")
        raise OSError(errno.ENOSPC, "No space left on device")

    Path("report.html").write_text("old")
    monkeypatch.setattr(Path, "write_bytes", fill_up)
    assert "No space left on device" in ssd_report().output
    assert {path.name: path.read_text() for path in Path().iterdir()} == {"report.html": "old"}


def test_it_loads_neither_dagster_nor_numba(config, tmp_path):
    code = (
        "import sys; from ssd_dagster._cli import main;"
        "main(standalone_mode=False); print(*sys.modules)"
    )
    command = [sys.executable, "-c", code, "report", "--out", tmp_path / "report.html"]
    words = subprocess.check_output(command, cwd=config.database.parent, text=True).split()
    assert "Wrote" in words
    assert not {"dagster", "numba"} & set(words)
