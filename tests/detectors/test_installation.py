"""The library stands alone, and its machine code is kept wherever that is possible."""

import os
import subprocess
import sys

import pytest

KERNEL = """
from detectors._compile import kernel
@kernel
def double(x):
    return 2 * x
print(double(21), len(double.stats.cache_hits))
"""


def test_detectors_import_nothing_of_the_pipeline():
    script = "import sys, detectors; print({'dagster', 'duckdb', 'polars'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


@pytest.mark.parametrize(("home", "hits"), [("home", 1), ("__pycache__/home", 0)])
def test_a_read_only_installation_works_and_caches_elsewhere_if_it_can(tmp_path, home, hits):
    (tmp_path / "module.py").write_text(KERNEL)
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops even root.
    environment = os.environ | {"XDG_CACHE_HOME": str(tmp_path / home)}
    environment.pop("NUMBA_CACHE_DIR", None)
    command = [sys.executable, tmp_path / "module.py"]
    outputs = [subprocess.check_output(command, env=environment, text=True) for _ in range(2)]
    assert outputs == ["42 0\n", f"42 {hits}\n"]
