"""Imports go one way, never in a circle, and into ``detectors`` through one door."""

import ast
from graphlib import TopologicalSorter
from pathlib import Path

ROOT = Path(__file__).parents[1]
MODULES = {
    ".".join(file.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): file
    for package in ("ssd_dagster", "detectors")
    for file in (ROOT / package).rglob("*.py")
}


def imported_by(source):
    """Our modules that some code imports, also inside functions or only for their types."""
    names = set()
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            names |= {each.name for each in node.names}
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, "Relative imports would go unchecked"
            inner = (f"{node.module}.{each.name}" for each in node.names)
            names |= {name if name in MODULES else node.module for name in inner}
    return names & MODULES.keys()


IMPORTS = {module: imported_by(file.read_text("utf-8")) for module, file in MODULES.items()}


def pairs(prefix, imported_prefix):
    own = (module for module in IMPORTS if module.startswith(prefix))
    return [(m, name) for m in own for name in IMPORTS[m] if name.startswith(imported_prefix)]


def test_imports_inside_functions_and_for_types_are_seen():
    source = "def f():\n from detectors import _pipeline\nif TYPE_CHECKING: import ssd_dagster._sql"
    assert imported_by(source) == {"detectors._pipeline", "ssd_dagster._sql"}


def test_no_modules_import_each_other_in_a_circle():
    assert set(TopologicalSorter(IMPORTS).static_order()) == set(MODULES)


def test_the_pipeline_takes_private_names_of_detectors_through_one_module():
    assert {name for _, name in pairs("ssd_dagster", "detectors._")} == {"detectors._pipeline"}


def test_the_detectors_import_nothing_of_the_pipeline():
    assert pairs("detectors", "ssd_dagster") == []


def test_imports_go_one_way():
    order = "cli run dagster alerts files estimate demo report engine warehouse source config kinds"
    ranks = {f"_{name}": rank for rank, name in enumerate(order.split())}

    def rank(module):
        return ranks.get(module.split(".")[1], len(ranks))

    assert [(m, n) for m, n in pairs("ssd_dagster._", "ssd_dagster._") if rank(n) < rank(m)] == []
