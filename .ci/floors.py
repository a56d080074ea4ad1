"""Prints the oldest release of each dependency that pyproject.toml allows, as constraints."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]
requirements = project["dependencies"]
for extra, own in project["optional-dependencies"].items():
    if extra not in ("test", "bench"):
        requirements += [each for each in own if not each.startswith(project["name"])]
for requirement in requirements:
    floor = re.match(r"([\w.-]+)(?:\[.*\])?>=([\w.]+)", requirement)
    if not floor:
        raise SystemExit(f"{requirement} needs a floor, written as name>=version.")
    print(f"{floor[1]}=={floor[2]}")
