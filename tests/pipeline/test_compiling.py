"""``ssd compile`` leaves a run nothing to compile."""

import subprocess
import sys

from click.testing import CliRunner

from ssd_dagster._cli import main
from ssd_dagster._engine.running import precompiling
from ssd_dagster._engine.running.compiling import jobs_for
from ssd_dagster._kinds import KINDS
from tests.pipeline.project import Project


def test_the_rehearsals_reach_every_kernel():
    """In a new process, where no other test has called any. Add to ``rehearsal.py`` what fails."""
    script = """
import gc
from detectors._compile.kernels import Kernel
from detectors._compile.digest import _words
from ssd_dagster._engine.running.precompiling import every_job
for job in every_job(None):
    job()
kernels, reached = [each for each in gc.get_objects() if type(each) is Kernel], {}
list(_words([each for each in kernels if each._whole], reached))
print(*(f"{each.__module__}.{each.__name__}" for each in kernels if each.py_func not in reached))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
    assert set(precompiling.EVERY_METHOD) == set(KINDS)


def test_a_configuration_has_one_job_for_each_form_of_its_rules(tmp_path):
    steady = {f"r{k}": {"series": [f"s{k}"], "max_range": k, "min_length": k} for k in range(1, 99)}
    steady["other"] = {"method": "r_statistic", "min_length": "3d"}
    jobs = list(jobs_for(Project(tmp_path, rules={"steady": steady}).config).values())
    trackers = sorted(type(job.args[0]).__name__ for job in jobs[:-1])
    assert trackers == ["RStatisticTracker", "RangeTracker"]
    assert jobs[-1].__name__ == "rehearse_points"


def test_the_command_says_why_it_failed(tmp_path, monkeypatch):
    (tmp_path / "numba.py").write_text("raise ImportError('numba is broken')")
    monkeypatch.syspath_prepend(tmp_path)
    output = Project(tmp_path, rules={"unstable": {"any": {}}}).ssd("compile", fails=True)
    assert "failed: ImportError: numba is broken" in output


def test_the_command_refuses_when_no_folder_can_keep_the_code(tmp_path, monkeypatch):
    (tmp_path / "file").touch()
    monkeypatch.setattr(
        "detectors._compile.folders.folders", lambda _: [tmp_path / "file" / "cache"]
    )
    result = CliRunner().invoke(main, ["compile"])
    assert result.exit_code == 1
    assert "set NUMBA_CACHE_DIR" in result.output
