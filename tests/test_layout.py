"""Imports go one way, and into ``detectors`` through one door."""

import ast
from pathlib import Path

PACKAGE = Path(__file__).parents[1] / "ssd_dagster"


def imports():
    """Each importing file with the full name of all that it imports."""
    for file in PACKAGE.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text())):
            if isinstance(node, ast.Import | ast.ImportFrom):
                prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
                yield from ((file.relative_to(PACKAGE), prefix + each.name) for each in node.names)


def test_the_pipeline_takes_private_names_of_detectors_through_one_module():
    private = {name.split(".")[1] for _, name in imports() if name.startswith("detectors._")}
    assert private == {"_pipeline"}


def test_imports_go_one_way():
    order = "cli dagster alerts files estimate demo report engine warehouse source config kinds"
    ranks = {f"_{name}": rank for rank, name in enumerate(order.split())}
    upward = {
        (str(file), name)
        for file, name in imports()
        if name.startswith("ssd_dagster._") and file.name != "__init__.py"
        if ranks.get(name.split(".")[1], 99) < ranks.get(file.parts[0], 99)
    }
    assert upward == set()
