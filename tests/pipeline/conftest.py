import shutil

import pytest

from tests.pipeline.project import Project, plant


@pytest.fixture(scope="session")
def finished(tmp_path_factory):
    project = Project(tmp_path_factory.mktemp("finished"), plant())
    project.ssd("run")
    return project


@pytest.fixture
def project(finished, tmp_path):
    """Six days of two series, with one rule of each kind, all run."""
    shutil.copy(finished.database, tmp_path)
    return Project(tmp_path)


@pytest.fixture
def dagster_home(tmp_path_factory):
    """A new instance with default settings, but for telemetry."""
    home = tmp_path_factory.mktemp("dagster")
    (home / "dagster.yaml").write_text("telemetry: {enabled: false}")
    return str(home)
