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
