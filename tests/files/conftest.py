import tempfile
from pathlib import Path

import polars as pl
import pytest
from click.testing import CliRunner

from ssd_dagster._cli import main
from ssd_dagster._files.choices import Choices, Habits
from ssd_dagster._files.staging import stage


@pytest.fixture(autouse=True)
def _in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def read(tmp_path):
    """Read one file without a database: its sorted rows in UTC, and how it was understood."""

    def read(content, **flags):
        path = content if isinstance(content, Path) else tmp_path / "plant [1].csv"
        if path is not content:
            path.write_bytes(content.encode() if isinstance(content, str) else content)
        folder = Path(tempfile.mkdtemp(dir=tmp_path))
        [staged] = stage([path], folder, Choices(**flags), Habits())
        rows = pl.read_parquet(staged.parts).with_columns(pl.col("ts").cast(pl.Datetime("us")))
        return rows["ts", "series", "value"].sort(pl.all()).rows(), staged

    return read


@pytest.fixture
def ssd():
    """Run a command and return what it printed. ``fails`` expects a message and exit code 1."""

    def ssd(*arguments, fails=False):
        result = CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)
        assert result.exit_code == int(fails), result.output
        return result.output

    return ssd
