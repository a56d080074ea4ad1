"""The library stands alone, and its machine code is kept wherever that is possible."""

import os
import platform
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest

from detectors._compile.processors import portable_environment, portable_targets

FILES = {
    "constants.py": """
from typing import NamedTuple
import numpy as np
SCALE = 2
TABLE = np.array([0, 100])
class Pair(NamedTuple):
    one: int
    other: int
""",
    "inner.py": """
import constants
from constants import TABLE
from detectors._compile import kernel
@kernel
def scaled(x):
    return constants.SCALE * x + TABLE[1]
@kernel
def unrelated(x):
    return x[1]
""",
    "outer.py": """
import numpy as np
from constants import Pair
from detectors._compile import kernel
from inner import scaled, unrelated
@kernel
def outer(pair):
    return scaled(pair.one)
def main():
    try:
        unrelated(np.zeros(2)[:1])
    except IndexError:
        print("checked", end=" ")
    print(outer(Pair(1, 5)), *(each.__name__ for each in (outer, unrelated) if compiled(each)))
def compiled(kernel):
    return kernel._whole._cache_misses
def job():
    outer(Pair(1, 5))
""",
}
PRELUDE = """
import importlib, pathlib, sys
def edit(name, old, new):
    pathlib.Path(name).write_text(pathlib.Path(name).read_text().replace(old, new))
def start():  # As a new process would, but without the seconds that Numba takes to load.
    for module in ("constants", "inner", "outer"):
        sys.modules.pop(module, None)
    return importlib.import_module("outer")
"""


@pytest.fixture
def python(tmp_path):
    """Runs a script beside a small installation, whose kernels span three modules."""
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    inherited = {key: value for key, value in os.environ.items() if not key.startswith("NUMBA_")}

    def run(script="start().main()", **variables):
        environment = inherited | {"XDG_CACHE_HOME": str(tmp_path / "home")} | variables
        command = [sys.executable, "-B", "-c", PRELUDE + script]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).strip()

    return run


def test_detectors_import_nothing_of_the_pipeline_and_numba_only_when_called():
    script = "import sys, detectors; print({*sys.modules} & {'dagster','duckdb','numba','polars'})"
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "set()\n"


def test_every_kernel_has_the_same_key_in_every_process():
    """One that named an object with no stable description would compile on every start."""
    script = """
import gc, ssd_dagster._engine.running.run
from detectors._compile.kernels import Kernel
from detectors._compile.digest import digest
kernels = [each for each in gc.get_objects() if type(each) is Kernel]
print(*sorted(f"{each.__module__}.{each.__name__}={digest(each)}" for each in kernels))
"""
    one, other = (
        subprocess.check_output(
            [sys.executable, "-c", script], env=os.environ | {"PYTHONHASHSEED": seed}, text=True
        ).split()
        for seed in "12"
    )
    assert one == other
    assert {name.split(".")[0] for name in one} >= {"detectors", "ssd_dagster"}


def test_an_edit_compiles_what_depends_on_it_and_deletes_the_old_code(tmp_path, python):
    steps = {
        "pass": "102 outer unrelated",
        "edit('inner.py', 'import constants', '# Moved down.\\nimport constants')": "102",
        "edit('inner.py', 'x + TABLE', 'x - TABLE')": "-98 outer",
        "edit('constants.py', 'SCALE = 2', 'SCALE = 3')": "-97 outer",
        "edit('constants.py', '100', '10')": "-7 outer",
        "edit('inner.py', 't kernel', 't summing_kernel as kernel')": "-7 outer unrelated",
        # A class that the kernel gets as an argument, and does not name.
        "edit('constants.py', 'one: int\\n    other', 'other: int\\n    one')": "5 outer",
        # An upgrade under a running process, which then compiles what it had imported.
        "edit('constants.py', '= 3', '= 4'); old = start(); edit('constants.py', '= 4', '= 5'); "
        "old.main()": "10 outer\n15 outer",
    }
    output = python("\n".join(f"{step}; start().main()" for step in steps))
    assert output == "\n".join(steps.values())
    assert len(list((tmp_path / "__pycache__").iterdir())) == 2


def test_bounds_checks_are_kept_apart_and_leftovers_do_no_harm(tmp_path, python):
    folder = tmp_path / "__pycache__"
    assert python() == "102 outer unrelated"
    (torn,) = folder.glob("outer-*")
    torn.write_bytes(torn.read_bytes()[:1000])
    for name in ["gone-f-py311-0-0.kernel", "inner-gone-py311-0-0.kernel", "inner.f-3.py311.nbi"]:
        (folder / name).touch()
    assert python(NUMBA_BOUNDSCHECK="1") == "checked 102 outer unrelated"
    assert python() == "102 outer"
    assert len(list(folder.iterdir())) == 4


@pytest.mark.parametrize(
    ("home", "again"), [("home", "102"), ("__pycache__/home", "102 outer unrelated")]
)
def test_a_read_only_installation_works_and_caches_elsewhere_if_it_can(
    tmp_path, python, home, again
):
    (tmp_path / "__pycache__").touch()  # A file in the folder's place stops even root.
    outputs = [python(XDG_CACHE_HOME=str(tmp_path / home)) for _ in range(2)]
    assert outputs == ["102 outer unrelated", again]


def test_portable_code_is_loaded_on_another_processor_and_native_code_is_not(python):
    other = {"NUMBA_CPU_NAME": "x86-64" if platform.machine() == "x86_64" else "cortex-a53"}
    assert python(NUMBA_CPU_FEATURES="", **other) == "102 outer unrelated"
    assert python(**portable_environment()) == "102 outer unrelated"
    assert python() == "102"


def test_code_is_never_loaded_on_a_processor_that_lacks_its_instructions():
    haswell = "+avx,+avx2,+bmi,+bmi2,+cx16,+f16c,+fma,+lzcnt,+movbe,+popcnt,+sahf,+sse3,+sse4.1,"
    haswell += "+sse4.2,+ssse3,+xsave,-avx512f"
    assert portable_targets(haswell) == ["x86-64-v3", "generic"]
    assert portable_targets(haswell.replace("+avx2", "-avx2")) == ["generic"]
    assert portable_targets("+neon") == ["generic"]


def test_kernels_still_compile_when_numbas_internals_move(python):
    script = """
import warnings
from numba.core import compiler
import detectors._compile.linking
warnings.showwarning = lambda message, *_: print(str(message)[:33], end=": ")
start().job()
detectors._compile.linking._PartLibrary = None
del compiler.CompileResult._rebuild, compiler.CompileResult._reduce
start().main()
sys.modules["detectors._compile.cache"] = sys.modules["detectors._compile.linking"] = None
start().main()
"""
    output = python(script)
    assert output.startswith("Compiled detectors cannot be kept: ")
    assert [line.split(": ")[-1] for line in output.splitlines()] == ["102 outer unrelated"] * 2


def test_a_daemonic_process_has_a_helper_and_nothing_is_compiled_twice(python):
    script = """
import multiprocessing, time
from detectors._compile.parallel import Work, expect
def run():
    outer = start()
    expect(lambda: Work([outer.job], cores=2), now=True)
    deadline = time.monotonic() + 200
    while not any(pathlib.Path().glob("__pycache__/outer-*")) and time.monotonic() < deadline:
        time.sleep(0.05)
    outer.main()
worker = multiprocessing.get_context("fork").Process(target=run, daemon=True)
worker.start()
worker.join()
"""
    assert python(script) == "102 unrelated"


def test_processes_that_start_at_once_share_the_work(python):
    with ThreadPoolExecutor(3) as pool:
        outputs = list(pool.map(python, ["start().main()"] * 3))
    assert sorted(" ".join(outputs).split()) == ["102"] * 3 + ["outer", "unrelated"]
