import gc
import os
import re
import tempfile
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

os.environ["DAGSTER_DISABLE_TELEMETRY"] = "1"
os.environ.pop("DAGSTER_HOME", None)

settings.register_profile(
    "quick",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=100,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

_TEMPORARY = re.compile(re.escape(tempfile.gettempdir()) + r"/(tmp\w{8}|pytest-of-)")


def pytest_make_parametrize_id(val, argname):
    """Every xdist worker must find the same ids, and a packed file's bytes hold a time."""
    return argname if isinstance(val, bytes) else None


def pytest_collection_modifyitems(items):
    for item in items:
        if _TEMPORARY.search(item.name):
            pytest.exit(f"{item.nodeid} has a temporary path in its id, which differs by process.")


def pytest_collection_finish():
    """Spare the garbage collector from searching all that was imported, again and again."""
    gc.collect()
    gc.freeze()


@pytest.fixture(scope="session")
def shared():
    """The folder of public data and expected outputs that lies beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "data").is_dir():
        pytest.skip("the public data sets are not in ../shared")
    return folder
