"""Which release this process runs. The version number does not tell: code changes under it."""

import hashlib
from pathlib import Path

import detectors
from ssd_dagster._engine.worker import detect  # The code that the digest stands for.

_DECIDE_NO_RESULT = {
    "_alerts",
    "_cli",
    "_dagster",
    "_demo",
    "_estimate",
    "_files",
    "_report",
    "_run",
}


def _digest() -> str:
    digest = hashlib.sha256()
    for root in (Path(detectors.__file__).parent, Path(detect.__file__).parents[2]):
        for parts in sorted(file.relative_to(root).parts for file in root.rglob("[!.]*.py")):
            if parts[0] not in _DECIDE_NO_RESULT:
                source = root.joinpath(*parts).read_bytes().replace(b"\r\n", b"\n")
                digest.update(f"{parts} {len(source)}".encode() + source)
    return digest.hexdigest()[:12]


RELEASE = _digest()
"""Taken with the imports, so an upgrade on disk does not pass for one of a running process.

Other releases ask a worker for this name in this module.
"""
